"""A least-squares solve that fails visibly, and that JAX can transpose and differentiate."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from .._linalg import trees
from .._linalg.arrays import eps

T = TypeVar("T")
Map = Callable[[Any], Any]
Solve = Callable[[Map, Any], Any]

FAILURE = (
    "The linear solve for the derivative did not converge. Raise the limit with "
    "derivative=js.Implicit(max_steps=...), loosen its rtol, or use float64."
)


def least_squares(apply: Callable[[T], T], rhs: T, rtol: Array, max_steps: int, throw: bool) -> T:
    """The shortest x that minimises ‖apply(x) − rhs‖; NaN or an error if that is not found.

    `apply` is real-linear, with a norm near one. Trees are never flattened, so shards stay put.
    """
    transposed = jax.linear_transpose(apply, rhs)

    def transpose(y: T) -> T:
        return transposed(y)[0]

    def solver(forward: Map, backward: Map) -> Solve:
        def solve(_: Map, rhs: T) -> T:
            # At unit size the answer cannot depend on the scale of a loss, nor underflow.
            size = jnp.array([jnp.max(jnp.abs(part)) for part in jax.tree.leaves(rhs)]).max()
            unit = jax.tree.map(lambda part: part / jnp.where(size > 0, size, 1), rhs)
            x, failed = _descend(
                forward, lambda y: _conj(backward(_conj(y))), unit, rtol, max_steps
            )
            failed &= jnp.isfinite(size)  # NaN that came in is passed on, and is not ours to raise.
            size = jnp.where(failed | jnp.isinf(size), jnp.nan, size)
            return trees.scale(eqx.error_if(size, failed, FAILURE) if throw else size, x)

        return solve

    return linear_solve(apply, rhs, solver(apply, transpose), solver(transpose, apply))


def linear_solve(apply: Map, rhs: T, solve: Solve, transposed: Solve) -> T:
    """`lax.custom_linear_solve`, which alone fails on a tree with some constant leaves."""
    return _tied(lax.custom_linear_solve(apply, _tied(rhs), solve, transposed))


def _tied(tree: T) -> T:
    """The same numbers, each leaf seeming to depend on all. The compiler undoes this."""
    if len(jax.tree.leaves(tree)) == 1:
        return tree
    knot = total(tree)
    return jax.tree.map(lambda part: jnp.where(False, knot.astype(part.dtype), part), tree)


def total(tree: Any) -> Array:
    """A real number that is linear in every leaf."""
    return jnp.asarray(sum(jnp.sum(part).real for part in trees.arrays(tree)) + 0.0)


def _conj(tree: T) -> T:
    return jax.tree.map(jnp.conj, tree)


class _Descent(NamedTuple):
    x: Any
    residual: Any
    direction: Any
    misfit: Array
    slope: Array
    count: Array


def _descend(apply: Map, adjoint: Map, rhs: T, rtol: Array, max_steps: int) -> tuple[T, Array]:
    """Conjugate gradients on the normal equations (CGLS), and whether they failed.

    All products are inside the loop, so that each map is compiled once. `misfit` and `slope` are
    the squared norms of the residual and of its image under the adjoint.
    """
    start = trees.inner(rhs, rhs)
    # Singular values below this count as zero. At `rtol` itself, real ones would be dropped.
    null = jnp.maximum(rtol**2, eps(start.dtype) ** 0.7)

    def solved(state: _Descent) -> Array:
        return (state.misfit <= rtol**2 * start) | (state.slope <= null**2 * state.misfit)

    def going(state: _Descent) -> Array:
        return ~solved(state) & jnp.isfinite(state.misfit) & (state.count < max_steps)

    def advance(state: _Descent) -> _Descent:
        descent = adjoint(state.residual)
        slope = trees.inner(descent, descent)
        direction = trees.add(descent, state.direction, slope / state.slope)
        image = apply(direction)
        length = jnp.where(slope <= null**2 * state.misfit, 0, slope / trees.inner(image, image))
        x, residual = (
            trees.add(state.x, direction, length),
            trees.add(state.residual, image, -length),
        )
        return _Descent(
            x, residual, direction, trees.inner(residual, residual), slope, state.count + 1
        )

    zero = trees.zeros_like(rhs)
    end = lax.while_loop(going, advance, _Descent(zero, rhs, zero, start, start, jnp.int32(0)))
    return end.x, ~(solved(end) & jnp.isfinite(end.misfit))
