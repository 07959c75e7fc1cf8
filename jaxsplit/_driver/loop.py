"""The loop: steps, tests of the residuals, and the verdict."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._linalg import trees
from .._linalg.batching import largest_member
from .._linalg.products import safe_divide
from .._problem.form import StandardForm
from .._problem.residuals import Residuals, measure
from ..solvers._base import Solver, State
from .solution import History
from .status import Status

BLOW_UP = 1e10
"""Residuals this many times their first size have diverged, though they are still finite."""
LOOSEST_ACCURACY = 1e-2
"""The most error that a proximal map is ever allowed."""


class Run(NamedTuple):
    """A solve under way. Its status is `max_steps` until it has another."""

    state: State
    steps: Array
    status: Array
    residuals: Residuals
    first_magnitude: Array
    history: History | None


def begin(form: StandardForm, solver: Solver, start: State, invalid: Array, record: int) -> Run:
    """The run before its first step, with room to record `record` steps."""
    state = solver.init(form, start)
    if solver.inexact:
        state = state.replace(accuracy=jnp.asarray(LOOSEST_ACCURACY, form.dtype))
    unknown = jnp.full((), jnp.inf, form.dtype)
    blank = jnp.full(record, jnp.nan, form.dtype)
    return Run(
        state,
        steps=jnp.zeros((), jnp.int32),
        status=jnp.where(invalid, Status.invalid_input, Status.max_steps).astype(jnp.int32),
        residuals=Residuals(unknown, unknown, unknown, unknown, jnp.array(False), unknown),
        first_magnitude=unknown,
        history=History(blank, blank, blank) if record else None,
    )


def advance(form: StandardForm, solver: Solver, run: Run, max_steps: Array) -> Run:
    """Step until the run has a verdict or has taken `max_steps` steps in all."""
    setup = run.state.setup
    every = solver.check_every(form)

    def whole(run: Run) -> Run:
        return run._replace(state=run.state.replace(setup=setup))

    def bare(run: Run) -> Run:
        return run._replace(state=run.state.replace(setup=None))

    def going(run: Run) -> Array:
        return (run.status == Status.max_steps) & (run.steps < max_steps)

    def step(_: Array | int, run: Run) -> Run:
        return bare(take_step(form, solver, whole(run)))

    def stretch(run: Run) -> Run:
        run = bare(run._replace(state=solver.adapt(form, whole(run).state, run.residuals)))
        if every == 1:
            run = step(0, run)
        else:
            # The members still going have taken equally many steps, so one count serves them.
            count = jnp.where(going(run), jnp.minimum(every, max_steps - run.steps), 0)
            run = lax.fori_loop(0, largest_member(count), step, run)
        return bare(judge(form, solver, whole(run)))

    return whole(lax.while_loop(going, stretch, bare(run)))


def take_step(form: StandardForm, solver: Solver, run: Run) -> Run:
    state, history = solver.step(form, run.state), run.history
    if history is not None:
        point = solver.iterate(form, state)
        residuals = measure(form, point.x, point.dual, point.subgradient, point.penalty)
        row = History(form.objective(point.x, point.carry), residuals.primal, residuals.dual)
        history = jax.tree.map(lambda past, now: past.at[run.steps].set(now), history, row)
    return run._replace(state=state, steps=run.steps + 1, history=history)


def judge(form: StandardForm, solver: Solver, run: Run) -> Run:
    """Test the current point, and give the run its status."""
    form, state = trees.stop_gradient((form, run.state))
    point = solver.iterate(form, state)
    residuals = measure(form, point.x, point.dual, point.subgradient, point.penalty)
    first = jnp.where(jnp.isinf(run.first_magnitude), residuals.magnitude, run.first_magnitude)
    sane = residuals.magnitude <= BLOW_UP * jnp.maximum(first, 1)
    sane &= jnp.isfinite(residuals.magnitude)

    tightest = jnp.minimum(form.tolerance.primal, form.tolerance.dual)
    done = residuals.small & solver.may_stop(form, state)
    for name, value in form.reported(point.x).items():
        done &= form.functions[name].admits(value)
    if solver.inexact and jax.tree.leaves(state.carry):
        done &= state.accuracy <= jnp.maximum(tightest / 2, form.full_accuracy)
        accuracy = _next_accuracy(form, residuals, run.residuals, tightest)
        run = run._replace(state=run.state.replace(accuracy=accuracy))

    status = jnp.where(sane, jnp.where(done, Status.converged, Status.max_steps), Status.diverged)
    return run._replace(status=status.astype(jnp.int32), residuals=residuals, first_magnitude=first)


def _next_accuracy(form: StandardForm, now: Residuals, last: Residuals, tightest: Array) -> Array:
    """A tenth of what the residuals should be at the next test, if they keep their pace."""

    def level(residuals: Residuals) -> Array:
        primal = residuals.primal * safe_divide(tightest, form.tolerance.primal, 1)
        dual = residuals.dual * safe_divide(tightest, form.tolerance.dual, 1)
        return jnp.fmax(primal, dual)

    pace = jnp.clip(jnp.nan_to_num(level(now) / level(last), nan=1), 0.1, 1)
    aim = jnp.where(now.small, 0, jnp.nan_to_num(level(now)) * pace)
    accuracy = jnp.minimum(jnp.maximum(aim, tightest) / 10, LOOSEST_ACCURACY)
    return jnp.maximum(accuracy, form.full_accuracy)
