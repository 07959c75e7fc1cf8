"""`js.solve`: from a stated problem to its solution."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._linalg import trees
from .._linalg.arrays import with_precision
from .._problem.form import StandardForm, Tolerance
from .._problem.lowering import find_faults, lower, present, settle
from .._problem.statement import AnyProblem
from ..solvers._auto import Auto
from ..solvers._base import Solver
from . import loop
from .settings import DEFAULT_MAX_STEPS, read_max_steps, read_tolerance
from .solution import Restart, Solution, SolveError, is_traced
from .start import read_init, starting_state
from .status import Status


def solve(
    problem: AnyProblem,
    solver: Solver | None = None,
    *,
    rtol: Any = None,
    atol: Any = 0.0,
    max_steps: Any = DEFAULT_MAX_STEPS,
    init: Any = None,
    throw: bool = True,
    history: bool = False,
) -> Solution:
    """Solve a `Problem` or a `Composite`."""
    problem, dtype = settle(problem)
    if solver is not None and not isinstance(solver, Solver):
        raise TypeError(f"solver must be None or an instance from js.solvers, but is {solver!r}")
    tolerance = read_tolerance(problem._view.rtol if rtol is None else rtol, atol, dtype)
    max_steps = read_max_steps(max_steps, static=history)
    solver, init = with_precision((solver, read_init(init)), dtype)
    solution = _solve(problem, solver, tolerance, max_steps, init, dtype, history)
    return _raise_on_failure(solution) if throw else solution


def standard_form(problem: AnyProblem, *, rtol: Any = None, atol: Any = 0.0) -> StandardForm:
    """The form of a problem that `Solver.init` and `Solver.step` take, to drive them yourself."""
    problem, dtype = settle(problem)
    tolerance = read_tolerance(problem._view.rtol if rtol is None else rtol, atol, dtype)
    return lower(problem, dtype, tolerance, merge_sets=False)


@eqx.filter_jit
def _solve(
    problem: AnyProblem,
    solver: Solver,
    tolerance: Tolerance,
    max_steps: Any,
    init: Any,
    dtype: np.dtype,
    history: bool,
) -> Solution:
    solver = solver or Auto()
    form = lower(problem, dtype, tolerance, merge_sets=solver.merges_sets)
    fixed, solver, init = trees.stop_gradient((form, solver, init))
    faults = find_faults(trees.stop_gradient(problem), fixed) | solver.faults()
    faults |= solver.faults_on(fixed)
    flags = jnp.array(list(faults.values()))
    start = starting_state(trees.stop_gradient(problem), fixed, init)
    run = loop.begin(fixed, solver, start, flags.any(), max_steps if history else 0)
    run = loop.advance(fixed, solver, run, max_steps)
    point = solver.iterate(fixed, run.state)
    x, dual = present(problem, form, point.x, point.dual)
    penalties = jnp.broadcast_to(point.penalty, len(form.constraints))
    view = problem._view
    return Solution(
        view.x(x),
        view.dual(dual, x),
        view.objective(fixed.objective(point.x, point.carry), x),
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
