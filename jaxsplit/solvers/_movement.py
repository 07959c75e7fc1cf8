"""A penalty rule: follow the ratio of the multiplier's movement to the blocks'."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._linalg import trees
from .._linalg.arrays import eps
from .._linalg.products import norm, safe_divide
from .._problem.form import Values
from .._problem.residuals import Residuals
from ._splitting import Splitting

INTERVAL_GROWTH = 1.4
"""Reviews come at this ratio of steps, so that the penalty settles and convergence holds."""
LARGEST_CHANGE = 10.0
SMALLEST_CHANGE = 1.2
"""A change clears the memory of the acceleration, which a smaller one does not repay."""
RANGE = 1e8
"""How far a penalty may stray from its natural value."""


class Review(NamedTuple):
    """The blocks and multipliers at the last review, and the step at which the next is due."""

    x: Values
    dual: Values
    due: Array


def follow_movement(
    splitting: Splitting, penalty: Array, last: Review, now: Review, residuals: Residuals
) -> Array:
    """Move each penalty halfway, in logarithm, to ‖Δdual‖ / ‖Δprimal‖ since the last review.

    That ratio minimises the distance left to travel, in the norm in which ADMM contracts.
    """
    form = splitting.form
    changes = []
    for name, value in zip(form.constraints, penalty, strict=True):
        primal = _movement(splitting, name, trees.subtract(now.x, last.x))
        dual = norm((now.dual[name] - last.dual[name]) / value)
        noise = eps(form.dtype) * (_movement(splitting, name, now.x) + norm(now.dual[name] / value))
        changes.append(jnp.log(safe_divide(dual + noise, primal + noise, 1)) / 2)
    change = jnp.clip(jnp.array(changes), -jnp.log(LARGEST_CHANGE), jnp.log(LARGEST_CHANGE))
    free = jnp.array([name not in splitting.stiff for name in form.constraints])
    change = jnp.where(free, change, safe_divide(jnp.sum(change, where=free), free.sum()))
    change = jnp.exp(jnp.where(jnp.abs(change).max() > jnp.log(SMALLEST_CHANGE), change, 0))

    # Past these limits, rounding alone would keep a residual above its tolerance.
    tolerance = form.tolerance
    most = jnp.where(tolerance.dual > 0, tolerance.dual / (2 * residuals.dual_rounding), jnp.inf)
    least = jnp.where(tolerance.primal > 0, 2 * residuals.primal_rounding / tolerance.primal, 0)
    middle = jnp.sqrt(most * least)
    change = jnp.clip(change, jnp.fmin(least, middle), jnp.fmax(most, middle))
    natural = splitting.natural_penalty()
    revised = jnp.clip(penalty * change, natural / RANGE, natural * RANGE)
    return jnp.where(jnp.isfinite(revised), revised, penalty).astype(penalty.dtype)


def _movement(splitting: Splitting, constraint: str, x: Values) -> Array:
    """The size of `x` as a constraint's penalty weighs it, on average over the groups."""
    form, squares = splitting.form, []
    for group in (0, 1):
        parts = [
            form.norms[name][constraint] * x[name]
            if name in splitting.linearised and name not in splitting.solved
            else form.operators[name][constraint].apply(x[name])
            for name in splitting.names(group)
            if constraint in form.operators[name]
        ]
        if parts:
            squares.append(splitting.crowding(group)[constraint] * trees.inner(parts, parts))
    return jnp.sqrt(sum(squares) / len(squares))
