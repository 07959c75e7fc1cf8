"""The default solver."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from .._linalg import trees
from .._linalg.batching import rarely
from .._problem.form import StandardForm
from .._problem.residuals import Residuals
from ._anderson import Anderson
from ._base import Solver, State
from ._movement import INTERVAL_GROWTH, Review, follow_movement
from ._splitting import Metric, Point, Splitting

RELAXATION = 1.6
MEMORY = 8
LARGEST_ACCELERATED = 600_000
"""Above this many numbers in a point, passes over the memory cost more than the steps saved."""


class Extra(NamedTuple):
    """The rest of the state. `State.x` holds the result of the sweep from `point`.

    Attributes:
        gain: How far the next step moves the point along the residual.
    """

    point: Point
    gain: Array
    metric: Metric
    steps: Array
    review: Review
    anderson: Anderson | None


class Auto(Solver):
    """ADMM that arranges and tunes itself. It converges for any number of blocks.

    The blocks form two groups. A block's step is exact where its function and operators allow,
    and linearised otherwise. Between tests of the residuals, each constraint's penalty follows
    the movement of the iterates, and safeguarded Anderson acceleration extrapolates them.

    Args:
        accelerate: Whether to extrapolate. By default, unless the problem is very large.
    """

    accelerate: bool | None = eqx.field(static=True, default=None, kw_only=True)
    merges_sets = True
    inexact = True

    def init(self, form: StandardForm, start: State) -> State:
        splitting = Splitting.of(form)
        state = splitting.lift(form, start)
        metric = splitting.metric(state.penalty)
        point = splitting.point_of(state.x, state.dual, metric, splitting.linearised)
        steps = jnp.zeros((), jnp.int32)
        anderson = None
        if self._accelerates(form):
            anderson = Anderson.at(splitting.whiten(point, metric), MEMORY)
        review = Review(state.x, state.dual, steps + 2)
        extra = Extra(point, jnp.zeros((), form.dtype), metric, steps, review, anderson)
        return _lean(state.replace(extra=extra, setup=splitting))

    def step(self, form: StandardForm, state: State) -> State:
        splitting, extra = state.setup, state.extra
        state = _whole(state)
        point = trees.add(extra.point, splitting.residual(state.x, extra.point), extra.gain)
        state = splitting.sweep(state, point, extra.metric)
        gain = jnp.full_like(extra.gain, RELAXATION)
        return _lean(
            state.replace(extra=extra._replace(point=point, gain=gain, steps=extra.steps + 1))
        )

    def adapt(self, form: StandardForm, state: State, residuals: Residuals) -> State:
        splitting, extra, x = state.setup, state.extra, _whole(state).x
        swept, metric = extra.point, extra.metric
        if extra.anderson is not None:
            image = trees.add(swept, splitting.residual(x, swept), extra.gain)
            anderson = extra.anderson.propose(splitting.whiten(image, metric))
            anderson = anderson._replace(count=jnp.where(extra.steps > 0, anderson.count, 0))
            point = splitting.colour(anderson.start, image, metric)
            extra = extra._replace(point=point, gain=jnp.zeros_like(extra.gain), anderson=anderson)

        def review(value: tuple[Array, Extra]) -> tuple[Array, Extra]:
            penalty, extra = value
            dual = splitting.multipliers(x, swept, metric)[0]
            due = (extra.steps * INTERVAL_GROWTH).astype(jnp.int32) + 2
            now = Review(x, dual, due)
            revised = follow_movement(splitting, penalty, extra.review, now, residuals)
            changed = _with_penalty(splitting, extra, revised, dual)
            return revised, trees.select((revised != penalty).any(), changed, extra)._replace(
                review=now
            )

        penalty, extra = rarely(extra.steps >= extra.review.due, review, (state.penalty, extra))
        return state.replace(penalty=penalty, extra=extra)

    def iterate(self, form: StandardForm, state: State) -> State:
        splitting, extra, state = state.setup, state.extra, _whole(state)
        inner, subgradient = splitting.form, dict(state.subgradient)
        *optimal, dual = splitting.multipliers(state.x, extra.point, extra.metric)
        for group in (0, 1):
            for name in splitting.names(group):
                if name in splitting.solved:
                    subgradient[name] = inner.functions[name].gradient(state.x[name])
                elif name not in splitting.linearised:
                    subgradient[name] = -inner.adjoint(name, optimal[group])
        return state.replace(
            x={name: state.x[name] for name in form.blocks},
            dual={name: dual[name] for name in form.constraints},
            subgradient={name: subgradient[name] for name in form.blocks},
            penalty=state.penalty[: len(form.constraints)],
        )

    def check_every(self, form: StandardForm) -> int:
        if any(f.costly for f in form.functions.values()):
            return 2 if self._accelerates(form) else 4
        return 5

    def _accelerates(self, form: StandardForm) -> bool:
        if self.accelerate is not None:
            return self.accelerate
        return sum(like.size for like in form.constraints.values()) <= LARGEST_ACCELERATED


def _with_penalty(splitting: Splitting, extra: Extra, penalty: Array, dual: dict) -> Extra:
    """Change the penalties, and the point with them so that the multipliers stay as they are."""
    old, new = extra.metric, splitting.metric(penalty)
    s = {
        c: s + dual[c] * (1 / new.penalty[c] - 1 / old.penalty[c]) for c, s in extra.point.s.items()
    }
    point, anderson = extra.point._replace(s=s), extra.anderson
    if anderson is not None:
        anderson = anderson.restart(splitting.whiten(point, new))
    return extra._replace(point=point, metric=new, anderson=anderson)


def _recomputed(splitting: Splitting) -> bool:
    """Whether the first group is cheaper to compute again than to write out and read back."""
    stored = {*splitting.linearised, *splitting.solved}
    functions = splitting.form.functions
    return all(
        name not in stored and functions[name].separable and not functions[name].costly
        for name in splitting.names(0)
    )


def _lean(state: State) -> State:
    """Drop whatever follows from the rest: on large problems a step is mostly memory traffic."""
    splitting = state.setup
    dropped = splitting.names(0) if _recomputed(splitting) else []
    kept = set(splitting.linearised) - set(splitting.solved)
    return state.replace(
        x={name: value for name, value in state.x.items() if name not in dropped},
        dual={},
        subgradient={name: value for name, value in state.subgradient.items() if name in kept},
    )


def _whole(state: State) -> State:
    splitting, extra = state.setup, state.extra
    if _recomputed(splitting):
        return splitting.first_half(state, extra.point, extra.metric)
    return state
