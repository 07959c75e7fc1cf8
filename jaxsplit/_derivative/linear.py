"""Least-squares solves that fail visibly, and that JAX can transpose and differentiate."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core import trees
from .._core.arrays import eps
from .._core.batching import batched_cond
from .._core.config import default_config
from .._core.errors import raise_if
from .._linalg.krylov import Map, cgls, conjugate_residuals, richardson

T = TypeVar("T")
Solve = Callable[[Map, Any], Any]

PATIENCE = 500
"""The steps after which CGLS settles for less, and after which it takes over from an iteration."""
ROUGH = 1e-3
"""Down to this residual the fixed-point iteration takes a fifth of the products that CGLS does."""
RELAXATION = 1.6
FAILURE = (
    "The linear solve for the derivative did not converge. Raise the limit with "
    "derivative=js.Implicit(max_steps=...), loosen its rtol, or use float64."
)


class Limits(NamedTuple):
    """When a solve stops, and whether a failure raises or gives NaN.

    Attributes:
        enough: A looser `rtol` that a least-squares solve settles for after `patience` steps.
        iterate: Whether such a solve first tries the fixed-point iteration, if `rtol` is rough.
        budget: The steps for which that iteration aims at `ROUGH`, whatever `rtol` allows.
        damped: Whether its iterate stands after `PATIENCE` steps, as a regularised solution, if it
            has at least halved the residual.
    """

    rtol: Array
    max_steps: int
    throw: bool
    enough: Array | float = 0.0
    iterate: bool = False
    budget: Array | int = 0
    patience: Array | int = PATIENCE
    damped: bool = False


@default_config()
def least_squares(apply: Map, rhs: T, limits: Limits, quick: Map | None = None) -> T:
    """The shortest x that minimises ‖apply(x) − rhs‖; NaN or an error if that is not found.

    `apply` is real-linear: a firmly nonexpansive map less the identity, or nearly.
    Trees are never flattened, so shards stay put.

    Args:
        quick: The same map at less cost, whose own derivatives need not be right.
    """
    quick = quick or apply
    transposed = jax.linear_transpose(quick, rhs)

    def transpose(y: T) -> T:
        return transposed(y)[0]

    def rtol(_: T, count: Array) -> Array:
        return jnp.maximum(limits.rtol, (count >= limits.patience) * limits.enough)

    def aim(count: Array) -> Array:
        return jnp.where(count < limits.budget, ROUGH, limits.rtol)

    # Singular values below this count as zero. At `rtol` itself, real ones would be dropped.
    null = jnp.maximum(limits.rtol**2, eps(jnp.result_type(*jax.tree.leaves(rhs))) ** 0.7)

    def solver(forward: Map, backward: Map) -> Solve:
        def solve(rhs: T) -> tuple[T, Array]:
            adjoint, zero = lambda y: _conj(backward(_conj(y))), trees.zeros_like(rhs)

            def exactly(_: Any) -> tuple[T, Array]:
                return cgls(forward, adjoint, rhs, zero, rtol, null, limits.max_steps)

            if not limits.iterate:
                return exactly(None)
            steps = jnp.where(limits.rtol >= ROUGH, min(PATIENCE, limits.max_steps), 0)
            x, failed = richardson(forward, rhs, -RELAXATION, aim, steps)
            if limits.damped:
                left = trees.norm(trees.subtract(rhs, forward(x)))
                failed &= (steps < PATIENCE) | ~(left <= trees.norm(rhs) / 2)
            # Where no x solves the system the iterates drift, so CGLS starts afresh.
            return batched_cond(failed, exactly, (x, failed))

        return lambda _, rhs: _at_unit_size(solve, rhs, limits.throw)

    return linear_solve(apply, rhs, solver(quick, transpose), solver(transpose, quick))


def solve_semidefinite(
    apply: Map, rhs: Array, typical: Array, limits: Limits, *, factored: bool = False
) -> Array:
    """As `least_squares` for a real positive semidefinite map, but with no derivative.

    Eigenvalues that are rounding beside `typical`, or beside the largest met, count as zero. A
    `factored` map is computed as Bᵀ(B x), which keeps far smaller ones than a stored matrix does.
    """
    null = eps(rhs.dtype) ** 1.5 if factored else 4 * eps(rhs.dtype)
    settings = limits.rtol, typical, null, limits.max_steps
    return _at_unit_size(lambda b: conjugate_residuals(apply, b, *settings), rhs, limits.throw)


def _at_unit_size(solve: Callable[[T], tuple[T, Array]], rhs: T, throw: bool) -> T:
    """At unit size the answer cannot depend on the scale of a loss, nor underflow."""
    size = jnp.array([jnp.max(jnp.abs(part)) for part in jax.tree.leaves(rhs)]).max()
    x, failed = solve(jax.tree.map(lambda part: part / jnp.where(size > 0, size, 1), rhs))
    failed &= jnp.isfinite(size)  # NaN that came in is passed on, and is not ours to raise.
    size = jnp.where(failed | jnp.isinf(size), jnp.nan, size)
    return trees.scale(raise_if_unsolved(size, failed) if throw else size, x)


def raise_if_unsolved(value: Array, failed: Array) -> Array:
    return raise_if(value, failed, jnp.int32(0), [FAILURE])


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
