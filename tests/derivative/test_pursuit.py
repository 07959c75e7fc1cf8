"""The rule on the active columns of a wide matrix."""

import jax
import numpy as np
import pytest

import jaxsplit as js
from benchmarks.gradient_cases import pursuit

from .checks import TIGHT, check_gradient, probe

F = js.functions


@pytest.fixture
def A(rng):
    return rng.normal(size=(12, 30)) * np.geomspace(0.3, 3, 30)


def with_slack(A, b, weights):
    blocks = {"x": js.Block(F.L1Norm(weights), A), "u": js.Block(F.L2Norm(1.0), 2.5)}
    return js.solve(js.Problem(blocks, b), **TIGHT)


def noisy(A, b, noise):
    return js.models.basis_pursuit(A, b, noise=noise, **TIGHT)


@pytest.mark.long
def test_gradients_match_differences(A, rng):
    b = rng.normal(size=12)
    assert check_gradient(with_slack, (A, b, 1 + rng.random(30)), rng) == js.Status.converged
    for noise in (1.0, 100.0):  # The second ball holds b, so that x is zero.
        assert check_gradient(noisy, (A, b, noise), rng) == js.Status.converged


@pytest.mark.long
def test_second_derivatives_match_differences(A, rng):
    b = rng.normal(size=12)
    slope = jax.grad(lambda b: probe(noisy(A, b, 1.0).x ** 2))
    both, move = jax.jit(lambda b, d: jax.jvp(slope, (b,), (d,))), rng.normal(size=12)
    high, low = (both(b + h * move, move)[0] for h in (1e-5, -1e-5))
    np.testing.assert_allclose(both(b, move)[1], (high - low) / 2e-5, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_at_exact_recovery_repeated_columns_share_a_change(rng, dtype):
    A = rng.normal(size=(20, 40)).astype(dtype)
    x, move = np.zeros((2, 40), dtype)
    x[:2], move[:2] = (1, -2), (0.3, 0.7)

    def recover(x):
        return js.models.basis_pursuit(np.hstack([A, A[:, :1]]), A @ x).x

    expected = np.zeros(41)
    expected[[0, 1, 40]] = 0.15, 0.7, 0.15
    np.testing.assert_allclose(jax.jvp(recover, (x,), (move,))[1], expected, atol=1e-3)


@pytest.mark.long
@pytest.mark.usefixtures("data")
def test_correlated_genes_need_few_steps_of_the_linear_solve():

    case = pursuit()
    slope = jax.grad(case.loss)(*case.arguments(np.float32), derivative=js.Implicit(max_steps=30))
    assert float(slope) == pytest.approx(case.difference(), rel=0.01)
