"""The certificate of convergence: the KKT conditions and the duality gap, in the stated problem.

It takes the x and the dual that would be returned. For any subgradient gᵢ of fᵢ at a point zᵢ, and
with eᵢ = gᵢ + Aᵢ* dual,

    f(x) − f* ≤ Σ [fᵢ(xᵢ) − fᵢ(zᵢ) − ⟨gᵢ, xᵢ − zᵢ⟩ + ⟨eᵢ, xᵢ − xᵢ*⟩] − ⟨dual, Ax − b⟩.

A long proximal step from xᵢ against Aᵢ* dual gives such a pair. Wherever the conjugate of fᵢ is
finite, that makes eᵢ vanish and the bracket the Fenchel-Young gap, so the sum is the duality gap.
What remains of eᵢ is charged as if each entry of x were wrong by its own size; or, for the
`ESTIMATED` structures, as if x were wrong by the same share as its subgradient.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._core.arrays import Like, eps, real_dtype
from .._core.batching import batched_cond
from .._core.products import abs2, inner, overlaps, safe_divide
from .._core.reductions import greatest, least, sums
from .._linalg.probes import probe
from ..functions._base import Function
from ..operators._base import holds_operator
from .form import StandardForm, StatedForm, Values
from .tolerances import ESTIMATED
from .units import Part

LONG_STEP = 1e3
"""In natural units. The rounding of a longer step would show in float32."""
VANISHING_ROW, VANISHING_GRADIENT = 1e-7, 1e-4
"""One whose terms all vanish is held as if they were this share of typical ones."""
ROUNDED_ZERO = 1 / 256
"""An objective this far under its resolution is what rounding the data leaves of zero."""
LEVEL, LEVEL_SHARE = 8, (1e-4, 1 / 64)
"""Entries this many times their variation lie on a level. Beside one, zero is resolved more
finely, by up to these factors in float64 and float32."""
GUESSED_SHARE = 0.5
"""Where all entries vanish only the natural size is left, which is a guess and is taken low."""
FEW_ROWS = 1000
"""Even where the error is estimated, a matrix this small can afford to have each row held."""
NOISE_MARGIN = 8
"""One probe gives the rounding of an entry of a gradient only to within this factor."""
SEPARATION_MARGIN = 1.7
"""Adding a separation's residual to one of its parts moves the objective further than its error
is, and that too must stay within the tolerance."""
SAMPLE = 4096
"""About this many entries of a larger array give its typical size."""


class Frame(NamedTuple):
    """The units and the origin in which entries are compared. No residual is taken from it."""

    columns: Values
    rows: Values
    offsets: Values


class _Block(NamedTuple):
    """What the certificate knows of one block.

    Attributes:
        x, own: The value that is returned, and the solver's.
        subgradient: The solver's, at `own`.
        adjoint, terms: A* dual, and |A|* |dual| or None.
        unit, reach: The natural unit of each entry, and its distance from its offset.
        size, slope: The least that a typical entry of x / unit and of adjoint·unit can be.
    """

    f: Function
    x: Array
    own: Array
    subgradient: Array
    adjoint: Array
    terms: Array | None
    unit: Array
    reach: Array
    size: Array
    slope: Array


def excess(
    stated: StatedForm,
    form: StandardForm,
    frame: Frame,
    point: tuple[Values, Values, Values],
    carry: dict[str, Any] | None,
    constant: ArrayLike,
    probing: Array | None = None,
) -> Array:
    """The largest ratio of an error to what is allowed. Up to one passes, and NaN does not.

    Args:
        form: The presolved problem, for its tolerances and scaling.
        point: The solver's blocks, multipliers and subgradients, in the stated problem.
        constant: What the objective has besides the functions.
        probing: Whether to probe what rounding does, which can only excuse errors; None for yes.
    """
    own, dual, subgradient = point
    x, (objective_rtol, row_rtol, gradient_rtol) = (
        stated.reported(own),
        form.tolerance.of_certificate(),
    )
    residual, costs = stated.residual(x), stated.costs(x, carry)
    estimated = form.structure in ESTIMATED
    ratios, gap, cancelling, zero = [], 0.0, 0.0, 0.0
    for part in form.units.parts:
        blocks = {i: _block(stated, form, frame, part, i, x, point) for i in part.blocks}
        rows, effect = _feasibility(
            stated, form, frame, part, x, residual, dual, row_rtol, estimated
        )
        ratios += rows
        for i, block in blocks.items():
            if i in dict(stated.layout.reported) and not block.f.full_domain:
                # The returned value must also be near one that lies in this function's domain.
                sizes = jnp.maximum(jnp.abs(block.x), jnp.abs(block.own)) / block.unit
                apart = jnp.abs(block.x - block.own) / block.unit
                ratios.append(_entrywise(apart, sizes, row_rtol, block.size, 1.0))
        if all(block.f.is_indicator for block in blocks.values()):
            continue  # Any feasible point is optimal.
        gap += effect
        for i, block in blocks.items():
            costly, floor = form.functions[i].costly, part.data_slope / part.slope * block.slope
            error, mismatch, g = _block_gap(
                block, costs[i], costly, i in stated.layout.moved, floor, form, probing
            )
            gap += error
            if not estimated:
                terms = jnp.abs(block.adjoint) if block.terms is None else block.terms
                terms = jnp.maximum(terms, jnp.abs(g)) * block.unit
                share = 1.0 if block.terms is None or block.f.smooth else VANISHING_GRADIENT
                ratios.append(
                    _entrywise(mismatch * block.unit, terms, gradient_rtol, block.slope, share)
                )
            if block.f.bounded_below is not True:
                cancelling += jnp.abs(costs[i]) + inner(jnp.abs(g), jnp.abs(block.x)) * (
                    block.f.bounded_below is False
                )
            zero += _resolved(block, costs[i], costly, _fineness(blocks, form.dtype), probing)

    total = jnp.asarray(sum(costs.values()))
    size = jnp.minimum(jnp.abs(total), jnp.abs(total + constant))
    if barriers := [
        w * stated.blocks[i].size ** 0.5
        for i, f in stated.functions.items()
        for w in f._barrier_weights()
    ]:
        size = jnp.minimum(size, sum(barriers))  # Units add any constant to a log determinant.
    cancelling = jnp.maximum(cancelling, jnp.minimum(jnp.abs(constant), jnp.abs(total)))
    allowed = jnp.maximum(objective_rtol * size, resolution(form.dtype) * cancelling)
    # An optimum of zero has no relative error, and a sum of losses is then its own bound.
    losses = all(f.bounded_below is not False for f in stated.functions.values())
    settled = (jnp.abs(total) <= zero) & (losses | (gap <= zero))
    if not estimated:  # A gap well under the objective shows that the optimum is not zero.
        settled &= (2 * gap >= jnp.abs(total)) | (jnp.abs(total) <= ROUNDED_ZERO * zero)
    settled |= jnp.isinf(objective_rtol)
    gap *= SEPARATION_MARGIN if form.structure == "separation" else 1
    ratios.append(jnp.where(settled, 0, _ratio(gap, allowed) + 0 * total))
    return greatest(ratios)


def resolution(dtype: np.dtype) -> float:
    """The share of its terms to which a value can be resolved at a fair cost."""
    return max(1e-8, 64 * eps(dtype))


def _block(
    stated: StatedForm,
    form: StandardForm,
    frame: Frame,
    part: Part,
    name: str,
    x: Values,
    point: tuple,
) -> _Block:
    (own, dual, subgradient), units, root = point, form.units, x[name].size ** 0.5
    absolute = {c: A._absolute() for c, A in stated.operators[name].items()}
    terms = [A.adjoint(jnp.abs(dual[c])) for c, A in absolute.items() if A is not None]
    return _Block(
        stated.functions[name],
        x[name],
        own[name],
        subgradient[name],
        stated.adjoint(name, dual),
        sum(terms[1:], terms[0]) if all(absolute.values()) else None,
        units.block[name] * frame.columns.get(name, 1),
        jnp.abs(x[name] - frame.offsets.get(name, 0)),
        units.size * part.size / root,
        units.slope * part.slope / root,
    )


def _feasibility(
    stated: StatedForm,
    form: StandardForm,
    frame: Frame,
    part: Part,
    x: Values,
    residual: Values,
    dual: Values,
    rtol: Array,
    estimated: bool,
) -> tuple[list[Array], Array]:
    """Each constraint's worst row against what it is allowed, and their effect on the objective."""
    ratios, effect, units = [], jnp.zeros((), form.dtype), form.units
    for c in part.constraints:
        target = jnp.abs(stated.b[c])
        small = form.structure != "imaging" and target.size <= FEW_ROWS
        explicit = not estimated or (
            small and holds_operator([row.get(c) for row in stated.operators.values()])
        )
        at_hand = explicit
        terms = target
        for i in (i for i in part.blocks if c in stated.operators[i]):
            A = stated.operators[i][c]
            absolute = A._absolute() if at_hand else None
            explicit &= absolute is not None
            terms = jnp.maximum(
                terms, jnp.abs(A.apply(x[i])) if absolute is None else absolute.apply(jnp.abs(x[i]))
            )
        weight = frame.rows.get(c, 1) / units.constraint[c]
        miss = jnp.maximum(jnp.abs(residual[c]) - form.tolerance.absolute, 0)
        # A pixel or a coefficient has no size of its own, but a row with a right-hand side has.
        share = jnp.where(target > 0, 0, VANISHING_ROW) if explicit else 1.0
        natural = units.size * part.size / target.size**0.5
        ratios.append(_entrywise(miss * weight, terms * weight, rtol, natural, share))
        if estimated:
            effect += jnp.abs(inner(dual[c], residual[c] * (miss > 0)))
        elif c in dict(stated.layout.derived).values():
            # This row has no residual, but its rounding reaches the objective unseen.
            missed, squares = sums(jnp.abs(dual[c]) * miss, abs2(dual[c] * terms))
            effect += missed + eps(form.dtype) / 2 * jnp.sqrt(squares)
        else:
            effect += inner(jnp.abs(dual[c]), miss)
    return ratios, effect


def _block_gap(
    block: _Block,
    cost: Array,
    costly: bool,
    moved: bool,
    floor: Array,
    form: StandardForm,
    probing: Array | None,
) -> tuple[Array, Array, Array]:
    """A block's share of the gap, its entries of |g + A* dual| beyond rounding, and that g."""
    f, x, p, unit = block.f, block.x, block.adjoint, block.unit
    g, rounding, error = block.subgradient, 8 * eps(x.dtype), 0.0
    noise = (
        rounding * (jnp.abs(p) if block.terms is None else block.terms) + form.tolerance.absolute
    )
    curvature, estimated = 0.0, form.structure in ESTIMATED
    if f.smooth and estimated:
        g = f.gradient(x)
    elif f.smooth:
        # The last digits of x move the gradient, and the objective only by the square of that.
        nudge = x * _signs(x)
        g = f.gradient(x)
        change = _probed(probing, lambda: jax.jvp(f.gradient, (x,), (nudge,))[1], 0 * x)
        bend, moves, changes = sums(
            overlaps(change, nudge), abs2(nudge / unit), abs2(change * unit)
        )
        curvature, spread = safe_divide(jnp.abs(bend), moves), jnp.sqrt(changes / x.size)
        noise += rounding * jnp.maximum(jnp.abs(change), jnp.maximum(spread, floor) / unit)
    mismatch = jnp.maximum(jnp.abs(g + p) - (NOISE_MARGIN if f.smooth else 1) * noise, 0)
    if f.smooth and (costly or not f.separable):
        # The solver's copy is only a guess of a good z. Stiff directions favour it over x.
        near = f.gradient(block.own) if moved else g
        e = jnp.sign(near + p) * jnp.maximum(jnp.abs(near + p) - noise, 0)
        # What may be rounding is charged by the curvature, unless x is too flat or small for that.
        rest = near + p - e
        squares, apart = sums(abs2(rest * unit), overlaps(g - near, x - block.own))
        error = apart / 2 + jnp.minimum(safe_divide(squares, curvature), _at_worst(block, rest))
    elif costly:  # One more decomposition would cost as much as many steps.
        e = g + p
        error = cost - f.cost(block.own) - inner(g, x - block.own) if moved else 0.0
    else:
        scale = unit if f.separable else jnp.ones((), noise.dtype)
        means = (1, 1) if f.separable else (jnp.mean(unit), jnp.mean(1 / unit))
        size, slope = _norms(x / scale, p * scale)
        size = jnp.maximum(size, block.size * means[0] * x.size**0.5)
        slope = jnp.maximum(slope, block.slope * means[1] * x.size**0.5)
        # A projection from afar leaves a set by its rounding, unless it acts entry by entry.
        step = (LONG_STEP if f.separable or f.full_domain else 1) * size / slope * scale**2
        z = f.prox(x - step * p, step)
        e = (x - z) / step
        error = cost - f.cost(z) - inner(e - p, x - z)
    if estimated:
        squares, value = sums([abs2(v * unit) for v in (e, g, p)], overlaps(p, x))
        share = safe_divide(squares[0], greatest(squares[1:]))
        return jnp.abs(error) + share * jnp.abs(value), mismatch, g
    e = jnp.maximum(jnp.abs(e) - form.tolerance.absolute, 0)
    return jnp.abs(error) + _at_worst(block, e), mismatch, g


def _at_worst(block: _Block, e: Array) -> Array:
    """⟨e, x − x*⟩, if each entry of x is wrong by its own size and by a typical one."""
    typical = _typical(block.reach / block.unit, block.reach > 0, block.size)
    own, squares = sums(jnp.abs(e) * block.reach, abs2(e * block.unit))
    return own + typical * jnp.sqrt(squares)


def _norms(*arrays: Array) -> list[Array]:
    return list(map(jnp.sqrt, sums(*map(abs2, arrays))))


def _fineness(blocks: dict[str, _Block], dtype: np.dtype) -> Array:
    """Data on a high level are no exact fit just because they vary in their last digits alone."""
    own = [b.x for b in blocks.values() if b.f.separable and b.f.smooth and b.x.size > 1]
    own += [fit[1] for b in blocks.values() if (fit := b.f._least_squares()) and fit[1].size > 1]
    shares = [LEVEL * safe_divide(*_norms(x - x.mean(), x), otherwise=1) for x in own]
    return jnp.maximum(least([np.ones((), dtype), *shares]), LEVEL_SHARE[int(dtype == np.float32)])


def _probed(probing: Array | None, probe: Callable[[], Array], otherwise: Array) -> Array:
    return probe() if probing is None else batched_cond(probing, lambda _: probe(), otherwise)


def _resolved(
    block: _Block, cost: Array, costly: bool, share: Array, probing: Array | None
) -> Array | float:
    """How much a block's cost changes with the last digits of x."""
    if block.f.is_indicator or (costly and not block.f.smooth):
        return 0.0
    move = share * resolution(cost.dtype) * (block.reach + block.size * block.unit)
    move += eps(cost.dtype) * jnp.abs(block.x)
    moved = _probed(probing, lambda: block.f.cost(block.x + move * _signs(block.x)), cost)
    return jnp.nan_to_num(jnp.abs(moved - cost), posinf=0)


def _signs(x: Array) -> Array:
    return jnp.where(probe(Like(x.shape, real_dtype(x.dtype))) > 0, 1, -1).astype(x.dtype)


def _entrywise(errors: Array, terms: Array, rtol: Array, natural: Array, share: ArrayLike) -> Array:
    """The worst ratio of an error to `rtol` times its own terms, or `share` of typical terms."""
    typical = _typical(terms, (terms > 0) & (errors <= rtol * terms), natural * GUESSED_SHARE)
    floor = jnp.maximum(rtol * share, 4 * eps(terms.dtype)) * typical + 1e-12 * natural
    return jnp.where(jnp.isinf(rtol), 0, _ratio(errors, jnp.maximum(rtol * terms, floor)).max())


def _typical(sizes: Array, counted: Array, otherwise: Array) -> Array:
    """A geometric mean, which no large entry can own."""
    stride = sizes.size // SAMPLE | 1
    sizes, counted = sizes.ravel()[::stride], counted.ravel()[::stride]
    logs, count = sums(jnp.log(jnp.where(counted, sizes, 1)), counted)
    return jnp.where(count > 0, jnp.exp(logs / jnp.maximum(count, 1)), otherwise)


def _ratio(error: ArrayLike, allowed: Array) -> Array:
    return jnp.where(error == 0, 0, error / allowed)
