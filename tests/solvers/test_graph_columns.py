"""The graphical lasso by columns, and the default's turn to ADMM on a dense graph."""

import jax
import numpy as np
import pytest
from scipy.linalg import toeplitz

import jaxsplit as js
from tests.derivative.checks import check_gradient

F, model, WORKING_SET = js.functions, js.models.graphical_lasso, js.solvers.WorkingSet()
ORDER = 160
RNG = np.random.default_rng(5)
SAMPLES = RNG.normal(size=(120, ORDER)) @ np.linalg.cholesky(toeplitz(0.6 ** np.arange(ORDER))).T
CHAIN = np.corrcoef(SAMPLES, rowvar=False)  # It is singular.
SCALES = np.outer(*[np.geomspace(1e-2, 1e2, ORDER)] * 2)


def duality_gap(cov, lam, P):
    P, weight = np.asarray(P, float), lam * (1 - np.eye(len(cov)))
    assert np.linalg.eigvalsh(P)[0] > 0
    W = cov + np.clip(np.linalg.inv(P) - cov, -weight, weight)
    logs = np.linalg.slogdet(P)[1] + np.linalg.slogdet(W)[1]
    return (np.sum(cov * P + weight * np.abs(P)) - logs) / len(cov) - 1


@pytest.mark.parametrize("dtype", [np.float64, pytest.param(np.float32, marks=pytest.mark.long)])
def test_a_sparse_graph_is_solved_by_columns_in_any_units(dtype):
    for scale in (1, 1e-6, 1e6):
        cov, lam = (scale * CHAIN).astype(dtype), scale * 0.35
        found, named = model(cov, lam), model(cov, lam, solver=WORKING_SET)
        assert found.x.dtype == dtype
        assert ORDER < np.count_nonzero(found.x) < 5 * ORDER
        assert duality_gap(scale * CHAIN, lam, found.x) < 1e-3
        np.testing.assert_array_equal(found.x, named.x)
        np.testing.assert_allclose((cov + found.dual) @ found.x, np.eye(ORDER), atol=1e-2)


@pytest.mark.long
def test_a_dense_graph_goes_to_admm_unless_the_solver_is_named():
    found, admm = model(CHAIN, 0.02), model(CHAIN, 0.02, solver=js.solvers.Auto())
    np.testing.assert_array_equal(found.x, admm.x)
    named = model(CHAIN, 0.02, solver=WORKING_SET, rtol=1e-8)
    assert duality_gap(CHAIN, 0.02, named.x) < 1e-6


@pytest.mark.long
def test_a_written_statement_with_a_matrix_of_weights_and_a_warm_start():
    P, cov, lam = js.Variable("P", CHAIN.shape), SCALES * CHAIN, 0.35 * SCALES
    objective = (cov * P).sum() + F.NegLogDet()(P) + F.L1Norm(lam * (1 - np.eye(ORDER)))(P)
    cold = js.minimize(objective, rtol=1e-8)
    assert duality_gap(cov, lam, cold.x["P"]) < 1e-6
    assert cold.steps == js.minimize(objective, solver=WORKING_SET, rtol=1e-8).steps
    assert js.minimize(objective, rtol=1e-8, init=cold).steps < cold.steps


@pytest.mark.long
def test_a_batch_may_mix_sparse_dense_and_invalid_members():
    def loss(lam):
        found = model(CHAIN, lam, rtol=1e-9, throw=False)
        return (found.x**2).sum(), found

    lams = np.array([0.35, 0.35 - 1e-6, 0.35 + 1e-6, 0.04, 0.04 - 1e-6, 0.04 + 1e-6, -1])
    (values, found), slopes = jax.jit(jax.vmap(jax.value_and_grad(loss, has_aux=True)))(lams)
    assert found.status.tolist() == [js.Status.converged] * 6 + [js.Status.invalid_input]
    assert "lam" in jax.tree.map(lambda part: part[-1], found).message
    values, slopes = np.asarray(values), np.asarray(slopes)
    for k in (0, 3):
        assert duality_gap(CHAIN, lams[k], found.x[k]) < 1e-6
        assert slopes[k] == pytest.approx((values[k + 2] - values[k + 1]) / 2e-6, rel=2e-3)


@pytest.mark.long
def test_gradients_match_differences(rng):
    def solve(cov, lam):
        return model(cov, lam, solver=WORKING_SET, rtol=1e-11)

    move = rng.normal(size=CHAIN.shape)
    check_gradient(solve, (CHAIN, 0.35), rng, directions=(move + move.T, 1.0), rtol=1e-3)


@pytest.mark.long
def test_what_columns_cannot_take_is_still_solved_or_named():
    indefinite = CHAIN - 0.05 * np.eye(ORDER)
    assert duality_gap(indefinite, 0.35, model(indefinite, 0.35).x) < 1e-3
    assert "NaN" in model(CHAIN * np.nan, 0.35, throw=False).message
    assert model(CHAIN, 0.35, max_steps=1, throw=False).status == js.Status.max_steps


@pytest.mark.long
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_hubs_and_strong_correlations_are_solved_by_columns(rng, dtype):
    star = rng.normal(size=(400, ORDER))
    star[:, 0] = star[:, 1:].sum(1) / 4
    smooth = toeplitz(0.97 ** np.arange(ORDER))
    for cov, lam, degree in ((np.corrcoef(star.T), 0.06, 64), (smooth, 0.05, 4)):
        P = np.asarray(model(cov.astype(dtype), lam, solver=WORKING_SET).x)
        assert np.count_nonzero(P, axis=1).max() > degree
        assert duality_gap(cov, lam, P) < 1e-3


@pytest.mark.long
def test_a_problem_that_is_constant_under_jit():
    cov, lam = CHAIN[:60, :60], np.full((60, 60), 0.2) - 0.2 * np.eye(60)
    problem = js.Composite(F.PlusLinear(F.NegLogDet(), cov), F.L1Norm(lam), cov.shape)
    assert duality_gap(cov, 0.2, jax.jit(lambda: js.solve(problem, WORKING_SET).x)()) < 1e-3


@pytest.mark.long
def test_one_step_by_hand_of_which_only_a_part_is_used():
    def step(cov):
        problem = js.Composite(F.PlusLinear(F.NegLogDet(), cov), F.L1Norm(0.3), cov.shape)
        form = js.standard_form(problem)
        state = WORKING_SET.step(form, WORKING_SET.init(form, js.solvers.State.zero(form)))
        return WORKING_SET.iterate(form, state).dual

    (dual,) = jax.jit(step)(CHAIN[:9, :9]).values()
    assert np.abs(dual).max() == pytest.approx(0.3, rel=1e-2)
