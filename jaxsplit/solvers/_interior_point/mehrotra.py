"""Mehrotra's predictor-corrector step, regularised as in the proximal method of multipliers.

With σ = 1 for a lower bound of z and −1 for an upper one, the optimality conditions are

    P u + q + Gᵀz = 0        G u − h − softness·z + Σ σ·slack = 0        slack · room = 0

where room = σ·(z − bound) and the slacks are positive. The proximal terms are centred on the
current point, so they change each step and no solution (Schwan, Jiang, Kuhn and Jones 2023).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..._core import trees
from ..._core.arrays import eps
from ..._core.batching import batched_cond
from ..._core.products import inner, safe_divide
from ..._core.reductions import greatest, sums_and_maxima
from . import constants
from .constants import pick
from .program import Data, Program, largest, rms


class Point(NamedTuple):
    """An iterate, or a move. Where there is no bound, `room` is one and `slack` zero."""

    u: Array
    z: Array
    room: Array
    slack: Array


class Iterate(NamedTuple):
    """A point, and what is known of it.

    Attributes:
        dual, primal: The residuals of the first two conditions.
        errors: The relative dual residual, primal residual and gap.
        size, slope: A typical entry of u, and of the gradient.
        side: A guess for each z: 1 if it ends at its least, −1 at its greatest, else 0.
        delta, ridge: The floor under δ, and the roundings added to the normal matrix's diagonal.
        drifting: Whether the run has been begun again with short steps, to find a ray.
    """

    point: Point
    dual: Array
    primal: Array
    errors: tuple[Array, Array, Array]
    size: Array
    slope: Array
    side: Array
    delta: Array
    ridge: Array
    drifting: Array

    @property
    def error(self) -> Array:
        return greatest(self.errors)


def first(program: Program, drifting: bool = False) -> Iterate:
    """The point from which `step` takes its first, full Newton step."""
    data, dtype = program.data, program.dtype
    slack = jnp.maximum(data.signs * data.h, 0) + data.size
    point = _inside(
        data, jnp.zeros_like(data.q), data.clip(0 * data.h), slack, data.slope * data.size / slack
    )
    delta, ridge = (
        jnp.asarray(v, dtype) for v in (pick(constants.FIRST_DELTA, dtype), constants.RIDGE)
    )
    return _measured(
        program, point, jnp.zeros_like(data.h), delta, ridge, jnp.array(drifting)
    )._replace(size=data.size, slope=data.slope)


def has_escaped(data: Data, iterate: Iterate) -> Array:
    """Whether the point has gone so far that the problem can hardly have a minimum."""
    return (iterate.size > pick(constants.ESCAPE, data.q.dtype) * data.size) & ~iterate.drifting


def _inside(data: Data, u: Array, z: Array, slack: Array, room: Array) -> Point:
    """The point whose z is about `room` from a lone bound, or well between two."""
    lone = data.bounded & (data.bounded.sum(0) == 1)
    z = jnp.where(lone.any(0), jnp.where(lone, data.bounds + data.signs * room, 0).sum(0), z)
    if len(data.bounds) == 2:
        (least, most), both = data.bounds, data.bounded.all(0)
        margin = jnp.minimum((most - least) / 4, jnp.abs(room).min(0))
        z = jnp.where(both, jnp.clip(z, least + margin, most - margin), z)
        room = jnp.where(both, jnp.maximum(data.signs * (z - data.bounds), margin), room)
    return Point(u, z, jnp.where(data.bounded, room, 1), jnp.where(data.bounded, slack, 0))


def _measured(program: Program, point: Point, *rest: Array) -> Iterate:
    data, (u, z, room, slack) = program.data, point
    curved, image = program.hessian(u), jnp.where(data.fixed, 0, program.apply(u))
    dual = curved + data.q + program.adjoint(z)
    primal = jnp.where(
        data.fixed, 0, image - data.h - data.softness * z + (data.signs * slack).sum(0)
    )
    (squares, terms, gap), worst = sums_and_maxima(
        ([v * v for v in (u, curved, data.q)], [u * curved, u * data.q, z * data.h], room * slack),
        jnp.abs(dual),
    )
    size, *slopes = (jnp.sqrt(square / max(len(u), 1)) for square in squares)
    size = jnp.maximum(size, constants.VANISHING * data.size)
    slope = greatest([*slopes, constants.VANISHING * data.slope])
    if len(data.bounds) == 2:  # The slopes of kinks can balance each other with no quadratic.
        slope = jnp.maximum(slope, rms(z, data.bounded.all(0)))
    gap /= greatest([*map(jnp.abs, terms), size * slope])
    errors = jnp.maximum(worst, 0) / slope, largest(primal / (size + jnp.abs(data.h))), gap
    return Iterate(point, dual, primal, *lax.stop_gradient((errors, size, slope)), *rest)


def step(
    program: Program, old: Iterate, starting: Array, warm: tuple[Array, Array, Array]
) -> Iterate:
    """The next iterate; or the same with a larger ridge, if the factorisation fails.

    Args:
        starting: Whether this is the first step, which only finds a well centred point.
        warm: A guess of u and z for that step to lean on, and its error.
    """
    data, dtype, (*_, room, slack) = program.data, program.dtype, old.point
    count = jnp.maximum(data.bounded.sum(), 1).astype(dtype)
    mu = inner(room, slack) / count
    delta, rho = _regularisation(old, mu, data)
    w = jnp.where(data.fixed, 0, 1 / (data.softness + delta + (slack / room).sum(0)))
    solve = program.factorise(w, rho, old.ridge)

    def direction(change: Array) -> Point:
        """The Newton step that changes slack·room by `change`."""
        du, dz = solve(-old.dual, -old.primal - (data.signs * change / room).sum(0))
        more = jnp.where(data.bounded, data.signs * dz, 0)
        return Point(du, dz, more, (change - slack * more) / room)

    affine = direction(-room * slack)
    length = _longest(old.point, affine, 1.0)
    reached = trees.add(old.point, affine, length)
    centring = jnp.minimum(safe_divide(inner(reached.room, reached.slack) / count, mu), 1) ** 3
    aim = jnp.maximum(centring * mu, eps(dtype) ** 2 * old.size * old.slope)
    curvature = affine.room * affine.slack * jnp.minimum(1, length / constants.SHORT_STEP)
    move = direction(jnp.where(data.bounded, aim - room * slack - curvature, 0))
    point = trees.add(old.point, move, _longest(old.point, move, constants.BOUNDARY))
    point = batched_cond(
        starting, lambda _: _start(program, trees.add(old.point, affine), *warm), point
    )

    # Tapia's indicator: of a slack and its room, the one that ends at zero falls faster.
    lead = jnp.where(data.bounded, safe_divide(affine.slack, slack) - affine.room / room, 0)
    side = jnp.where(lead.max(0) > 0, jnp.where(lead[0] >= lead[-1], 1, -1), 0).astype(dtype)
    ridge = jnp.maximum(old.ridge * constants.RIDGE_DECAY, constants.RIDGE)
    new = _measured(program, point, side, _new_floor(old, dtype), ridge, old.drifting)
    retry = old._replace(ridge=jnp.minimum(old.ridge * constants.RIDGE_GROWTH, 1 / eps(dtype)))
    return trees.select(jnp.isfinite(sum(new.errors)) & jnp.isfinite(point.u).all(), new, retry)


def _regularisation(old: Iterate, mu: Array, data: Data) -> tuple[Array, Array]:
    """δ for each row, and ρ for each unknown."""
    (u, z, *_), natural, dtype = old.point, data.slope / data.size, mu.dtype
    stiffness = jnp.where(old.drifting, natural, old.slope / old.size)
    share, most = constants.PROXIMAL_SHARE * mu, pick(constants.MOST_REGULARISATION, dtype)
    # An equation has no barrier to follow.
    wanted = jnp.where(data.bounded.any(0), share / (z**2 + old.slope**2), 0)
    delta = jnp.clip(wanted, old.delta / stiffness, most / stiffness)
    rho = jnp.clip(share / (u**2 + old.size**2), eps(dtype) * stiffness, most * stiffness)
    return delta, jnp.where(old.drifting, pick(constants.DAMPING, dtype) * natural, rho)


def _new_floor(old: Iterate, dtype: jnp.dtype) -> Array:
    least = constants.GAP_SHARE * old.errors[2] + eps(dtype)
    dual, primal = (jnp.maximum(error, least) for error in old.errors[:2])
    change = jnp.sqrt(dual / primal).clip(1 / constants.LARGEST_CHANGE, constants.LARGEST_CHANGE)
    return jnp.clip(old.delta * change, *pick(constants.DELTA_RANGE, dtype))


def _longest(point: Point, move: Point, share: float) -> Array:
    """`share` of the step to the boundary, or one."""
    falls = jnp.maximum(-move.room / point.room, safe_divide(-move.slack, point.slack))
    return share / falls.max(initial=share)


def _start(program: Program, point: Point, u: Array, z: Array, error: Array) -> Point:
    """`point` shifted into the interior, and mixed with a guess."""
    data = program.data

    def shift(v: Array, counted: Array, size: Array) -> Array:
        return jnp.maximum(jnp.max(-v, where=counted, initial=0), constants.LEAST_SHIFT * size)

    lone = data.bounded & (data.bounded.sum(0) == 1)
    within_reach = data.bounded & (point.slack < constants.FAR_BOUND * data.size)
    gain = jnp.maximum(shift(point.slack, data.bounded, data.size), rms(point.slack, within_reach))
    least = constants.LEAST_SHIFT * data.size
    slack = jnp.maximum(point.slack + gain, 0) + least
    near = constants.ROOM_MARGIN * jnp.minimum(1, constants.NEAR_BOUND * gain / slack)
    room = jnp.where(lone, jnp.maximum(point.room, 0), 0) + near * shift(
        point.room, lone, data.slope
    )
    cold = _inside(data, point.u, point.z, slack, room)

    z, miss = data.clip(z), program.apply(u) - data.h - data.softness * z
    room, slack = data.signs * (z - data.bounds), jnp.maximum(-data.signs * miss, 0)
    warm = Point(u, z, jnp.where(data.bounded, room, 1), jnp.where(data.bounded, slack, 0))
    return trees.select(
        error < 1, trees.mix(warm, cold, jnp.clip(error, constants.LEAST_COLD_SHARE, 1)), cold
    )
