"""What can be checked for GPUs and TPUs without one: the programs that they would be given."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsplit as js
from tests.derivative.checks import probe

models, ONES = js.models, np.ones((64, 16), np.float32)
FILTERS = np.float32(np.arange(18).reshape(2, 3, 3))
LONG = js.Variable("x", ONES.size)
CASES = {
    "robust_pca": lambda M: models.robust_pca(M, throw=False),
    "lasso": lambda M: jax.vmap(lambda b: models.lasso(M, b, 0.1, throw=False))(M.T),
    "graphical_lasso": lambda M: models.graphical_lasso(M[:16], 0.1, throw=False),
    "working_set": lambda M: models.logistic_regression(
        M, M[:, 0], 0.1, intercept=True, solver=js.solvers.WorkingSet(), throw=False
    ),
    "large_graph": lambda M: models.graphical_lasso(jnp.tile(M[:16], (10, 10)), 0.1, throw=False),
    "quadratic_program": lambda M: models.quadratic_program(
        M[:16], M[0], M[:4], M[:4, 0], lower=0, throw=False
    ),
    "banded": lambda M: js.minimize(
        js.functions.SquaredNorm()(LONG - M.ravel()), [LONG[1:] >= LONG[:-1]], throw=False
    ),
    "controls": lambda M: jax.vmap(
        lambda c: models.quadratic_program(
            1.0, c, M.T[np.arange(32) % 16], c[:32], lower=0, throw=False
        )
    )(M.T),
    "tv_denoise": lambda M: models.tv_denoise(M, 0.1, throw=False),
    "denoiser": lambda M: js.nn.Denoiser(FILTERS, throw=False).solve(M),
    "unrolled": lambda M: models.lasso(M, M[:, 0], 0.1, derivative=js.Unrolled(4), throw=False),
}


@pytest.mark.parametrize(
    "name", [n if n == "robust_pca" else pytest.param(n, marks=pytest.mark.long) for n in CASES]
)
def test_value_and_gradient_lower_at_full_precision_with_no_callback(name):
    def loss(M):
        solution = CASES[name](M)
        return probe((solution.x, solution.objective))

    exported = jax.export.export(jax.jit(jax.value_and_grad(loss)), platforms=("cuda", "tpu"))(ONES)
    text = exported.mlir_module()
    assert "callback" not in " ".join(re.findall(r"custom_call @(\S+)", text))
    products = re.findall(r"stablehlo\.(?:dot_general|convolution)\b.*", text)
    assert bool(products) == (name != "banded")  # A banded solve multiplies no matrices.
    assert [line for line in products if "HIGHEST" not in line] == []
