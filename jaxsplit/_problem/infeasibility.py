"""Certificates of infeasibility and of unboundedness.

If there is none, the iterates of a splitting method drift along a direction that shows it (Banjac,
Goulart, Stellato and Boyd 2019). The drift is only a candidate. It is checked against the data,
and passes only if a change in their last digits would make the proof exact.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core import trees
from .._core.arrays import eps
from .._core.products import abs2, overlaps, safe_divide
from .._core.reductions import greatest, maxima, sums
from .._linalg.cancellation import negligible, resolution, with_terms
from ..functions._defaults import Ray
from ..operators import Scalar
from .form import StandardForm, Values

MARGIN = 10
"""How many times a proof's inequality must outweigh what was rounded away in it."""
NEARLY = 1e-4
LEAST_ROUNDING = 1e-13
"""The share of a far point's norm that may reach rows in which its large entries have no part."""


def may_be_infeasible(form: StandardForm) -> bool:
    """False if each constraint in turn has a free block that can make up any shortfall."""
    left = set(form.constraints)

    def absorbed(block: str) -> set[str]:
        own = left & set(form.operators[block])
        onto = len(own) == 1 and type(form.operators[block][min(own)]) is Scalar
        return own if onto and form.functions[block].full_domain else set()

    while met := set().union(*map(absorbed, form.blocks)):
        left -= met
    return bool(left)


def may_be_unbounded(form: StandardForm) -> bool:
    return not all(f.bounded_below for f in form.functions.values())


def proves_infeasible(form: StandardForm, y: Values, x: Values) -> Array:
    """Whether Re⟨y, Σ Aᵢ xᵢ − b⟩ is positive all over the domains. `x` is the last iterate."""
    units, b = form.units, form.b
    y = _normalised(y, units.constraint)
    adjoints, terms = with_terms(lambda y: {i: -form.adjoint(i, y) for i in x}, y)
    sizes = {i: jnp.maximum(n, units.size * units.block[i]) for i, n in trees.norms(x).items()}
    rays = {i: Ray(*form.functions[i].domain_support(adjoints[i], sizes[i])) for i in x}
    leaks = {i: adjoints[i] - rays[i].direction for i in x}
    signed, *others = sums([overlaps(y[c], b[c]) for c in y], *_sizes(y, b), *_sizes(terms, x))
    gap = -sum(signed) - sum(ray.bound for ray in rays.values())
    total = sum(others) + sum(jnp.abs(ray.bound) for ray in rays.values())
    return negligible(leaks, terms) & (gap > MARGIN * resolution(form.dtype) * total)


def proves_unbounded(
    form: StandardForm, d: Values, dual: Values, subgradient: Values
) -> tuple[Array, Values]:
    """Whether the objective falls for ever along a ray near `d` that changes no constraint.

    Returns:
        That, and the ray.
    """
    units = form.units
    d = _normalised(d, {i: 1 / unit for i, unit in units.block.items()})
    rays = {
        i: Ray(*form.functions[i].recession_function(d[i], units.slope / units.block[i])) for i in d
    }
    d = {i: ray.direction for i, ray in rays.items()}
    image, terms = with_terms(form.apply, d)
    fall = -sum(ray.bound for ray in rays.values())
    total = sum(sums(*_sizes(subgradient, d), *_sizes(terms, dual))) + units.slope
    return negligible(image, terms) & (fall > MARGIN * resolution(form.dtype) * total), d


def is_feasible(form: StandardForm, x: Values, ray: Values) -> Array:
    """Whether `x` meets the constraints as well as a point so far out can.

    One block may lag behind the others along the `ray`. Each stays in its domain however far it
    goes on, and one going back is the same to the constraints as the others going on.
    """
    units, flags, rounding = form.units, [], max(LEAST_ROUNDING, 4 * eps(form.dtype))
    residuals, own_terms = form.residual(x), with_terms(form.apply, x)[1]
    for name in list(x)[1:]:
        image = form.apply({name: ray[name]})
        along, squares = sums(
            [overlaps(image[c], residuals[c]) for c in image], [abs2(v) for v in image.values()]
        )
        residuals = trees.add(residuals, image, -safe_divide(sum(along), sum(squares)))
    misses = {
        name: jnp.maximum(jnp.abs(residual) - resolution(np.float64) * own_terms[name], 0)
        for name, residual in residuals.items()
    }
    sizes, misses = trees.norms((x, misses))
    for name, miss in misses.items():
        terms = sum(form.norms[i][name] * sizes[i] for i in x if name in form.norms[i])
        flags.append(miss <= NEARLY * units.size * units.constraint[name] + rounding * terms)
    return jnp.array(flags).all()


def _normalised(v: Values, factors: Values) -> Values:
    """`v` with a largest entry of one after `factors`, and zeros for those lost beside it."""
    sizes = {name: jnp.abs(part) * factors[name] for name, part in v.items()}
    top = greatest(maxima(*sizes.values()))
    top = jnp.where(jnp.isfinite(top), top, 0)
    kept = {name: (size > resolution(top.dtype) * top) & (top > 0) for name, size in sizes.items()}
    return {name: jnp.where(kept[name], safe_divide(part, top), 0) for name, part in v.items()}


def _sizes(a: Values, b: Values) -> list[Array]:
    """Those of the terms of ⟨a, b⟩."""
    return [jnp.abs(a[name]) * jnp.abs(b[name]) for name in a]
