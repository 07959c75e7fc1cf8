"""Infeasible and unbounded problems are named early, and no others are."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsplit as js
from jaxsplit._driver.drift import watch
from jaxsplit.solvers._base import State
from tests.robustness.problems import feasible, program, status

F, S = js.functions, js.solvers
long = pytest.mark.long
precisions = pytest.mark.parametrize("dtype", [np.float64, np.float32])


def least_norm(b, **options):
    block = js.Block(F.SquaredNorm(), np.ones((1, 2)), within=F.NonNegative())
    return js.solve(js.Problem({"x": block}, b[None]), **options)


def test_a_bad_member_neither_changes_nor_holds_up_the_others():
    solve = jax.vmap(lambda b: least_norm(b, throw=False))
    mixed, clean = solve(jnp.array([1, -1, 2, np.nan])), solve(jnp.array([1.0, 1, 2, 2]))
    names = [js.Status(int(code)).name for code in mixed.status]
    assert names == ["converged", "infeasible", "converged", "invalid_input"]
    assert mixed.steps.max() < 100 and mixed.steps[3] == 0
    np.testing.assert_allclose(mixed.x["x"][::2], [[0.5, 0.5], [1, 1]], rtol=1e-4)
    np.testing.assert_array_equal(mixed.x["x"][::2], clean.x["x"][::2])
    np.testing.assert_array_equal(mixed.steps[::2], clean.steps[::2])


def test_under_vmap_the_error_holds_the_whole_batch():
    with pytest.raises(js.SolveError, match="3 converged, 1 infeasible") as caught:
        jax.vmap(least_norm)(jnp.array([1.0, -1, 2, 3]))
    np.testing.assert_allclose(caught.value.solution.x["x"][2], 1, rtol=1e-4)


@long
def test_under_grad_the_error_holds_the_solution():
    with pytest.raises(js.SolveError, match="No point meets") as caught:
        jax.grad(lambda b: least_norm(b).objective)(jnp.array(-1.0))
    assert caught.value.solution.status == js.Status.infeasible


@long
def test_under_jit_the_error_names_the_status():
    with pytest.raises(Exception, match="infeasible: No point meets"):
        jax.block_until_ready(eqx.filter_jit(jax.vmap(least_norm))(jnp.array([1.0, -1, 2, 3])))


@precisions
@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
@pytest.mark.parametrize(
    ("expected", "c", "A", "b", "lower"),
    [
        ("infeasible", [1, 1, 1], [[1, 1, 1], [1, -1, 0]], [1, 2], 0),
        ("infeasible", [0, 0, 0], [[1, 2, 3], [2, 4, 6]], [1, 3], -np.inf),
        ("infeasible", [1, 1, 1], [[1, 1, 1], [0, 0, 0]], [1, 1], 0),
        ("unbounded", [-1, 0, 1], [[1, -1, 0], [0, 0, 1]], [1, 1], 0),
        ("unbounded", [1, 2, 0], [[1, 1, 1], [1, -1, 2]], [1, 1], -np.inf),
        ("unbounded", [-1, 1, 1], [[0, 1, 1], [0, 1, -1]], [2, 1], 0),
    ],
)
def test_a_problem_with_no_solution_is_named_early(expected, c, A, b, lower, scale, dtype):
    assert status(program(c, A, scale * np.array(b), lower, dtype=dtype), max_steps=300) == expected


@precisions
@pytest.mark.parametrize(
    ("c", "A", "b", "upper"),
    [
        pytest.param([1, 1, 1], [[1, 1, 1], [1, -1, 0]], [1, 1], np.inf, id="one feasible point"),
        pytest.param([1, 1, 1], [[1, -1, 0], [1, -1.0001, 0]], [1, 0], np.inf, id="far away"),
        pytest.param([1, 1, 1], [[1, 0, 1], [0, 1e-12, 0]], [1, 1], np.inf, id="tiny entry"),
        pytest.param([-1, 0, 0], [[1, -1, 0], [0, 1e-12, 1]], [1, 1], np.inf, id="long ray"),
        pytest.param([-1, 0, 1], [[1, -1, 0], [0, 0, 1]], [1, 1], 1e9, id="far bound"),
        pytest.param([1, -1, 1], [[1, -1, 0], [0, 0, 1]], [1, 1], np.inf, id="level ray"),
    ],
)
def test_a_problem_with_a_solution_is_never_called_otherwise(c, A, b, upper, dtype):
    assert status(program(c, A, b, upper=upper, dtype=dtype)) in ("converged", "max_steps")


@pytest.mark.parametrize(
    "solver", [S.LinearizedALM(), *(pytest.param(s, marks=long) for s in (S.LADMPSAP(), S.APGM()))]
)
def test_every_solver_gets_the_verdicts(solver):
    assert status(program([1, 1, 1], [[1, 1, 1], [1, -1, 0]], [1, 2]), solver) == "infeasible"
    assert status(program([-1, 0, 1], [[1, -1, 0], [0, 0, 1]], [1, 1]), solver) == "unbounded"


def own_ball(radius):
    def project(v, step):
        return v * radius / jnp.maximum(jnp.linalg.norm(v), radius)

    return F.Custom(lambda x: 0.0, project, is_indicator=True)


INDEFINITE = np.array([[96.0, 12], [12, -61]])
OTHERS = {
    "ball and box": ("infeasible", F.L2Ball(1), F.Box(1, 2), 3),
    "own set": ("infeasible", own_ball(1.0), F.Box(1, 2), 3),
    "cone and plane": ("infeasible", F.PSDCone(), F.HalfSpace(np.eye(2), -1), (2, 2)),
    "simplex and line": ("infeasible", F.Simplex(), F.AffineSet([[1, 2, 3]], [4]), 3),
    "log det": ("unbounded", F.PlusLinear(F.NegLogDet(), INDEFINITE), F.L1Norm(0.1), (2, 2)),
    "weak norm": ("unbounded", F.Linear([1, -3]), F.L1Norm(2), 2),
    "flat quadratic": ("unbounded", F.Quadratic(np.ones((2, 2)), [1, -1]), F.L2Norm(0.5), 2),
}


@long
@pytest.mark.parametrize("name", OTHERS)
def test_other_functions(name):
    expected, *parts = OTHERS[name]
    assert status(js.Composite(*parts), max_steps=500) == expected


@long
def test_a_likelihood_with_a_constant_feature_never_converges():
    def problem(cov):
        return js.Composite(
            F.PlusLinear(F.NegLogDet(), cov), F.L1Norm(0.1 - 0.1 * np.eye(2)), (2, 2)
        )

    assert status(problem(np.diag([1.0, 0]))) != "converged"
    solution = js.solve(problem(np.array([[1, 0.5], [0.5, 1]])))
    np.testing.assert_allclose(solution.x[0], [1.190476, -0.476190], rtol=1e-3)


@precisions
def test_a_faint_cost_on_an_unknown_in_no_constraint_is_seen(dtype):
    problem = program([-1e-5, 1, 1], [[0, 1, 1], [0, 1, -1]], [2, 1], dtype=dtype)
    assert status(problem) != "converged"


@pytest.mark.parametrize(
    "problem",
    [
        js.Problem({"L": js.Block(F.NuclearNorm()), "S": js.Block(F.L1Norm())}, np.eye(3)),
        js.Composite(F.LeastSquares(np.eye(3), np.ones(3)), F.NonNegative(), 3),
        js.Problem(
            {
                "x": js.Block(F.Translated(F.SquaredNorm(), 1), js.operators.Difference((4, 4))),
                "z": js.Block(F.GroupNorm(), -1),
            },
            0,
        ),
    ],
    ids=["robust PCA", "least squares", "TV"],
)
def test_nothing_is_watched_where_there_is_always_a_solution(problem):
    def drift(problem):
        form = js.standard_form(problem)
        return watch(form, State.zero(form))

    assert eqx.filter_eval_shape(drift, problem) is None


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (program([1, np.nan, 1], np.ones((2, 3)), [1, 1]), "c holds NaN"),
        (program([1, 1, 1], [[1, 1, np.inf], [1, 0, 0]], [1, 1]), "matrix holds NaN or inf"),
        (program([1, 1, 1], np.ones((2, 3)), [1, -np.inf]), "b holds NaN or inf"),
        (feasible(lower=2, upper=1), "lower is above"),
    ],
)
def test_wrong_numbers_are_named_before_any_step(problem, message):
    with pytest.raises(js.SolveError, match=message) as caught:
        js.solve(problem)
    assert caught.value.solution.status == js.Status.invalid_input
    assert caught.value.solution.steps == 0


def test_a_tolerance_out_of_reach_is_refused():
    problem = feasible(dtype=np.float32)
    with pytest.raises(ValueError, match="jax_enable_x64"):
        js.solve(problem, rtol=1e-9)
    solve = jax.vmap(lambda rtol: js.solve(problem, rtol=rtol, throw=False))
    solution = solve(jnp.array([1e-4, 1e-9, -1, np.nan]))
    np.testing.assert_array_equal(solution.status, [0, *3 * [js.Status.invalid_input]])
    assert "jax_enable_x64" in solution.message


@long
def test_starting_values_must_be_finite():
    assert status(feasible(), init=np.full(3, np.nan)) == "invalid_input"
