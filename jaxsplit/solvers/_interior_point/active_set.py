"""The KKT system of an active set, which makes an answer exact and gives its derivative.

A multiplier is either at one of its bounds, or it is free and its row holds as an equation.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..._core import trees
from ..._core.arrays import eps
from ..._core.products import safe_divide
from ..._core.reductions import greatest, maxima
from . import constants
from .constants import pick
from .program import Data, Program, largest_of_each

Pair = tuple[Array, Array]
"""A vector like u, and one like z."""


class Answer(NamedTuple):
    """A point, and its active set.

    Attributes:
        side: 1 where z is at its least, −1 at its greatest, and 0 where it is free.
        size, slope: A typical entry of u and of the gradient, beside which residuals are judged.
        error: The relative KKT error, if it is known.
    """

    u: Array
    z: Array
    side: Array
    size: Array
    slope: Array
    error: Array


def is_free(data: Data, side: Array) -> Array:
    return (side == 0) & ~data.fixed


def on_bounds(data: Data, side: Array, z: Array) -> Array:
    """`z`, with the entries that are not free at their bounds."""
    return jnp.where(is_free(data, side), z, jnp.where(side < 0, data.bounds[-1], data.bounds[0]))


class _Refined(NamedTuple):
    x: Pair
    residual: Pair
    error: Array
    last: Array
    count: Array


def _relative(pair: Pair, *units: Array) -> Array:
    """The largest entry of two vectors, each in its own unit."""
    return greatest(top / unit for top, unit in zip(largest_of_each(*pair), units, strict=True))


def _refine(
    program: Program,
    guess: Answer,
    rhs: Pair,
    regularisation: tuple[Array | float, Array | float, Array | float],
    enough: Callable[[Pair], Array | float],
) -> _Refined:
    """Solve P u + Gᵀz = rhs[0] and the free rows of G u − softness·z = rhs[1], from `guess`.

    Iterative refinement of a regularised system is the proximal method of multipliers. So where
    there are many solutions, it finds the one nearest to the guess.
    """
    data, (delta, rho, ridge) = program.data, regularisation
    free, stiffness = is_free(data, guess.side), guess.slope / guess.size
    w = jnp.where(free, 1 / (data.softness + delta / stiffness), 0)
    solve = program.factorise(
        w, jnp.broadcast_to(rho * stiffness, guess.u.shape), jnp.asarray(ridge)
    )

    def measured(x: Pair, last: Array, count: Array) -> _Refined:
        u, z = x
        residual = (
            rhs[0] - program.hessian(u) - program.adjoint(z),
            rhs[1] - program.apply(u) + data.softness * z,
        )
        error = _relative((residual[0], free * residual[1]), guess.slope, guess.size)
        return _Refined(x, residual, error, last, count)

    def going(state: _Refined) -> Array:
        gaining = (state.count < 2) | (state.error < constants.SLOWEST * state.last)
        return (state.error > enough(state.x)) & gaining & (state.count < constants.REFINEMENTS)

    def improve(state: _Refined) -> _Refined:
        return measured(trees.add(state.x, solve(*state.residual)), state.error, state.count + 1)

    return lax.while_loop(going, improve, measured((guess.u, guess.z), guess.error, jnp.int32(0)))


def polish(program: Program, guess: Answer, wanted: Array, ridge: Array) -> Answer:
    """The KKT point of the guessed active set, which is corrected until all signs are right."""
    data, dtype = program.data, program.dtype
    rounding, exact = pick(constants.ROUNDING, dtype), pick(constants.EXACT, dtype)
    delta, rho = pick(constants.POLISH_DELTA, dtype), pick(constants.POLISH_RHO, dtype)

    def correct(state: tuple[Answer, Array, Array, Array]) -> tuple[Answer, Array, Array, Array]:
        last, ridge, count, _ = state
        side = last.side
        start = guess._replace(side=side, z=on_bounds(data, side, guess.z))
        found = _refine(program, start, (-data.q, data.h), (delta, rho, ridge), lambda _: rounding)
        (u, z), free = found.x, is_free(data, side)
        # The rounding of a residual is in proportion to its largest term.
        size, slope, dual, primal = largest_of_each(
            u, guess.z, found.residual[0], free * found.residual[1]
        )
        size = jnp.maximum(guess.size, size)
        slope = greatest([guess.slope, slope, data.curvature * guess.size])
        residual = jnp.maximum(dual / slope, primal / size)
        beyond = jnp.where(data.bounded & free, data.signs * (data.bounds - z) / slope, 0)
        violated = jnp.where(data.fixed, 0, -side * found.residual[1] / size)
        noise = jnp.clip(residual, 4 * rounding, exact)
        stopped = jnp.where(beyond > noise, data.signs, 0).sum(0)
        new = jnp.where(violated > noise, 0, side + stopped)
        wrong, changed = maxima(jnp.maximum(beyond.max(0), violated), new != side)
        error = jnp.maximum(residual, wrong)
        broke = ~jnp.isfinite(found.error)
        answer = guess._replace(
            u=u, z=data.clip(z), side=new, error=jnp.where(broke, jnp.inf, error)
        )
        ridge = jnp.where(broke, constants.RIDGE_GROWTH * ridge, ridge)
        return (
            answer,
            ridge,
            count + 1,
            (broke | (changed > 0)) & (count + 1 < constants.CORRECTIONS),
        )

    first = guess, ridge, jnp.int32(0), wanted
    return lax.while_loop(lambda state: state[3], correct, first)[0]


def solve_kkt(program: Program, at: Answer, rhs: Pair) -> tuple[Pair, Array]:
    """The shortest solution of an active set's system, and its residual beside that allowed."""
    dtype, free = program.dtype, is_free(program.data, at.side)
    schedule = jnp.array(pick(constants.SCHEDULE, dtype), dtype)
    length = _relative((rhs[0], free * rhs[1]), at.slope, at.size)
    rhs = trees.scale(safe_divide(1, length), rhs)

    def enough(x: Pair) -> Array:
        rounding = 8 * eps(dtype) * _relative(x, at.size, at.slope)
        return pick(constants.DERIVATIVE_RTOL, dtype) + jnp.minimum(
            rounding, constants.LOOSEST_RESIDUAL
        )

    def attempt(state: tuple[Answer, Array]) -> tuple[Answer, Array]:
        best, count = state
        ridge = constants.RIDGE * jnp.where(
            jnp.isinf(best.error) & (count > 0), constants.RIDGE_GROWTH, 1
        )
        found = _refine(program, best, rhs, (*schedule[count], ridge.astype(dtype)), enough)
        new = best._replace(u=found.x[0], z=found.x[1], error=found.error)
        return trees.select(new.error < best.error, new, best), count + 1

    def going(state: tuple[Answer, Array]) -> Array:
        best, count = state
        return (best.error > enough((best.u, best.z))) & (count < len(schedule))

    zero = at._replace(u=0 * rhs[0], z=0 * rhs[1], error=jnp.where(length > 0, jnp.inf, 0 * length))
    best = lax.while_loop(going, attempt, (zero, jnp.int32(0)))[0]
    solution = best.u, best.z
    return trees.scale(length, solution), jnp.where(best.error <= enough(solution), 0, best.error)
