"""`js.solve`: from a stated problem to its solution."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from .._derivative.implicit import Context, attach
from .._derivative.options import Derivative, Implicit, Unrolled
from .._linalg import trees
from .._linalg.arrays import with_precision
from .._problem.form import StandardForm
from .._problem.lowering import find_faults, lower, present, settle
from .._problem.statement import AnyProblem
from ..solvers._base import Solver
from ..solvers._choice import choose_solver
from . import loop
from .settings import DEFAULT_MAX_STEPS, Settings, read_max_steps, read_tolerance
from .solution import Restart, Solution, SolveError, is_traced
from .start import read_init, starting_state
from .status import Status
from .unrolled import unroll


def solve(
    problem: AnyProblem,
    solver: Solver | None = None,
    *,
    rtol: Any = None,
    atol: Any = 0.0,
    max_steps: Any = DEFAULT_MAX_STEPS,
    init: Any = None,
    derivative: Derivative = Implicit(),  # noqa: B008 (it is immutable)
    throw: bool = True,
    history: bool = False,
) -> Solution:
    """Solve a problem. The call is compiled once for each structure and set of shapes.

    Args:
        problem: A `Problem` or a `Composite`.
        solver: One of `js.solvers`. None picks the method and its settings from the problem.
        rtol: The bound on the relative primal and dual residuals: one number, or a pair.
            By default (1e-5, 1e-4), which gives the objective to about 1e-4 or better.
        atol: A residual whose norm is below this also counts as small.
        max_steps: The limit on the number of iterations.
        init: An earlier `Solution` to go on from, or starting values laid out as `Solution.x`.
        derivative: How to differentiate the solution.
        throw: Whether any status but `converged` raises. Outside `jit` and `vmap` the error is
            a `SolveError`, which holds the work done.
        history: Whether to record the objective and the residuals after each step.
    """
    problem, dtype = settle(problem)
    if solver is not None and not isinstance(solver, Solver):
        raise TypeError(f"solver must be None or an instance from js.solvers, but is {solver!r}")
    if not isinstance(derivative, Derivative):
        raise TypeError(f"derivative must be js.Implicit() or js.Unrolled(n), not {derivative!r}")
    tolerance = read_tolerance(problem._view.rtol if rtol is None else rtol, atol, dtype)
    max_steps = read_max_steps(max_steps, static=history)
    solver, init, derivative = with_precision((solver, read_init(init), derivative), dtype)
    settings = Settings(tolerance, max_steps, derivative, dtype, bool(throw), bool(history))
    solution = _solve(problem, solver, init, settings)
    return _raise_on_failure(solution) if throw else solution


def standard_form(problem: AnyProblem, *, rtol: Any = None, atol: Any = 0.0) -> StandardForm:
    """The form of a problem that `Solver.init` and `Solver.step` take, to drive them yourself."""
    problem, dtype = settle(problem)
    tolerance = read_tolerance(problem._view.rtol if rtol is None else rtol, atol, dtype)
    return lower(problem, dtype, tolerance, merge_sets=False)


@eqx.filter_jit
def _solve(problem: AnyProblem, solver: Solver | None, init: Any, settings: Settings) -> Solution:
    merge_sets = solver is None or solver.merges_sets
    form = lower(problem, settings.dtype, settings.tolerance, merge_sets=merge_sets)
    solver = choose_solver(form) if solver is None else solver
    moving = solver, init
    stated, fixed, solver, init = trees.stop_gradient((problem, form, solver, init))
    faults = find_faults(stated, fixed) | solver.faults() | solver.faults_on(fixed)
    flags = jnp.array(list(faults.values()))
    if isinstance(settings.derivative, Unrolled):
        start, steps = starting_state(stated, fixed, moving[1]), settings.derivative.steps
        run, point, result = unroll(form, moving[0], start, flags.any(), steps, settings.history)
    else:
        record = settings.max_steps if settings.history else 0
        run = loop.begin(fixed, solver, starting_state(stated, fixed, init), flags.any(), record)
        run = loop.advance(fixed, solver, run, settings.max_steps)
        point = solver.iterate(fixed, run.state)
        failed = run.status > Status.max_steps
        context = Context.of(fixed, solver, point, failed, settings.derivative, settings.throw)
        result = attach(form, point.x, point.dual, fixed.objective(point.x, point.carry), context)

    x, dual, objective = result
    penalties = jnp.broadcast_to(point.penalty, len(form.constraints))
    x, dual = present(problem, form, x, dual)
    view = problem._view
    return Solution(
        view.x(x),
        view.dual(dual, x),
        view.objective(objective, x),
        run.status,
        run.steps,
        run.residuals.primal,
        run.residuals.dual,
        run.history,
        Restart(point.x, point.dual, dict(zip(form.constraints, penalties, strict=True))),
        jnp.argmax(flags).astype(jnp.int32),
        tuple(faults),
    )


def _raise_on_failure(solution: Solution) -> Solution:
    if not is_traced(solution.status):
        if not solution.converged:
            raise SolveError(solution)
        return solution
    messages = [f"{status.name}: {status.message}" for status in Status]
    messages += [f"invalid_input: {fault}." for fault in solution._faults]
    failed: Array = ~solution.converged
    invalid = solution.status == Status.invalid_input
    index = jnp.where(invalid, len(Status) + solution._fault, solution.status)
    return eqx.branched_error_if(solution, failed, index, messages)
