"""ISTA, FISTA and alternating linearisation against their formulas in NumPy, and their theorems."""

import functools

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsplit as js
from tests.solvers.runs import points, shrink

F, S = js.functions, js.solvers
ALM, FALM = S.AlternatingLinearization, S.FastAlternatingLinearization

RNG = np.random.default_rng(1)
A, B = RNG.normal(size=(10, 16)), 3 * RNG.normal(size=10)
L, RHO, SIGMA, STEPS = np.linalg.norm(A, 2) ** 2, 0.5, 0.05, 60
MU = min(1 / L, SIGMA)
LASSO = js.Composite(F.LeastSquares(A, B), F.L1Norm(RHO), 16)
HUBER = js.Composite(F.LeastSquares(A, B), F.MoreauEnvelope(F.L1Norm(RHO), SIGMA), 16)
K = np.arange(1, STEPS + 1)


def gradient(x):
    return A.T @ (A @ x - B)


def loss(x):
    return np.sum((x @ A.T - B) ** 2, -1) / 2


def l1(x):
    return RHO * np.abs(x).sum(-1)


def huber(x):
    z = np.clip(x / SIGMA, -RHO, RHO)
    return np.sum(x * z - SIGMA * z**2 / 2, -1)


def following(t, factor=4):
    return (1 + np.sqrt(1 + factor * t**2)) / 2


@functools.cache
def optimum(g):
    x = cp.Variable(16)
    term = RHO * cp.norm1(x) if g is l1 else cp.sum(cp.huber(x, RHO * SIGMA)) / (2 * SIGMA)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - B) / 2 + term)).solve(cp.CLARABEL), x.value


def proximal_gradient(step, *, momentum=True, restart=False, weight=1.0, backtrack=False):
    x = y = np.zeros(16)
    t, path = 1.0, []
    for _ in K:
        while True:
            new = shrink(y - step * gradient(y), step * weight * RHO)
            model = loss(y) + gradient(y) @ (new - y) + np.sum((new - y) ** 2) / (2 * step)
            if not backtrack or loss(new) <= model:
                break
            step /= 2
        if not momentum or (restart and (y - new) @ (new - x) > 0):
            t = 1.0
        x, y, t = new, new + (t - 1) / following(t) * (new - x), following(t)
        weight = max(0.7 * weight, 1)
        path.append(x)
    return np.array(path)


@pytest.mark.parametrize(
    ("solver", "settings"),
    [
        (S.ISTA(step_size=1.9 / L, continuation=50), {"momentum": False, "weight": 50}),
        (S.FISTA(step_size=1 / L), {}),
        (S.FISTA(step_size=1 / L, restart=True), {"restart": True}),
        (S.FISTA(step_size=1.0, backtracking=True), {"backtrack": True}),
    ],
    ids=["FPCA", "FISTA", "restart", "backtracking"],
)
def test_proximal_gradient_follows_its_formula(solver, settings):
    expected = proximal_gradient(float(solver.step_size), **settings)
    np.testing.assert_allclose(points(LASSO, solver, STEPS).x["g"], expected, atol=1e-10)


def x_step(z, lam):
    """The minimiser of the augmented Lagrangian in x, and whether it must be skipped."""
    x = np.linalg.solve(A.T @ A + np.eye(16) / MU, A.T @ B + lam + z / MU)
    return x, l1(x) > l1(z) - lam @ (x - z) + np.sum((x - z) ** 2) / (2 * MU)


def algorithm_4():
    y = lam = np.zeros(16)
    for _ in K:
        x, skipped = x_step(y, lam)
        x = y if skipped else x
        y = shrink(x - MU * gradient(x), MU * RHO)
        lam = gradient(x) - (x - y) / MU
        yield y, skipped


def algorithm_7():
    y = before = z = np.zeros(16)
    t, last_t, skipped = 1.0, None, False
    for _ in K:
        (x, skipped), was_skipped = x_step(z, -RHO * np.sign(z)), skipped
        if skipped and last_t:
            t = following(last_t, 4 if was_skipped else 8)
            z = y + (last_t - 1) / t * (y - before)
        x = z if skipped else x
        y, before = shrink(x - MU * gradient(x), MU * RHO), y
        t, last_t = following(t, 2 if skipped else 4), t
        z = y + (last_t - 1) / t * (y - before)
        yield y, skipped


def skipping_run(method, reference):
    """Check a run against the paper's steps. Return its gaps, and which steps were regular."""
    expected, skipped = map(np.array, zip(*reference(), strict=True))
    assert {(True, False), (False, True)} <= set(zip(skipped, skipped[1:], strict=False))
    y = points(LASSO, method(step_size=MU), STEPS).x["g"]
    np.testing.assert_allclose(y, expected, atol=1e-10)
    return loss(y) + l1(y) - optimum(l1)[0], ~skipped


def test_algorithm_5_is_algorithm_4_and_meets_bound_2_13():
    gaps, regular = skipping_run(ALM, algorithm_4)
    assert np.all(gaps <= np.sum(optimum(l1)[1] ** 2) / (2 * MU * (K + np.cumsum(regular))))


def test_algorithm_7_meets_bound_3_16():
    gaps, regular = skipping_run(FALM, algorithm_7)
    count = K + 1 + (np.sqrt(2) - 1) * (np.cumsum(regular) + regular[0])
    assert np.all(gaps <= 2 * np.sum(optimum(l1)[1] ** 2) / (MU * count**2))


def test_theorem_2_1_and_bound_2_25():
    plain = points(HUBER, ALM(step_size=MU, skipping=False), STEPS).x
    for solver in (S.SymmetricADMM(1 / MU), ALM(step_size=MU)):
        same = points(HUBER, solver, STEPS).x
        np.testing.assert_allclose([same["f"], same["g"]], [plain["f"], plain["g"]], atol=1e-10)
    value, x = optimum(huber)
    assert np.all(loss(plain["g"]) + huber(plain["g"]) - value <= x @ x / (4 * MU * K))


def test_theorem_3_1_and_bound_3_19():
    y = points(HUBER, FALM(step_size=MU, skipping=False), STEPS).x["g"]
    np.testing.assert_allclose(points(HUBER, FALM(step_size=MU), STEPS).x["g"], y, atol=1e-10)
    value, x = optimum(huber)
    assert np.all(loss(y) + huber(y) - value <= x @ x / (MU * (K + 1) ** 2))


def test_continuation_is_sadal_with_a_growing_penalty_on_scaled_blocks():
    blocks = {"u": js.Block(F.Huber(), 2), "v": js.Block(F.MoreauEnvelope(F.L1Norm(), SIGMA), -0.5)}
    problem = js.Problem(blocks, B)
    ours = points(problem, ALM(step_size=0.01, first_step_size=4, decay=0.5, skipping=False), 15)
    # A step μ of v, whose operator is −0.5, is the penalty 4 / μ.
    theirs = points(problem, S.SymmetricADMM(1.0, growth=2, max_penalty=400), 15)
    np.testing.assert_allclose(list(ours.x.values()), list(theirs.x.values()), atol=1e-10)


@pytest.mark.parametrize(
    "solver",
    [
        S.FISTA(restart=True),
        pytest.param(S.ISTA(), marks=pytest.mark.long),
        pytest.param(FALM(restart=True), marks=pytest.mark.long),
    ],
    ids=["FISTA", "ISTA", "FALM"],
)
def test_a_function_with_a_domain_at_any_scale_in_float32(solver):
    def solve(size):
        barrier = F.Smooth(lambda x: -jnp.sum(np.float32([1, 3, 9]) * jnp.log(x)))
        problem = js.Composite(F.L1Norm(1 / size), barrier, 3)
        return js.solve(problem, solver, rtol=1e-5, init=50 * size, throw=False)

    sizes = np.float32([1e-6, 1, 1e6])
    found = jax.jit(jax.vmap(solve))(sizes)
    assert np.all(found.converged) and found.x.dtype == np.float32
    np.testing.assert_allclose(found.x, np.outer(sizes, [1, 3, 9]), rtol=1e-4)


@pytest.mark.long
def test_two_blocks_with_a_matrix_and_a_set():
    x = cp.Variable(16, nonneg=True)
    cp.Problem(cp.Minimize(cp.sum_squares(A @ x - B) / 2 + RHO * cp.norm1(x))).solve()
    sparse = js.Block(F.L1Norm(RHO), A, within=F.NonNegative())
    problem = js.Problem({"x": sparse, "r": js.Block(F.SquaredNorm(4), -2)}, B)
    found = js.solve(problem, S.FISTA(restart=True), rtol=1e-8)
    np.testing.assert_allclose(found.x["x"], x.value, atol=1e-4)
    np.testing.assert_allclose(found.dual, A @ x.value - B, atol=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("method", [ALM, FALM])
def test_backtracking_with_a_set_and_without_skipping(method):
    x = cp.Variable(16)
    reference = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - B) / 2), [cp.abs(x) <= 0.2])
    value = reference.solve(cp.CLARABEL)
    boxed = js.Composite(F.Box(-0.2, 0.2), LASSO.f, 16)
    found = js.solve(boxed, method(step_size=100, backtracking=True), rtol=1e-7)
    np.testing.assert_allclose(found.objective, value, rtol=1e-6)
    found = js.solve(HUBER, method(step_size=100, backtracking=True, skipping=False), rtol=1e-7)
    np.testing.assert_allclose(found.objective, optimum(huber)[0], rtol=1e-6)


@pytest.mark.long
def test_steps_found_by_backtracking_can_be_differentiated():
    def total(b):
        problem = js.Composite(F.Smooth(lambda x: jnp.sum((A @ x - b) ** 2) / 2), LASSO.g, 16)
        options = {"rtol": 1e-10, "derivative": js.Unrolled(600)}
        return js.solve(problem, S.FISTA(restart=True), **options).x.sum()

    active = np.abs(optimum(l1)[1]) > 1e-6
    expected = np.linalg.pinv(A[:, active]).sum(0)
    np.testing.assert_allclose(jax.jit(jax.grad(total))(B), expected, atol=1e-5)


@pytest.mark.long
def test_a_long_step_is_refused_unless_asked_for():
    for solver in (S.ISTA(step_size=2.01 / L), S.FISTA(step_size=1.2 / L), ALM(step_size=1.2 / L)):
        assert "unsafe=True" in js.solve(LASSO, solver, throw=False).message
    found = js.solve(LASSO, S.FISTA(step_size=3 / L, unsafe=True), throw=False)
    assert found.status == js.Status.diverged


@pytest.mark.long
def test_continuation_never_converges_at_the_wrong_weight():
    found = js.solve(LASSO, S.FISTA(continuation=1e4, decay=0.99))
    np.testing.assert_allclose(found.objective, optimum(l1)[0], rtol=1e-5)


@pytest.mark.parametrize(
    ("solver", "f", "advice"),
    [
        (S.FISTA(), F.L2Norm(), "Use ADMM"),
        (S.FISTA(backtracking=False), F.Smooth(jnp.sum), "Pass step_size"),
        (ALM(), F.L2Norm(), "MoreauEnvelope"),
        (FALM(skipping=False), F.SquaredNorm(), "L1Norm is not"),
    ],
)
def test_problems_that_cannot_be_taken(solver, f, advice):
    with pytest.raises(ValueError, match=advice):
        js.solve(js.Composite(f, F.L1Norm(), 3), solver)


@pytest.mark.parametrize("settings", [{"step_size": 0}, {"decay": 1}, {"continuation": 0.5}])
def test_wrong_settings_are_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        S.ISTA(**settings)
