"""Several reductions in one kernel.

On a CPU, XLA compiles each reduction apart, in up to three kernels, and repeats in each whatever
computes its terms. Compiling them takes far longer than a small solve does.
"""

import functools
from collections.abc import Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

S = TypeVar("S")
T = TypeVar("T")

PADDED = 256
"""Arrays up to this size are padded to one length."""
SHORT = 2**14
"""Longer ones are left to XLA, whose own sums are vectorised and lose fewer digits."""


def sums_and_maxima(summed: S, others: T) -> tuple[S, T]:
    """The sum of each leaf of one tree, and the largest entry of each leaf of another.

    The leaves are real, and masks count as zeros and ones. The results have no derivative. Under
    `vmap`, all of them may vary along the batch if one leaf does.
    """
    leaves, structure = jax.tree.flatten((summed, others))
    count = len(jax.tree.leaves(summed))
    dtype = np.result_type(np.float32, *(leaf.dtype for leaf in leaves))
    arrays = [lax.stop_gradient(leaf).astype(dtype) for leaf in leaves]
    groups: dict[int, list[int]] = {}
    for k, array in enumerate(arrays):
        groups.setdefault(max(array.size, PADDED) if array.size <= SHORT else ~k, []).append(k)
    found: dict[int, Array] = {}
    for group in groups.values():
        results = _reduce([arrays[k] for k in group], [k < count for k in group])
        found.update(zip(group, results, strict=True))
    return jax.tree.unflatten(structure, [found[k] for k in range(len(leaves))])


def sums(*trees: Any) -> tuple[Any, ...]:
    return sums_and_maxima(trees, ())[0]


def maxima(*trees: Any) -> tuple[Any, ...]:
    return sums_and_maxima((), trees)[1]


def _reduce(arrays: list[Array], adds: list[bool]) -> list[Array]:
    if len(arrays) == 1:
        return [arrays[0].sum() if adds[0] else arrays[0].max(initial=-np.inf)]
    vectors = [array.ravel() for array in arrays]
    starts = [np.array(0 if add else -np.inf, vectors[0].dtype) for add in adds]
    length = max(map(len, vectors))
    padded = [
        vector if len(vector) == length else lax.pad(vector, start, [(0, length - len(vector), 0)])
        for vector, start in zip(vectors, starts, strict=True)
    ]

    def join(a: list[Array], b: list[Array]) -> list[Array]:
        return [(lax.add if add else lax.max)(p, q) for add, p, q in zip(adds, a, b, strict=True)]

    return lax.reduce(padded, starts, join, [0])


def greatest(numbers: Iterable[ArrayLike]) -> Array:
    """Unlike `jnp.array(numbers).max()`, this fuses with what computes and what reads them."""
    return jnp.asarray(functools.reduce(jnp.maximum, numbers))


def least(numbers: Iterable[ArrayLike]) -> Array:
    return jnp.asarray(functools.reduce(jnp.minimum, numbers))
