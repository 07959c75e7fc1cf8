import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsplit as js
from tests.derivative.checks import check_gradient, probe

F, S = js.functions, js.solvers


def unrolled(A, b, lam, solver, steps, **options):
    problem = js.Composite(F.LeastSquares(A, b), F.L1Norm(lam), A.shape[1])
    return js.solve(problem, solver, derivative=js.Unrolled(steps), throw=False, **options)


def test_it_is_the_stated_steps_and_their_gradient(rng):
    def ours(A, b, lam, step, start):
        solver = S.ISTA(step_size=step, unsafe=True)
        solution = unrolled(A, b, lam, solver, 7, init=start, history=True)
        return probe(solution.x), solution

    def plain(A, b, lam, step, x):
        for _ in range(7):
            v = x - step * A.T @ (A @ x - b)
            x = v - jnp.clip(v, -step * lam, step * lam)
        return probe(x)

    A, b, start = rng.normal(size=(6, 9)), rng.normal(size=6), rng.normal(size=9)
    run, data = (
        jax.jit(jax.vjp, static_argnums=0, static_argnames="has_aux"),
        (A, b, 0.5, 0.03, start),
    )
    value, pull, solution = run(ours, *data, has_aux=True)
    expected, gradients = jax.jit(jax.value_and_grad(plain, range(5)))(*data)
    back = jax.jit(lambda pull, seed: pull(seed))
    np.testing.assert_allclose(value, expected, rtol=1e-12)
    for found, wanted in zip(back(pull, 1.0), gradients, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-12)
    assert (solution.steps, solution.status) == (7, js.Status.max_steps)
    np.testing.assert_allclose(solution.history.objective[-1], solution.objective)

    for status, broken in [
        (js.Status.invalid_input, (A, b * np.nan, 0.5, 0.03, start)),
        (js.Status.diverged, (A, b, 0.5, 1e30, start)),
    ]:
        _, pull, solution = run(ours, *broken, has_aux=True)
        assert solution.status == status
        assert all(np.isnan(part).all() for part in back(pull, 1.0))
        assert all((part == 0).all() for part in back(pull, 0.0))


def test_a_penalty_has_a_gradient_through_a_matrix_function(rng):
    def solve(M, lam, penalty):
        options = {"derivative": js.Unrolled(5), "throw": False}
        return js.models.robust_pca(M, lam, solver=S.ADMM(penalty, relaxation=1.5), **options)

    check_gradient(solve, (rng.normal(size=(5, 4)), 0.5, 2.0), rng)


@pytest.mark.long
@pytest.mark.parametrize("solver", [S.ADMM(), None], ids=["ADMM", "default"])
def test_a_matrix_that_the_solver_factorises_has_a_gradient(solver, rng):
    def solve(A, b):
        blocks = {"x": js.Block(F.SquaredNorm(), A), "y": js.Block(F.L1Norm())}
        return js.solve(js.Problem(blocks, b), solver, derivative=js.Unrolled(2000), throw=False)

    data = rng.normal(size=(5, 3)), rng.normal(size=5)
    assert check_gradient(solve, data, rng) == js.Status.converged


@pytest.mark.long
def test_memory_grows_as_the_root_of_the_steps():
    def bytes_for(steps):
        def loss(b):
            problem = js.Composite(F.LeastSquares(1, b), F.L1Norm(), b.shape)
            return js.solve(problem, S.FISTA(), derivative=js.Unrolled(steps)).x.sum()

        compiled = jax.jit(jax.grad(loss)).lower(np.zeros(10_000)).compile()
        return compiled.memory_analysis().temp_size_in_bytes

    assert bytes_for(10_000) < 11 * bytes_for(100)
