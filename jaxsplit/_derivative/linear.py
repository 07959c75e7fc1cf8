"""Linear maps that can fail visibly, and that JAX can still transpose and differentiate."""

from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import lineax as lx
from jax import Array, lax

from .._linalg import trees
from .._linalg.products import safe_divide

T = TypeVar("T")
Map = Callable[[Array], Array]

FAILURE = (
    "The linear solve for the derivative did not converge. Raise the limit with "
    "derivative=js.Implicit(max_steps=...), loosen its rtol, or use float64."
)


def least_squares(apply: Map, rhs: Array, rtol: Array, max_steps: int, throw: bool) -> Array:
    """The minimum-norm x that minimises ‖apply(x) − rhs‖; NaN or an error if that is not found."""

    def solve(apply: Map, rhs: Array) -> Array:
        # At unit size the answer cannot depend on the scale of a loss, nor underflow.
        size = jnp.max(jnp.abs(rhs))
        needed = jnp.isfinite(size) & (size > 0)
        unit = jnp.where(needed, safe_divide(rhs, size), 0)
        operator = lx.FunctionLinearOperator(apply, jax.ShapeDtypeStruct(rhs.shape, rhs.dtype))
        method = lx.LSMR(rtol=rtol, atol=0.0, max_steps=max_steps)  # pyright: ignore[reportArgumentType]
        found = lx.linear_solve(operator, unit, method, throw=False)
        failed = needed & (found.result != lx.RESULTS.successful)
        x = jnp.where(failed, jnp.nan, jnp.where(needed, found.value, 0) * size)
        return eqx.error_if(x, failed, FAILURE) if throw else x

    # Without this wrapper, lineax's own derivative rule raises whatever `throw` says.
    return lax.custom_linear_solve(apply, rhs, solve, solve)


def spoil(failed: Array, tangent: T) -> T:
    """`tangent` as it is, but NaN if `failed`, unless it is zero. So too for cotangents.

    A loss that ignores a failed member of a batch thus keeps a finite gradient.
    """

    def solve(_: Map, vector: Array) -> Array:
        return jnp.where(failed & (vector != 0).any(), jnp.nan, vector)

    # As one vector, since custom_linear_solve cannot transpose a tree with some constant leaves.
    spoilt = lax.custom_linear_solve(lambda v: v, trees.ravel(tangent), solve, symmetric=True)
    return trees.unravel(spoilt, tangent)
