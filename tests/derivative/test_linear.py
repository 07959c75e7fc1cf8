import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsplit._derivative.failures import spoilt
from jaxsplit._derivative.linear import Limits, least_squares, solve_semidefinite


def both_ways(matrix, rhs, max_steps=100, throw=False):
    def solve(rhs):
        return least_squares(lambda x: matrix @ x, rhs, Limits(jnp.array(1e-10), max_steps, throw))

    x, pull = jax.vjp(solve, rhs)
    return x, pull(rhs)[0]


compiled = jax.jit(both_ways, static_argnums=(2, 3))


@pytest.fixture
def singular(rng):
    left, right, rhs = (rng.normal(size=s) + 1j * rng.normal(size=s) for s in ((6, 4), (4, 6), 6))
    return left @ right / 20, rhs


@pytest.mark.parametrize("scale", [1.0, 1e-200, 1e200, 0.0])
def test_a_singular_system_gives_the_shortest_answer_at_any_scale(singular, scale):
    matrix, rhs = singular
    x, transposed = compiled(matrix, scale * rhs)
    inverse = np.linalg.pinv(matrix, 1e-10)
    np.testing.assert_allclose(x, scale * (inverse @ rhs), rtol=1e-7)
    np.testing.assert_allclose(transposed, scale * (inverse.T @ rhs), rtol=1e-7)


def test_a_small_singular_value_is_not_taken_for_zero():
    values = np.array([1, 0.5, 0.1, 1e-7, 0, 0], complex)
    x, _ = compiled(np.diag(values), np.ones(6, complex))
    np.testing.assert_allclose(x, [1, 2, 10, 1e7, 0, 0], rtol=1e-6)


@pytest.mark.parametrize(("flat", "expected"), [(0.1, 0.1 * 800), (10, 10 / 5e-4)])
def test_a_damped_iterate_stands_only_if_it_has_halved_the_residual(flat, expected):
    """Along a flat direction, 500 steps of length 1.6 go 800 times the right-hand side."""
    limits = Limits(jnp.array(1e-2), 1000, False, iterate=True, damped=True)
    slopes = np.array([1, 1e-9 if flat < 1 else 5e-4])
    x = least_squares(lambda x: -slopes * x, -jnp.array([1.0, flat]), limits)
    np.testing.assert_allclose(x, [1, expected], rtol=1e-3)


def test_running_out_of_steps_is_visible(singular):
    assert np.isnan(compiled(*singular, 2)).all()
    with pytest.raises(eqx.EquinoxRuntimeError, match="did not converge"):
        eqx.filter_jit(both_ways)(*singular, 2, True)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_right_hand_side_that_is_not_finite_gives_nan(singular, bad):
    matrix, rhs = singular
    rhs[0] = bad
    assert np.isnan(compiled(matrix, rhs)).all()


def test_a_failure_shows_even_where_the_stand_in_has_no_slope():
    @jax.jit
    def slopes(failed, seed):
        def flat(p):
            return spoilt(jnp.maximum(p, 5.0), failed, p)

        return jax.jvp(flat, (1.0,), (seed,))[1], jax.vjp(flat, 1.0)[1](seed)[0]

    assert np.isnan(slopes(True, 1.0)).all()
    assert slopes(True, 0.0) == slopes(False, 1.0) == (0, 0)


@jax.jit
def semidefinite(matrix, rhs, max_steps=100):
    limits = Limits(jnp.array(1e-10), max_steps, False)
    return solve_semidefinite(lambda x: matrix @ x, rhs, jnp.array(1.0), limits)


@pytest.mark.parametrize("stray", [0.0, 1.0, 1e3], ids=["consistent", "inconsistent", "mostly"])
def test_a_semidefinite_system_gives_the_shortest_answer(rng, stray):
    basis, _ = np.linalg.qr(rng.normal(size=(6, 6)))
    matrix = basis * [2, 1, 0.3, 0.1, 0, 0] @ basis.T
    rhs = basis @ [1, 1, 1, 1, stray, -stray]
    np.testing.assert_allclose(
        basis.T @ semidefinite(matrix, rhs), [0.5, 1, 1 / 0.3, 10, 0, 0], atol=1e-4
    )
    np.testing.assert_allclose(semidefinite(matrix, basis[:, 5]), 0, atol=1e-12)
    assert np.isnan(semidefinite(matrix, rhs, 2)).all()


def test_a_small_eigenvalue_is_not_taken_for_zero():
    x = semidefinite(np.diag([1, 0.5, 0.1, 1e-12, 0, 0]), np.array([1.0, 1, 1, 1, 0, 0]))
    np.testing.assert_allclose(x, [1, 2, 10, 1e12, 0, 0], rtol=1e-6)
