"""The alternating direction methods against their formulas in NumPy, and their theorems."""

import cvxpy as cp
import equinox as eqx
import jax
import numpy as np
import pytest

import jaxsplit as js

F, S = js.functions, js.solvers

RNG = np.random.default_rng(0)
A = dict(zip("zyx", RNG.normal(size=(3, 4, 5)) * np.reshape([1, 1, 4], (3, 1, 1)), strict=True))
B = 3 * RNG.normal(size=4)
SQUARES = {i: np.linalg.norm(matrix, 2) ** 2 for i, matrix in A.items()}
STEPS = 40


def sparse_problem(names, **extra):
    return js.Problem({i: js.Block(F.L1Norm(), A[i], **extra.get(i, {})) for i in names}, B)


@eqx.filter_jit
def trace(problem, solver):
    """The blocks, the dual and the penalty after each step."""
    form = js.standard_form(problem)

    def step(state, _):
        state = solver.step(form, state)
        point = solver.iterate(form, state)
        return state, (point.x, point.dual["b"], point.penalty)

    return jax.lax.scan(step, solver.init(form, S.State.zero(form)), length=STEPS)[1]


def run(problem, solver):
    return jax.tree.map(np.asarray, trace(problem, solver))


def shrink(v, t):
    return np.sign(v) * np.maximum(np.abs(v) - t, 0)


def gap(x):
    return sum(A[i] @ x[i] for i in x if i in A) - B


def swept(x, dual, beta, groups, taus):
    x = dict(x)
    for group in groups:
        guess = dual + beta * gap(x)
        x |= {i: shrink(x[i] - taus[i] / beta * A[i].T @ guess, taus[i] / beta) for i in group}
    return x, dual + beta * gap(x)


def zeros(names):
    return {i: np.zeros(5) for i in names}, np.zeros(4)


def assert_ends_at(found, x, dual):
    assert any(np.any(value) for value in x.values())
    for i in x:
        np.testing.assert_allclose(found[0][i][-1], x[i], atol=1e-10)
    np.testing.assert_allclose(found[1][-1], dual, atol=1e-10)


@pytest.fixture(scope="module")
def saddle_point():
    x = {i: cp.Variable(5) for i in A}
    constraint = sum(A[i] @ x[i] for i in A) == B
    problem = cp.Problem(cp.Minimize(sum(map(cp.norm1, x.values()))), [constraint])
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    return {i: x[i].value for i in A}, constraint.dual_value


@pytest.mark.parametrize("symmetric", [False, True])
def test_admm_follows_its_formulas(symmetric):
    matrix, (x, y, dual), beta = A["x"], np.zeros((3, 5)), 0.5
    for _ in range(STEPS):
        x = np.linalg.solve(matrix.T @ matrix + beta * np.eye(5), matrix.T @ B + beta * y - dual)
        if symmetric:
            dual = dual + beta * (x - y)
        seen = x if symmetric else 1.6 * x - 0.6 * y
        y = shrink(seen + dual / beta, 1 / beta)
        dual = dual + beta * (seen - y)
        beta = min(1.1 * beta, 3)
    options = {"growth": 1.1, "max_penalty": 3}
    solver = (
        S.SymmetricADMM(0.5, **options) if symmetric else S.ADMM(0.5, relaxation=1.6, **options)
    )
    found = run(js.Composite(F.LeastSquares(matrix, B), F.L1Norm(), 5), solver)
    assert_ends_at(found, {"f": x, "g": y}, dual)


def test_apgm_follows_its_formulas_and_lemma_3_1(saddle_point):
    beta, (x, dual) = 0.5, zeros(A)
    taus = dict.fromkeys("zy", 1 / (1.02 * (SQUARES["z"] + SQUARES["y"])))
    taus["x"] = 1 / (1.02 * SQUARES["x"])
    for _ in range(STEPS):
        x, dual = swept(x, dual, beta, ["zy", "x"], taus)
    xs, duals, _ = found = run(sparse_problem(A), S.APGM(beta))
    assert_ends_at(found, x, dual)

    def energy(x, dual):
        first = np.sum((x["z"] @ A["z"].T + x["y"] @ A["y"].T) ** 2, 1)
        return beta * (sum(np.sum(x[i] ** 2, 1) / taus[i] for i in A) - first) + (
            np.sum(dual**2, 1) / beta
        )

    best, best_dual = saddle_point
    distances = energy({i: xs[i] - best[i] for i in A}, duals - best_dual)
    moves = energy({i: np.diff(xs[i], axis=0) for i in A}, np.diff(duals, axis=0))
    # Completing the square in (3.18) leaves the share 1 − √(τ₂‖B‖²) of each move.
    assert np.all(-np.diff(distances) >= (1 - 1.02**-0.5) * moves)


def test_linearized_alm_follows_its_formulas():
    x, dual = zeros("zy")
    for _ in range(STEPS):
        x, dual = swept(x, dual, 2, ["zy"], dict.fromkeys("zy", 0.02))
    assert_ends_at(run(sparse_problem("zy"), S.LinearizedALM(2, step_size=0.02)), x, dual)


def test_pcpm_follows_its_formulas():
    x, dual = zeros("zy")
    for mu in [0.1, 0.2] + [0.15] * (STEPS - 2):
        predicted = dual + mu * gap(x)
        x = {i: shrink(x[i] - mu * A[i].T @ predicted, mu) for i in x}
        dual = dual + mu * gap(x)
    assert_ends_at(run(sparse_problem("zy"), S.PCPM(step_size=[0.1, 0.2, 0.15])), x, dual)


def adaptive_run(groups, count):
    """The iterates under rule (17) with β₀ = 0.01, ρ₀ = 3, ε₂ = 0.02 and a ceiling of 1."""
    (x, dual), beta, rows = zeros("".join(groups)), 0.01, []
    taus = {i: 1 / (1.02 * count * SQUARES[i]) for i in x}
    for _ in range(STEPS):
        old, (x, dual) = x, swept(x, dual, beta, groups, taus)
        rows.append((x, dual, beta))
        change = max(beta * np.linalg.norm(x[i] - old[i]) / taus[i] ** 0.5 for i in x)
        beta = min(3 * beta, 1) if change < 0.02 * np.linalg.norm(B) else beta
    assert len({row[2] for row in rows}) >= 3
    return rows, taus


ADAPTIVE = {"growth": 3, "change_tol": 0.02, "max_penalty": 1}


def test_ladmap_follows_its_formulas():
    rows, _ = adaptive_run(["z", "y"], 1)
    assert_ends_at(run(sparse_problem("zy"), S.LADMAP(0.01, **ADAPTIVE)), *rows[-1][:2])


def test_ladmpsap_follows_its_formulas_and_proposition_3(saddle_point):
    rows, taus = adaptive_run(["zyx"], 3)
    xs, duals, betas = found = run(sparse_problem(A), S.LADMPSAP(0.01, **ADAPTIVE))
    assert_ends_at(found, *rows[-1][:2])
    best, best_dual = saddle_point
    distances = sum(np.sum((xs[i] - best[i]) ** 2, 1) / taus[i] for i in A)
    assert np.all(np.diff(distances + np.sum((duals - best_dual) ** 2, 1) / betas**2) <= 0)


def test_the_weighted_average_meets_theorem_10(saddle_point):
    rows, taus = adaptive_run(["zyx"], 3)
    weights = np.array([1 / row[2] for row in rows])
    mean = {i: np.average([row[0][i] for row in rows], 0, weights) for i in A}
    found = run(sparse_problem(A), S.LADMPSAP(0.01, average=True, **ADAPTIVE))
    assert_ends_at(found, mean, rows[-1][1])
    best, best_dual = saddle_point
    alpha = 1 / (4 * max(1, 1 / (0.02 * 3)))
    start = sum(best[i] @ best[i] / taus[i] for i in A) + best_dual @ best_dual / 0.01**2
    for k, total in enumerate(np.cumsum(weights)):
        x = {i: found[0][i][k] for i in A}
        excess = sum(np.abs(x[i]).sum() - np.abs(best[i]).sum() for i in A) + best_dual @ gap(x)
        assert 0 <= excess + alpha * 0.01 / 2 * gap(x) @ gap(x) <= start / (2 * total)


def test_a_set_gives_algorithm_2_with_the_constants_of_theorem_11():
    (x, dual), copy, tie = zeros("zy"), np.zeros(5), np.zeros(5)
    etas = {"z": 1.02 * (2 * SQUARES["z"] + 2), "y": 1.02 * 2 * SQUARES["y"]}
    for _ in range(STEPS):
        guess, pull = dual + gap(x), {"z": tie + x["z"] - copy, "y": 0}
        x = {i: shrink(x[i] - (A[i].T @ guess + pull[i]) / etas[i], 1 / etas[i]) for i in x}
        copy = np.maximum(copy + pull["z"] / 2.04, 0)
        dual, tie = dual + gap(x), tie + x["z"] - copy
    found = run(sparse_problem("zy", z={"within": F.NonNegative()}), S.LADMPSAP(1, growth=1))
    assert_ends_at(found, x | {"z within": copy}, dual)


def test_ladmgb_follows_its_formulas():
    (x, dual), taus = zeros(A), {i: 1 / (1.02 * SQUARES[i]) for i in A}
    for _ in range(STEPS):
        predicted, predicted_dual = swept(x, dual, 0.5, "zyx", taus)
        later, dual = np.zeros(4), dual + 0.8 * 0.5 * gap(predicted)
        for i in "xyz":
            move = 0.8 * (predicted[i] - x[i]) - taus[i] * A[i].T @ later
            x[i], later = x[i] + move, later + A[i] @ move
    assert_ends_at(run(sparse_problem(A), S.LADMGB(0.5, relaxation=0.8)), predicted, predicted_dual)


def five_blocks():
    matrix = np.array([[1, 1, 1, 1, 2], [1, 1, 1, 2, 2], [1, 1, 2, 2, 2], [1, 2, 2, 2, 2.0]])
    blocks = {str(i): js.Block(F.L1Norm(), matrix[:, [i]]) for i in range(5)}
    return js.Problem(blocks, np.array([6, 7, 8, 9.0]))


def test_the_naive_sweep_diverges_on_five_blocks():
    found = js.solve(five_blocks(), S.LADMAP(1, growth=1, naive=True), max_steps=500, throw=False)
    assert found.status == js.Status.diverged


@pytest.mark.parametrize("method", [S.LADMPSAP, S.LADMGB])
def test_the_safe_methods_solve_five_blocks(method):
    solver = method(1, residual_tol=1e-6, change_tol=1e-6)
    found = js.solve(five_blocks(), solver, rtol=np.inf, max_steps=6000)
    np.testing.assert_allclose(np.concatenate(list(found.x.values())), [0, 1, 1, 1, 1.5], atol=1e-4)
    if method is S.LADMPSAP:
        assert found.steps == 4017  # The count of a plain NumPy run.
