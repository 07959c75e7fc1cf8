"""Products and norms of single arrays."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from .arrays import Like

LARGE_MATRIX = 2_000_000
"""A temporary with this many entries costs ten passes over it, in page faults."""


def matmul(a: Array, b: Array) -> Array:
    """`a @ b` at full precision: GPUs and TPUs round float32 products unless asked not to."""
    if (a.ndim, b.ndim) == (2, 1):  # In this order a batch of vectors comes out untransposed.
        return jnp.tensordot(b, a, axes=(0, 1), precision=lax.Precision.HIGHEST)
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def adjoint_matmul(a: Array, y: Array) -> Array:
    """`aᴴ @ y`, without the transposed copy of `a` that XLA makes on a CPU."""
    if y.ndim == 1:
        return matmul(y.conj(), a).conj()
    return jnp.tensordot(a.conj(), y, axes=(0, 0), precision=lax.Precision.HIGHEST)


def row_products(a: Array, b: Array) -> Array:
    """`a @ bᵀ`, in the layout that XLA multiplies fastest in a batch."""
    return jnp.tensordot(a, b, axes=(1, 1), precision=lax.Precision.HIGHEST)


def abs2(x: ArrayLike) -> Array:
    """|x|², which unlike `abs(x) ** 2` has every derivative at zero."""
    x = jnp.asarray(x)
    return x.real**2 + x.imag**2 if jnp.iscomplexobj(x) else x * x


def overlaps(a: Array, b: Array) -> Array:
    """The terms of `inner`."""
    return (a.conj() * b).real


def inner(a: Array, b: Array) -> Array:
    """The real inner product Re⟨a, b⟩."""
    return jnp.sum(overlaps(a, b))


def safe_sqrt(square: Array) -> Array:
    """The square root, with derivative zero at zero. NaN stays NaN."""
    zero = square == 0
    return jnp.where(zero, 0, jnp.sqrt(jnp.where(zero, 1, square)))


def norm(x: Array) -> Array:
    """The Euclidean norm of all entries, with derivative zero at zero."""
    return safe_sqrt(jnp.sum(abs2(x)))


def safe_divide(top: ArrayLike, bottom: ArrayLike, otherwise: ArrayLike = 0) -> Array:
    """`top / bottom`, or `otherwise` where `bottom` is zero, with finite derivatives there."""
    zero = jnp.asarray(bottom) == 0
    return jnp.where(zero, otherwise, top / jnp.where(zero, 1, bottom))


def magnitude(x: Array) -> Array:
    """|x| entry by entry, with derivative zero at zero."""
    return safe_sqrt(abs2(x)) if jnp.iscomplexobj(x) else jnp.sign(x) * x


def spread_norm(parameter: Array, like: Like) -> Array:
    """The norm that `parameter` has once it is broadcast to the shape of `like`."""
    return norm(parameter) * (like.size / parameter.size) ** 0.5


def column_sums(terms: Callable[..., Array], matrix: Array, *columns: Array) -> Array:
    """Σᵢ terms(matrix[i], columns[0][i], ...), without storing the terms.

    On a CPU, XLA stores terms that two sums share, and sums down a wide matrix twenty times more
    slowly than it multiplies by it. A loop over a few rows at a time does neither.
    """
    parts = matrix, *(column[:, None] for column in columns)
    count = 8 if matrix.shape[1] >= 2000 else 24
    if matrix.size < LARGE_MATRIX or len(matrix) < count:
        return terms(*parts).sum(0)

    def by_rows(*parts: Array) -> Array:
        def add(block: Array, total: Array) -> Array:
            rows = (lax.dynamic_slice_in_dim(part, block * count, count) for part in parts)
            return sum(jnp.unstack(terms(*rows)), total)

        whole = len(matrix) // count
        return lax.fori_loop(0, whole, add, terms(*(p[whole * count :] for p in parts)).sum(0))

    return lax.platform_dependent(*parts, cpu=by_rows, default=lambda *p: terms(*p).sum(0))


def orthogonally(
    apply: Callable[[Array], Array], undo: Callable[[Array], Array], x: Array
) -> Array:
    """`apply(x)` for a real orthogonal map, whose transpose JAX then takes to be `undo`.

    Transposed operation by operation, a fast transform's gathers become far slower scatters.
    """
    return lax.custom_linear_solve(undo, x, lambda _, v: apply(v), lambda _, v: undo(v))
