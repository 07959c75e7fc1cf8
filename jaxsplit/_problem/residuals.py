"""How far a point is from meeting the optimality conditions."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._linalg import trees
from .._linalg.arrays import eps
from .form import StandardForm, Values

NEGLIGIBLE = 1e-4
"""The share of its natural size below which a vanishing solution or multiplier counts as zero.
Without it a residual that shrinks along with them would never be relatively small."""


class Residuals(NamedTuple):
    """How a point fares.

    Attributes:
        primal, dual: The relative residuals, never less than their rounding errors.
        primal_rounding, dual_rounding: Those errors. A penalty far too small or too large makes
            them large, and could otherwise freeze a wrong point with residuals of zero.
        small: Whether the residuals meet the tolerance.
        magnitude: The larger residual in the problem's natural units, which shows a blow-up.
    """

    primal: Array
    dual: Array
    primal_rounding: Array
    dual_rounding: Array
    small: Array
    magnitude: Array


def measure(
    form: StandardForm, x: Values, dual: Values, subgradient: Values, penalty: Array
) -> Residuals:
    """The residuals of Σ Aᵢ xᵢ = b and of gᵢ + Aᵢ* dual = 0, given subgradients gᵢ ∈ ∂fᵢ(xᵢ).

    Each is relative to the largest of its own terms, in the problem's natural units.
    """
    units, tolerance, unit_roundoff = form.units, form.tolerance, eps(form.dtype)

    images = [form.apply({name: value}) for name, value in x.items()]
    residual = trees.scale(-1, form.b)
    for image in images:
        residual = trees.add(residual, image)
    pulls = {name: form.adjoint(name, dual) for name in x}
    # Scaling comes before squaring, which could leave the range of float32.
    per_constraint = {c: 1 / (unit * units.size) for c, unit in units.constraint.items()}
    per_block = {i: unit / units.slope for i, unit in units.block.items()}
    primal_terms = [trees.multiply(per_constraint, t) for t in (residual, form.b, *images)]
    dual_terms = [
        trees.multiply(per_block, t) for t in (trees.add(subgradient, pulls), subgradient, pulls)
    ]
    primal_norms, dual_norms = trees.norms((primal_terms, dual_terms))

    primal, primal_raw = _total(primal_norms[0]), _plain(primal_norms[0], per_constraint)
    size = jnp.max(jnp.array([_total(term) for term in primal_norms[1:]]))
    floor = jnp.maximum(NEGLIGIBLE, _share(16 * unit_roundoff, tolerance.primal))
    primal_scale = jnp.maximum(size, floor)

    mismatch, dual_raw = _total(dual_norms[0]), _plain(dual_norms[0], per_block)
    slope = jnp.maximum(_total(dual_norms[1]), _total(dual_norms[2]))
    floor = jnp.maximum(1, units.data_slope / units.slope) * _share(
        16 * unit_roundoff, tolerance.dual
    )
    dual_scale = jnp.maximum(slope, jnp.maximum(NEGLIGIBLE, floor))

    # A proximal map sees x + g / penalty, in which the larger term rounds the other.
    natural = jnp.array([units.penalty(name) for name in form.constraints])
    stiffness = jnp.exp(jnp.mean(jnp.log(penalty / natural)))
    primal_rounding = unit_roundoff / 4 * slope / stiffness / primal_scale
    dual_rounding = unit_roundoff / 4 * size * stiffness / dual_scale
    primal_relative = jnp.maximum(primal / primal_scale, primal_rounding)
    dual_relative = jnp.maximum(mismatch / dual_scale, dual_rounding)
    if all(f.is_indicator for f in form.functions.values()):
        # Any feasible point is optimal, with the multiplier zero.
        primal_relative, dual_relative = primal / primal_scale, 0 * dual_relative

    small = ((primal_relative <= tolerance.primal) | (primal_raw < tolerance.absolute)) & (
        (dual_relative <= tolerance.dual) | (dual_raw < tolerance.absolute)
    )
    magnitude = jnp.maximum(primal, mismatch)
    return Residuals(
        primal_relative, dual_relative, primal_rounding, dual_rounding, small, magnitude
    )


def _share(rounding: float, rtol: Array) -> Array:
    """The share of a quantity whose `rtol`-th part is that quantity's rounding error."""
    return jnp.where(rtol > 0, jnp.minimum(1, rounding / rtol), 0)


def _total(norms: Values) -> Array:
    return functools.reduce(jnp.hypot, norms.values())


def _plain(norms: Values, factors: Values) -> Array:
    """The total in the user's units."""
    return _total({name: norm / factors[name] for name, norm in norms.items()})
