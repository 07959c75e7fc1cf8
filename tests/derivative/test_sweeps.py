from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxsplit as js

F = js.functions
B = np.array([3.0, 0.5, -2.0])


def toy(lam):
    return js.Composite(F.LeastSquares(1.0, B), F.L1Norm(lam), 3)


def shrunk(lams):
    lams = np.reshape(lams, (-1, 1))
    return B - np.clip(B, -lams, lams)


def test_a_path_takes_half_the_steps_of_cold_solves(rng):
    A = rng.normal(size=(40, 80))
    b = A[:, :6] @ rng.normal(size=6) + 0.1 * rng.normal(size=40)
    lams = np.abs(A.T @ b).max() * np.geomspace(1, 0.01, 100)
    warm = js.path(partial(js.models.lasso, A, b), lams)
    cold = [js.models.lasso(A, b, lam) for lam in lams]
    np.testing.assert_allclose(warm.objective, [s.objective for s in cold], rtol=1e-4)
    assert 2 * int(warm.steps.sum()) <= sum(int(s.steps) for s in cold)


def test_a_path_goes_on_after_a_failure_and_then_raises():
    with pytest.raises(js.SolveError, match="negative") as caught:
        js.path(toy, [2.5, 1.0, -1.0, 1.0, 0.25], solver=js.solvers.ADMM(), rtol=1e-9)
    solution = caught.value.solution
    assert list(solution.converged) == [True, True, False, True, True]
    np.testing.assert_allclose(np.delete(solution.x, 2, 0), shrunk([2.5, 1, 1, 0.25]), atol=1e-7)


@pytest.mark.long
def test_a_path_of_named_weights_has_a_gradient():
    def loss(lams):
        solution = js.path(lambda w: toy(w["l1"] * w["factor"]), {"l1": lams, "factor": [1, 1]})
        return jnp.sum(solution.x**2) / 2

    np.testing.assert_allclose(jax.jit(jax.grad(loss))(np.array([2.5, 1])), [-0.5, -3], rtol=1e-3)


@pytest.mark.parametrize("make", [lambda: None, pytest.param(optax.lbfgs, marks=pytest.mark.long)])
def test_tuning_finds_the_weight_that_made_the_target(make):
    def loss(solution):
        return jnp.sum((solution.x - shrunk(0.8)[0]) ** 2)

    tuned = js.tune(toy, 1.5, loss, optimizer=make(), steps=120, solver=js.solvers.ADMM())
    np.testing.assert_allclose(tuned.weights, 0.8, atol=2e-3)
    np.testing.assert_allclose(tuned.solution.x, shrunk(tuned.weights)[0], atol=1e-3)
    np.testing.assert_allclose(tuned.losses[0], 2 * 0.7**2, rtol=1e-2)
    assert tuned.loss == tuned.losses.min()
    assert tuned.solution.steps < 10  # It started next to its answer.


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: js.path(toy, 1.0), ValueError, "first axes"),
        (lambda: js.path(toy, []), ValueError, "at least one"),
        (lambda: js.path(toy, {"a": [1, 2], "b": [1]}), ValueError, "one length"),
        (lambda: js.path(toy(1.0), [1.0]), TypeError, "must be a function"),
        (lambda: js.path(toy, [1.0], init=B), TypeError, "init must be a Solution"),
        (lambda: js.path(lambda lam: js.solve(toy(lam)), [1.0]), TypeError, r"\*\*options"),
        (lambda: js.tune(toy, 0.0, jnp.sum), ValueError, "positive"),
        (lambda: js.tune(toy, 1.0, jnp.sum, steps=0), ValueError, "steps"),
    ],
)
def test_wrong_arguments_are_named(call, error, words):
    with pytest.raises(error, match=words):
        call()
