"""How the alternating direction methods group blocks, and what they refuse."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsplit as js

F, S = js.functions, js.solvers
B = np.array([1.0, -2.0, 3.0])


def sum_of(*gains):
    return js.Problem({f"x{i}": js.Block(F.L1Norm(i + 1), a) for i, a in enumerate(gains)}, B)


def grouping(problem, **options):
    return S.APGM(**options).grouping(eqx.filter_jit(js.standard_form)(problem))


def test_apgm_chooses_partition_2_21_for_nonnegative_stable_pcp():
    blocks = {
        "L": js.Block(F.NuclearNorm(), within=F.NonNegative()),
        "S": js.Block(F.L1Norm()),
        "Z": js.Block(F.L2Ball(0.1)),
    }
    problem = js.Problem(blocks, np.ones((3, 3)))
    assert grouping(problem) == (("L", "S"), ("Z", "L within"))
    assert grouping(problem, groups=(["S", "Z"], "L")) == (("S", "Z", "L within"), ("L",))


@pytest.mark.parametrize("count", [3, pytest.param(12, marks=pytest.mark.long)])
def test_apgm_keeps_a_large_operator_apart(count):
    assert grouping(sum_of(1, 100, *[1] * (count - 2)))[1] == ("x1",)


@pytest.mark.long
def test_each_member_of_a_batch_gets_its_own_groups():
    def solve(gains):
        return js.solve(sum_of(*gains), S.APGM())

    gains = jnp.array([[1.0, 9, 1], [1, 1, 9]])
    batch = jax.vmap(solve)(gains)
    assert batch.steps.tolist() == [solve(member).steps for member in gains]
    np.testing.assert_allclose(batch.objective, [6 * 2 / 9, 6 * 3 / 9], rtol=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("solver", [S.ADMM(), S.LADMAP()])
def test_blocks_that_share_no_constraint_form_one_group(solver):
    blocks = {
        "u": js.Block(F.L1Norm(), {"first": -1}),
        "v": js.Block(F.NonNegative(), {"second": -1}),
        "x": js.Block(F.Translated(F.SquaredNorm(), B), {"first": 1, "second": 1}, shape=3),
    }
    found = js.solve(js.Problem(blocks, {"first": 0, "second": 0}), solver)
    np.testing.assert_allclose(found.x["x"], [0, 0, 2], atol=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: S.ADMM(-1), "penalty is -1"),
        (lambda: S.ADMM(relaxation=2), "unsafe=True"),
        (lambda: S.SymmetricADMM(relaxation=1.1), "unsafe=True"),
        (lambda: S.LADMGB(relaxation=1), "unsafe=True"),
        (lambda: S.LADMPSAP(growth=0.5), "growth is 0.5"),
        (lambda: S.LADMPSAP(step_sizes={"x0": 0}), "step_sizes is 0"),
        (lambda: S.APGM(step_sizes=(1, 1, 1)), "or a pair"),
        (lambda: S.APGM(groups=["a", "b", "c"]), "two lists"),
        (lambda: S.APGM(groups=["a", ["a"]]), "no name twice"),
        (lambda: S.LinearizedALM(step_size=[1, 1]), "single number"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        (S.ADMM(), "Use APGM"),
        (S.SymmetricADMM(), "Use APGM"),
        (S.LADMAP(), "Use APGM"),
        (S.APGM(groups=("x0", "x1")), r"leaves out \['x2'\]"),
        (S.APGM(groups=("x0", "y")), r"groups names \['y'\]"),
        (S.LADMPSAP(step_sizes={"y": 1}), r"step_sizes names \['y'\]"),
        (S.APGM(residual_tol={"y": 1}), r"residual_tol names \['y'\]"),
    ],
)
def test_what_does_not_fit_the_problem_is_refused(solver, message):
    with pytest.raises(ValueError, match=message):
        js.solve(sum_of(1, 1, 1), solver)


@pytest.mark.parametrize(
    ("method", "name", "bound"),
    [
        (S.APGM, "step_sizes", 1 / 4),
        (S.LinearizedALM, "step_size", 1 / 8),
        (S.PCPM, "step_size", 8**-0.5),
        (S.LADMAP, "step_sizes", 1 / 4),
        (S.LADMPSAP, "step_sizes", 1 / 8),
        (S.LADMGB, "step_sizes", 1 / 4),
    ],
)
def test_a_long_step_is_a_fault_unless_asked_for(method, name, bound):
    @jax.jit
    def faults():
        form = js.standard_form(sum_of(2, 2))
        steps = [{name: bound}, {name: 1.1 * bound}, {name: 1.1 * bound, "unsafe": True}]
        return [jnp.any(jnp.array([*method(**s).faults_on(form).values()])) for s in steps]

    assert faults() == [False, True, False]


def test_traced_settings_give_each_member_its_status():
    def status(penalty, step):
        solver = S.LinearizedALM(penalty, step_size=step)
        return js.solve(sum_of(2, 2), solver, throw=False).status

    found = jax.jit(jax.vmap(status))(np.array([1, -1.0, 1]), np.array([0.1, 0.1, 1]))
    assert found.tolist() == [js.Status.converged, js.Status.invalid_input, js.Status.invalid_input]


@pytest.mark.long
def test_an_unsafe_step_that_blows_up_has_diverged():
    found = js.solve(sum_of(2, 2), S.LinearizedALM(step_size=1, unsafe=True), throw=False)
    assert found.status == js.Status.diverged


@pytest.mark.long
def test_the_average_converges_only_near_the_solution():
    found = js.solve(sum_of(1, 1), S.LADMPSAP(average=True), rtol=1e-3, max_steps=50_000)
    np.testing.assert_allclose(found.x["x0"], B, atol=1e-2)
