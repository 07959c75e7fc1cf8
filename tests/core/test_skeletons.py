"""Building modules once for each structure must change no answer."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxsplit as js
from jaxsplit._core.skeletons import by_structure

F = js.functions


def test_the_code_runs_once_for_a_structure_and_copies_no_array():
    calls = []

    @by_structure
    def build(x, name):
        calls.append(name)
        return {name: x, "twice": 2 * x, "one": jnp.ones(())}

    for x in (jnp.ones(2), jnp.arange(2.0), jnp.ones(3)):
        built = build(x, "x")
        assert built["x"] is x
        np.testing.assert_array_equal(built["twice"], 2 * x)
    assert len(calls) == 2
    assert jax.grad(lambda x: build(x, "x")["twice"])(1.0) == 2


def test_the_precision_follows_each_call():
    def dtype():
        return js.models.lasso([[1, 0], [0, 2]], [3, 1], 1).x.dtype

    single = np.eye(3, 2, dtype=np.float32), np.arange(3, dtype=np.float32)
    assert js.models.lasso(*single, 0.1, intercept=True).objective.dtype == np.float32
    assert dtype() == np.float64
    with jax.enable_x64(False):
        assert dtype() == np.float32


def test_a_class_of_the_user_is_bound_at_every_call():
    weights = [1.0, 2.0]

    class Reading(F.L1Norm):
        def bind(self, like):
            return F.L1Norm(weights.pop())

    problem = js.Composite(F.LeastSquares(1.0, [3.0]), Reading(), 1)
    np.testing.assert_allclose([js.solve(problem).x[0] for _ in range(2)], [1, 2], atol=1e-3)
