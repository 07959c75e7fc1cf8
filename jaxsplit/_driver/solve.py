"""`js.solve`: from a stated problem to its solution."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from .._core import trees
from .._core.aliases import ArrayLike
from .._core.arrays import is_traced, with_precision
from .._core.batching import batched_cond
from .._core.config import default_config, hunting_nans
from .._core.shards import on_each_shard
from .._derivative.implicit import Context, attach
from .._derivative.options import Derivative, Implicit, Unrolled
from .._presolve.presolve import presolve
from .._problem.form import StandardForm, Values
from .._problem.lowering import find_faults, lower, present, settle
from .._problem.statement import AnyProblem, with_view
from ..solvers._base import Solver, State
from ..solvers._working_set.solver import WorkingSet
from . import loop
from .compiling import compiled
from .failure import raise_on_failure
from .options import Rtol, Start
from .pinning import pin, unpin
from .planning import Outline, advance_batch, outlined, plan
from .progress import advance_in_chunks, advance_traced
from .settings import DEFAULT_MAX_STEPS, Settings, read_max_steps, read_tolerance, tolerance_faults
from .solution import Solution
from .start import init_faults, read_init, restart_from, starting_state
from .status import Status, has_failed
from .stopping import Task, stated_carry
from .threads import serially
from .trial import or_else
from .unrolled import unroll


@default_config()
def solve(
    problem: AnyProblem,
    solver: Solver | None = None,
    *,
    rtol: Rtol | None = None,
    atol: ArrayLike = 0.0,
    max_steps: ArrayLike = DEFAULT_MAX_STEPS,
    init: Start | None = None,
    derivative: Derivative = Implicit(),  # noqa: B008 (it is immutable)
    throw: bool = True,
    history: bool = False,
    progress: bool = False,
) -> Solution:
    """Solve a problem. The call is compiled once for each structure and set of shapes.

    Args:
        problem: A `Problem` or a `Composite`.
        solver: One of `js.solvers`. None picks the method and its settings from the problem.
        rtol: The bound on the relative primal and dual residuals: one number, or a pair.
            By default it follows from the problem's structure, and the objective is within 1e-4.
        atol: A residual whose norm is below this also counts as small.
        max_steps: The limit on the number of iterations.
        init: An earlier `Solution` to go on from, or starting values laid out as `Solution.x`.
        derivative: `js.Implicit()` differentiates the KKT conditions, `js.Unrolled(n)` n steps.
        throw: Whether any status but `converged` raises. Outside `jit` the error is a
            `SolveError`, which holds the work done.
        history: Whether to record the objective and the residuals after each step.
        progress: Whether to show a bar. Outside `jit`, `vmap` and `grad`, Ctrl-C then stops the
            solve, and the `KeyboardInterrupt` holds the last iterate as `solution`.

    Returns:
        A `Solution`: the blocks, the multipliers, the objective and the status.

    Raises:
        SolveError: With `throw=True` outside `jit`, if the status is not `converged`.
        ValueError: If a shape or a setting is wrong. A wrong type raises `TypeError`.

    Example:
        ```python
        F = js.functions
        solution = js.solve(js.Composite(F.LeastSquares(1.0, [3, 0.5]), F.L1Norm(1), shape=2))
        assert np.allclose(solution.x, [2, 0], atol=1e-3)
        ```
    """
    problem, dtype, outline = outlined(problem)
    if solver is not None and not isinstance(solver, Solver):
        raise TypeError(f"solver must be None or an instance from js.solvers, but is {solver!r}")
    if not isinstance(derivative, Derivative):
        raise TypeError(f"derivative must be js.Implicit() or js.Unrolled(n), not {derivative!r}")
    tolerance = read_tolerance(rtol, atol, dtype)
    max_steps = read_max_steps(max_steps, static=history)
    solver, init, derivative = with_precision(
        (solver, read_init(init, problem._view), derivative), dtype
    )
    settings = Settings(
        tolerance, max_steps, derivative, dtype, *map(bool, (throw, history, progress))
    )
    if progress and isinstance(derivative, Unrolled):
        raise ValueError("progress=True needs derivative=js.Implicit(); js.Unrolled has no loop")
    if solver is not None and not solver._unrolls and isinstance(derivative, Unrolled):
        raise ValueError(
            f"No derivative passes the searches in a step of {type(solver).__name__}, so "
            "js.Unrolled cannot take it. Use js.Implicit(), or solver=None"
        )
    solution = on_each_shard(functools.partial(_dispatch, outline), problem, solver, init, settings)
    if history and hunting_nans.get():  # NaN marks the steps that were not taken.
        record = jax.tree.map(lambda v: jnp.where(jnp.isnan(v), jnp.inf, v), solution.history)
        return trees.replace(solution, history=record)
    return solution


def _dispatch(
    outline: Outline, problem: AnyProblem, solver: Solver | None, init: Any, settings: Settings
) -> Solution:
    problem = pin(problem, solver) if outline.sparse else problem
    chunked = settings.progress and not any(
        map(is_traced, jax.tree.leaves((problem, solver, init, settings)))
    )

    def run(solver: Solver | None = solver) -> Solution:
        splits = not isinstance(solver, WorkingSet)
        whole = _solve_large if outline.large and splits else _solve_small
        call = _solve_in_chunks if chunked else whole
        return (serially(call) if outline.serial else call)(problem, solver, init, settings)

    free = solver is None and isinstance(settings.derivative, Implicit)
    first = outline.first if free else None
    solution = run() if first is None else or_else(run(first), settings, run)
    return raise_on_failure(solution) if settings.throw else solution


@default_config()
def standard_form(
    problem: AnyProblem, *, rtol: Rtol | None = None, atol: ArrayLike = 0.0
) -> StandardForm:
    """The form of a problem that `Solver.init` and `Solver.step` take, to drive them yourself.

    Args:
        problem: A `Problem` or a `Composite`.
        rtol: As for `js.solve`. Solvers with inner loops take their accuracy from it.
        atol: As for `js.solve`.

    Returns:
        The standard form in the problem's own variables, with each `within` set as a block.
    """
    problem, dtype = settle(problem)
    tolerance = read_tolerance(rtol, atol, dtype)
    return presolve(lower(problem, dtype, merge_sets=False), tolerance, transform=False).form


class _Job(NamedTuple):
    """A problem made ready to run, and what is wrong with its numbers."""

    problem: AnyProblem
    task: Task
    faults: tuple[str, ...]
    flags: Array


def _solve(problem: AnyProblem, solver: Solver | None, init: Any, settings: Settings) -> Solution:
    if isinstance(settings.derivative, Unrolled):
        job, steps = _prepare(problem, solver, init, settings), settings.derivative.steps
        start = starting_state(*trees.stop_gradient((job.problem, job.task.presolved)), init)
        return _present(job, *unroll(job.task, start, job.flags.any(), steps, settings.history))
    job, run = _begin(problem, solver, init, settings)
    advance = advance_traced if settings.progress else advance_batch
    return _finish(
        job, advance(*trees.stop_gradient((job.task, run, settings.max_steps))), settings
    )


_solve_small, _solve_large = compiled(_solve), compiled(_solve, large=True)


def _solve_in_chunks(
    problem: AnyProblem, solver: Solver | None, init: Any, settings: Settings
) -> Solution:
    job, run = eqx.filter_jit(_begin)(problem, solver, init, settings)
    if is_traced(run.status):  # Under jit, though no argument is traced.
        return _solve_small(problem, solver, init, settings)
    finish = functools.partial(eqx.filter_jit(_finish), job, settings=settings)
    return advance_in_chunks(job.task, run, settings.max_steps, finish)


def _prepare(problem: AnyProblem, solver: Solver | None, init: Any, settings: Settings) -> _Job:
    problem, unrolled = unpin(problem), isinstance(settings.derivative, Unrolled)
    presolved, solver = plan(problem, solver, settings.tolerance, unrolled=unrolled)
    view = problem._view
    problem = with_view(problem, view.over(presolved.stated))
    given, (stated, fixed, _), method = trees.stop_gradient((problem, presolved, solver))
    faults = find_faults(given, stated, fixed) | method.faults() | method.faults_on(fixed)
    faults |= tolerance_faults(fixed.tolerance, settings.dtype) | init_faults(init)
    task = Task(presolved, solver, jnp.asarray(view.constant, settings.dtype))
    return _Job(problem, task, tuple(faults), jnp.array(list(faults.values())))


def _begin(
    problem: AnyProblem, solver: Solver | None, init: Any, settings: Settings
) -> tuple[_Job, loop.Run]:
    job = _prepare(problem, solver, init, settings)
    (problem, task, *_), init = trees.stop_gradient((job, init))
    start = starting_state(problem, task.presolved, init)
    record = settings.max_steps if settings.history else 0
    return job, loop.begin(task.form, task.solver, start, job.flags.any(), record)


def _finish(job: _Job, run: loop.Run, settings: Settings) -> Solution:
    assert isinstance(settings.derivative, Implicit)
    presolved, solver, _ = trees.stop_gradient(job.task)
    stated, fixed, postsolve = presolved
    point = solver.iterate(fixed, run.state)
    outcome = has_failed(run.status), run.status == Status.converged, run.steps
    context = Context.of(fixed, solver, point, *outcome, settings.derivative, settings.throw)

    def evaluate(_: Array) -> Array:
        x = postsolve.undo(point.x, point.dual)[0]
        return stated.objective(x, stated_carry(presolved, point))

    objective = batched_cond(run.status != Status.converged, evaluate, run.checks.objective)
    form = postsolve.for_derivatives(job.task.form)
    return _present(job, run, point, attach(form, point.x, point.dual, objective, context))


def _present(
    job: _Job, run: loop.Run, point: State, result: tuple[Values, Values, Array]
) -> Solution:
    presolved, view = job.task.presolved, job.problem._view
    x, dual = presolved.postsolve.undo(*result[:2])
    blocks, duals = present(job.problem, presolved.stated, x, dual)
    return Solution(
        view.x(blocks),
        view.dual(duals, x),
        result[2] + job.task.constant,
        run.status,
        run.steps,
        run.residuals.primal,
        run.residuals.dual,
        run.history,
        restart_from(presolved, point),
        jnp.where(job.flags.any(), jnp.argmax(job.flags), -1).astype(jnp.int32),
        job.faults,
    )
