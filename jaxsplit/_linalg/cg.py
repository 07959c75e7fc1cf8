"""Solving with self-adjoint positive semidefinite maps."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from .arrays import eps
from .products import inner, norm, safe_divide

Map = Callable[[Array], Array]


def cg(
    matvec: Map,
    rhs: Array,
    start: Array | None = None,
    *,
    tolerance: Callable[[Array], ArrayLike] = lambda x: 0.0,
    max_steps: int | None = None,
) -> Array:
    """Solve matvec(x) = rhs by conjugate gradients. Not differentiable: see `self_adjoint_solve`.

    Args:
        matvec: A real-linear map, self-adjoint and positive semidefinite.
        rhs: The right-hand side, which must lie in the range of the map.
        start: A guess; zero by default.
        tolerance: The norm of the residual that is good enough, given the current x. The loop
            also ends once the residual is down to the rounding of `rhs`.
        max_steps: By default ten times the number of unknowns, and at most 10,000.
    """
    limit = min(10 * rhs.size + 10, 10_000) if max_steps is None else max_steps
    # Squares of tiny or huge residuals would leave the range of float32.
    size = jnp.max(jnp.abs(rhs))
    unit = jnp.where(size > 0, size, 1)
    rhs = rhs / unit
    floor = 2 * eps(rhs.dtype) * norm(rhs)
    x = jnp.zeros_like(rhs) if start is None else jnp.where(size > 0, start / unit, 0)
    residual = rhs if start is None else rhs - matvec(x)

    def unfinished(state: tuple[Array, ...]) -> Array:
        x, _, _, square, count = state
        return (jnp.sqrt(square) > jnp.maximum(tolerance(unit * x) / unit, floor)) & (count < limit)

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, residual, direction, square, count = state
        image = matvec(direction)
        bend = inner(direction, image)
        length = safe_divide(square, jnp.maximum(bend, 0))
        residual = residual - length * image
        new_square = jnp.where(bend <= 0, 0, inner(residual, residual))
        onward = residual + (new_square / square) * direction
        return x + length * direction, residual, onward, new_square, count + 1

    state = (x, residual, residual, inner(residual, residual), jnp.array(0))
    return size * lax.while_loop(unfinished, advance, state)[0]


def self_adjoint_solve(matvec: Map, rhs: Array, solve: Map) -> Array:
    """`solve(rhs)`, differentiated as the solution of matvec(x) = rhs and never through `solve`."""
    return lax.custom_linear_solve(
        matvec, rhs, lambda _, r: solve(r), lambda _, r: solve(r.conj()).conj()
    )


def stationary_point(gradient: Map, point: Array, solve: Callable[[Map, Array], Array]) -> Array:
    """`point`, a zero of `gradient`, with the derivatives that this equation gives it.

    `solve(hessian, rhs)` inverts the derivative of `gradient` at the point.
    """

    def tangent(hessian: Map, rhs: Array) -> Array:
        return self_adjoint_solve(hessian, rhs, lambda r: solve(hessian, r))

    point = lax.stop_gradient(point)
    return lax.custom_root(gradient, point, lambda _, x: x, tangent)
