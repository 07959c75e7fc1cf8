"""Further Douglas-Rachford steps, which settle the active set that a derivative depends on.

Residuals are relative to the largest term of a constraint. Where that dwarfs the others, as with an
offset or a dominant singular value, they are small long before the support of the others is final.
An entry that is still on its way to a kink meets almost no curvature, and a few such entries can
outweigh the rest of a gradient.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core import trees
from .._core.products import safe_divide
from .._problem.form import StandardForm, Values
from ..solvers._auto.constants import RELAXATION
from ..solvers._auto.douglas_rachford import Point, Splitting
from ..solvers._base import State

PENALTIES = np.geomspace(100, 0.1, 7)
"""Each penalty damps the modes whose curvature is near it, as in an ADI iteration. These multiples
of ‖dual‖ / ‖sparse term‖ settle the multiplier first, and the flattest directions last."""
DOMINANT = 120
"""The steps are taken from this `Terms.contrast`. Video, whose noise is about 1% of its brightness,
has under 90, and there they move a gradient by only a few percent."""
SETTLED = 1e-4
"""Nor are they taken if the tolerance is this tight even beside a typical sparse entry."""
STEPS_PER_STEP, FEWEST, MOST = 2, 98, 252
"""As a multiple of the solve's steps, within limits. Fewer unsettle more than they settle."""


class Terms(NamedTuple):
    """For each constraint, how its largest term Aᵢxᵢ compares with its smallest sparse one.

    Attributes:
        largest, sparse: Their norms. With no sparse term, or one of zero, both are the largest.
        contrast: The root mean square of the first, over the geometric mean of the second's nonzero
            entries. Unlike a norm, that mean shows how near they lie to their kinks.
    """

    largest: Array
    sparse: Array
    contrast: Array

    @classmethod
    def of(cls, form: StandardForm, x: Values) -> "Terms":
        def compare(c: str) -> Array:
            terms = {i: row[c].apply(x[i]) for i, row in form.operators.items() if c in row}
            norms = trees.norms(terms)
            largest = jnp.array(list(norms.values())).max()
            found = jnp.array([largest, largest, 0])
            for i in (i for i in _sparse_blocks(form) if i in terms):
                entries = safe_divide(jnp.abs(terms[i]), largest / terms[i].size ** 0.5)
                logs = jnp.log(jnp.where(entries > 0, entries, 1))
                count = jnp.maximum(jnp.sum(entries > 0, dtype=form.dtype), 1)
                own = jnp.array([largest, norms[i], jnp.exp(-logs.sum() / count)])
                found = jnp.where((norms[i] > 0) & (norms[i] <= found[1]), own, found)
            return found

        return cls(*jnp.stack([compare(c) for c in form.constraints], axis=1))


def _sparse_blocks(form: StandardForm) -> list[str]:
    return [i for i, f in form.functions.items() if f.separable and not f.smooth]


def may_need_refining(form: StandardForm) -> bool:
    """Whether a sparse term stands beside a spectral one, which is flat along its large values."""
    spectral = form.structure in ("spectral", "separation")
    return spectral and not form.layout.composite and bool(_sparse_blocks(form))


def refine(
    form: StandardForm, splitting: Splitting, x: Values, dual: Values, steps: Array, allowed: Array
) -> tuple[Values, Values, Array]:
    """The solution of a solve of `steps` steps, refined if it needs that; and whether it was.

    It keeps the derivatives of `x` and `dual`, for higher orders.
    """
    given = x, dual
    form, splitting, x, dual = trees.stop_gradient((form, splitting, x, dual))
    terms, tolerances = Terms.of(form, x), jnp.array([form.tolerance.primal, form.tolerance.dual])
    contrast = terms.contrast.max()
    wanted = allowed & (contrast > DOMINANT) & (contrast * tolerances.max() > SETTLED)
    each = jnp.clip(STEPS_PER_STEP * steps, FEWEST, MOST) // len(PENALTIES)

    penalty = safe_divide(jnp.array([trees.norm(dual[c]) for c in form.constraints]), terms.sparse)
    penalty = jnp.where(penalty > 0, penalty, form.natural_penalties())
    accuracy = jnp.maximum(tolerances.min() / 10, form.full_accuracy)
    start = State.zero(form).replace(x=x, dual=dual, penalty=penalty, accuracy=accuracy)
    start = splitting.lift(form, start)
    splitting = splitting.over(trees.replace(form, differentiated=False))

    def stage(index: Array, state: State) -> State:
        metric = splitting.metric(start.penalty * jnp.asarray(PENALTIES, form.dtype)[index])

        def step(_: Array, last: tuple[State, Point, Point]) -> tuple[State, Point, Point]:
            state, _, point = last
            state = splitting.sweep(state, point, metric)
            return state, point, trees.add(point, splitting.residual(state.x, point), RELAXATION)

        point = splitting.point_of(state.x, state.dual, metric, splitting.linearised)
        state, point, _ = lax.fori_loop(0, jnp.where(wanted, each, 0), step, (state, point, point))
        return state.replace(dual=splitting.multipliers(state.x, point, metric)[1])

    end = lax.fori_loop(0, jnp.where(wanted, len(PENALTIES), 0), stage, start)
    change = {i: end.x[i] - x[i] for i in x}, {c: end.dual[c] - dual[c] for c in dual}
    return *trees.add(given, change), wanted
