"""Arithmetic on PyTrees of arrays."""

from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from . import products

T = TypeVar("T")

_LONGEST_RUNNING_SUM = 2**17
"""Added one by one in float32, more numbers than this can lose a part in a thousand."""


def add(a: T, b: T, times: ArrayLike | None = None) -> T:
    """a + b, or a + times·b."""
    if times is None:
        return jax.tree.map(jnp.add, a, b)
    return jax.tree.map(lambda p, q: p + times * q, a, b)


def subtract(a: T, b: T) -> T:
    return jax.tree.map(jnp.subtract, a, b)


def scale(times: ArrayLike, a: T) -> T:
    return jax.tree.map(lambda p: times * p, a)


def multiply(a: Any, b: T) -> T:
    """The product of matching leaves."""
    return jax.tree.map(jnp.multiply, a, b)


def mix(a: T, b: T, share: ArrayLike) -> T:
    """a + share·(b − a)."""
    return jax.tree.map(lambda p, q: p + share * (q - p), a, b)


def inner(a: T, b: T) -> Array:
    return jnp.asarray(sum(jax.tree.leaves(jax.tree.map(products.inner, a, b))))


def norm(a: Any) -> Array:
    return products.safe_sqrt(inner(a, a))


def zeros_like(a: Any) -> Any:
    return jax.tree.map(lambda p: jnp.zeros(p.shape, p.dtype), a)


def select(condition: ArrayLike, a: T, b: T) -> T:
    """`a` if the scalar `condition` holds, else `b`."""
    return jax.tree.map(lambda p, q: jnp.where(condition, p, q) if eqx.is_array(p) else p, a, b)


def all_finite(a: Any) -> Array:
    return jnp.all(jnp.array([jnp.isfinite(p).all() for p in arrays(a)], bool))


def stop_gradient(a: T) -> T:
    """`lax.stop_gradient` for trees that also hold functions and other non-arrays."""
    return jax.tree.map(lambda p: lax.stop_gradient(p) if eqx.is_inexact_array(p) else p, a)


def replace(module: T, **fields: Any) -> T:
    """A copy of an Equinox module with new values in some fields, skipping its `__init__`."""
    copy = object.__new__(type(module))
    copy.__dict__.update(vars(module), **fields)
    return copy


def ravel(tree: Any) -> Array:
    """All the numbers of a tree as one real vector."""
    parts = [
        part.ravel()
        for leaf in jax.tree.leaves(tree)
        for part in ((leaf.real, leaf.imag) if jnp.iscomplexobj(leaf) else (leaf,))
    ]
    return jnp.concatenate(parts)


def unravel(vector: Array, like: Any) -> Any:
    """The inverse of `ravel`, for a tree with the shapes and dtypes of `like`."""
    used = 0

    def take(leaf: Array) -> Array:
        nonlocal used
        used += leaf.size
        return vector[used - leaf.size : used].reshape(leaf.shape)

    return jax.tree.map(
        lambda leaf: lax.complex(take(leaf), take(leaf)) if leaf.dtype.kind == "c" else take(leaf),
        like,
    )


def arrays(tree: Any) -> list[Array]:
    """The floating-point leaves."""
    return [leaf for leaf in jax.tree.leaves(tree) if eqx.is_inexact_array(leaf)]


def norms(tree: T) -> T:
    """The norm of each leaf, not differentiated.

    Leaves of one shape share one pass over memory, into which XLA fuses whatever computes them.
    Separate sums write each leaf out first, and took ten times as long on a video.
    """
    leaves, structure = jax.tree.flatten(stop_gradient(tree))
    found = {}
    for shape in dict.fromkeys(leaf.shape for leaf in leaves):
        chosen = [index for index, leaf in enumerate(leaves) if leaf.shape == shape]
        squares = tuple(products.abs2(leaves[index]) for index in chosen)
        if shape and shape[-1] <= _LONGEST_RUNNING_SUM:
            zeros = tuple(square.dtype.type(0) for square in squares)
            squares = lax.reduce(squares, zeros, add, [len(shape) - 1])
        totals = jnp.sqrt(jnp.stack(squares).reshape(len(chosen), -1).sum(axis=1))
        found.update(zip(chosen, totals, strict=True))
    return jax.tree.unflatten(structure, [found[index] for index in range(len(leaves))])
