"""The norms of the KKT residuals, which steer a solver and say when to try the certificate."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._core import trees
from .._core.arrays import eps
from .._core.products import inner
from ..operators import Scalar
from .form import StandardForm, Values
from .units import Part

NEGLIGIBLE = 1e-4
"""The share of its natural size below which a vanishing solution or multiplier counts as zero.
Without it a residual that shrinks along with them would never be relatively small."""
OWN_SLACK = 10
"""Each of several constraints must also meet this many times the tolerance on its own terms."""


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

    Each is relative to the largest of its own terms, in the problem's natural units. Parts of
    the problem that share no constraint are judged apart. An infinite `penalty` stands for none.
    """
    units, tolerance = form.units, form.tolerance

    images = [form.apply({name: value}) for name, value in x.items()]
    residual = trees.scale(-1, form.b)
    for image in images:
        residual = trees.add(residual, image)
    adjoints = {name: form.adjoint(name, dual) for name in x}
    # Scaling comes before squaring, which could leave the range of float32.
    per_constraint = {c: 1 / (unit * units.size) for c, unit in units.constraint.items()}
    per_block = {i: unit / units.slope for i, unit in units.block.items()}
    primal_terms = [trees.multiply(per_constraint, t) for t in (residual, form.b, *images)]
    dual_terms = [
        trees.multiply(per_block, t)
        for t in (trees.add(subgradient, adjoints), subgradient, adjoints)
    ]
    primal_norms, dual_norms = trees.norms((primal_terms, dual_terms))
    effects = {
        c: inner(dual[c] * (units.constraint[c] / units.slope), primal_terms[0][c])
        for c in form.constraints
        if not any(type(row.get(c)) is Scalar for row in form.operators.values())
    }
    by_part = [_relative(form, p, primal_norms, dual_norms, effects, penalty) for p in units.parts]
    primal, dual_relative, *rounding = (
        functools.reduce(jnp.maximum, n) for n in zip(*by_part, strict=True)
    )

    raw = primal_norms[0], dual_norms[0]
    small = (primal <= tolerance.primal) | (_plain(raw[0], per_constraint) < tolerance.absolute)
    small &= (dual_relative <= tolerance.dual) | (_plain(raw[1], per_block) < tolerance.absolute)
    magnitude = jnp.maximum(_total(primal_norms[0]), _total(dual_norms[0]))
    return Residuals(primal, dual_relative, rounding[0], rounding[1], small, magnitude)


def _relative(
    form: StandardForm,
    part: Part,
    primal_norms: list[Values],
    dual_norms: list[Values],
    effects: Values,
    penalty: Array,
) -> tuple[Array, Array, Array, Array]:
    """One part's relative residuals and their rounding errors.

    The first of each list of norms is the residual, and the rest are its terms. `effects` is
    ⟨dual, residual⟩, the error that a residual leaves in the objective. Ill-conditioned operators
    magnify it, as the multiplier is then far larger than A* dual.
    """
    unit_roundoff, tolerance = eps(form.dtype), form.tolerance
    residual, *terms = (_total({c: n[c] for c in part.constraints}) for n in primal_norms)
    size = functools.reduce(jnp.maximum, terms)
    noise = part.size * _share(16 * unit_roundoff, tolerance.primal)
    primal_scale = jnp.maximum(size, jnp.maximum(NEGLIGIBLE * part.size, noise))
    primal = residual / primal_scale
    for name in part.constraints if len(part.constraints) > 1 else ():
        own, target, *images = (norms[name] for norms in primal_norms)
        least = jnp.where(target > 0, target, primal_scale / OWN_SLACK**2)
        noise = size * _share(16 * unit_roundoff, OWN_SLACK * tolerance.primal)
        primal = jnp.maximum(
            primal, own / functools.reduce(jnp.maximum, [least, noise, *images]) / OWN_SLACK
        )

    mismatch, *terms = (_total({i: n[i] for i in part.blocks}) for n in dual_norms)
    slope = jnp.maximum(*terms)
    noise = jnp.maximum(part.slope, part.data_slope) * _share(16 * unit_roundoff, tolerance.dual)
    dual_scale = jnp.maximum(slope, jnp.maximum(NEGLIGIBLE * part.slope, noise))

    # A proximal map sees x + g / penalty, in which the larger term rounds the other.
    penalties = dict(
        zip(form.constraints, jnp.broadcast_to(penalty, len(form.constraints)), strict=True)
    )
    ratios = [penalties[name] / form.units.penalty(name) for name in part.constraints]
    stiffness = ratios[0] if len(ratios) == 1 else jnp.exp(jnp.mean(jnp.log(jnp.array(ratios))))
    least = jnp.asarray(unit_roundoff / 4, form.dtype)
    rounding = least * slope / stiffness / primal_scale, least * size * stiffness / dual_scale
    rounding = trees.select(~jnp.isinf(stiffness), rounding, (least, least))
    if all(form.functions[name].is_indicator for name in part.blocks):
        # Any feasible point is optimal, with the multiplier zero.
        return primal, 0 * mismatch, *rounding
    if errors := [jnp.abs(effects[name]) for name in part.constraints if name in effects]:
        primal = jnp.maximum(primal, sum(errors) / primal_scale / dual_scale)
    return (
        jnp.maximum(primal, rounding[0]),
        jnp.maximum(mismatch / dual_scale, rounding[1]),
        *rounding,
    )


def _share(rounding: float, rtol: Array) -> Array:
    """The share of a quantity whose `rtol`-th part is that quantity's rounding error."""
    return jnp.where(rtol > 0, jnp.minimum(1, rounding / rtol), 0)


def _total(norms: Values) -> Array:
    """In natural units no square leaves the range of float32."""
    first, *others = norms.values()
    return jnp.sqrt(sum((n * n for n in others), first * first)) if others else first


def _plain(norms: Values, factors: Values) -> Array:
    """The total in the user's units."""
    return functools.reduce(jnp.hypot, (norm / factors[name] for name, norm in norms.items()))
