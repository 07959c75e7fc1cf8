"""Some columns of a dense or sparse matrix, in arrays whose size is compiled in."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from ..._core import trees
from ..._core.batching import largest_member
from ..._core.native import gathered
from ...operators._matrix import Matrix
from ...operators._sparse import Sparse
from . import constants

T = TypeVar("T")
_WORD = 32


class Columns(NamedTuple):
    """A working set.

    Attributes:
        index: Where its columns stand in the whole matrix; None if it is the whole.
        used: False for a column that found no room, or is left out. It counts as zero.
    """

    matrix: Matrix | Sparse
    index: Array | None
    used: Array

    def take(self, values: Array) -> Array:
        return values if self.index is None else values[self.index]

    def put(self, values: Array, new: Array) -> Array:
        return new if self.index is None else values.at[self.index].set(new, unique_indices=True)

    def apply(self, x: Array) -> Array:
        return self.matrix.apply(self.used * x)

    def adjoint(self, y: Array) -> Array:
        return self.used * self.matrix.adjoint(y)


def widths(rows: int, columns: int) -> list[int]:
    """The sizes that a working set can have, short of the whole."""
    limit = min(constants.WIDEST_SHARE * columns, constants.WIDEST_PER_ROW * rows)
    found = [constants.NARROWEST]
    while found[-1] <= limit:
        found.append(found[-1] * constants.WIDTH_RATIO)
    return found[:-1][-constants.WIDTHS :]


def count_entries(A: Matrix | Sparse) -> Array | None:
    """How many entries each column of a sparse matrix stores."""
    if isinstance(A, Sparse):
        return A._row_column_sums(jnp.ones(len(A.values), jnp.int32))[1]
    return None


def on_columns(
    work: Callable[[Columns], T], A: Matrix | Sparse, keys: Array, count: Array, entries: Any
) -> T:
    """`work` on the narrowest working set that has room for `count` columns.

    Args:
        keys: The columns with the largest are taken, and those with a negative one never.
        entries: For a sparse matrix, its `count_entries` and how many of them must find room.
    """
    rows = A.shape[0] if isinstance(A, Sparse) else len(A.matrix)
    sizes = widths(rows, len(keys))

    def narrow(width: int) -> T:
        # Only in float32 does XLA select without sorting.
        best, index = lax.top_k(keys.astype(jnp.float32), width)
        if isinstance(A, Matrix):
            index = jnp.sort(index)
            spread = jnp.broadcast_to(index, (rows, width))
            taken = jnp.take_along_axis(A.matrix, spread, axis=1, mode="promise_in_bounds")
            return work(Columns(trees.replace(A, matrix=taken), index, keys[index] >= 0))
        used = (best >= 0) & (jnp.cumsum(entries[0][index]) <= _room(A, width))
        return work(Columns(_compacted(A, index, used), index, used))

    def too_small(width: int) -> Array:
        return (count > width) | (isinstance(A, Sparse) and entries[1] > _room(A, width))

    ways = [functools.partial(narrow, width) for width in sizes]
    choice = largest_member(jnp.asarray(sum(map(too_small, sizes)), jnp.int32))
    return lax.switch(choice, [*ways, lambda: work(Columns(A, None, keys >= 0))])


def _room(A: Sparse, width: int) -> int:
    return int(constants.SPARSE_ROOM * len(A.values) * width / A.shape[1]) + 1


def _compacted(A: Sparse, index: Array, used: Array) -> Sparse:
    width = len(index)
    slots = jnp.where(used, jnp.arange(width, dtype=jnp.int32), -1)
    slots = jnp.full(A.shape[1], -1, jnp.int32).at[index].set(slots, unique_indices=True)
    places, real = _true_places(gathered(slots, A.columns) >= 0, _room(A, width))
    return trees.replace(
        A,
        values=jnp.where(real, gathered(A.values, places), 0),
        rows=gathered(A.rows, places),
        columns=jnp.maximum(gathered(slots, gathered(A.columns, places)), 0),
        shape=(A.shape[0], width),
    )


def _true_places(flags: Array, size: int) -> tuple[Array, Array]:
    """As `jnp.nonzero`, with which places are not padding. Bits in words make it 6 times faster."""
    bits = jnp.pad(flags, (0, -len(flags) % _WORD)).reshape(-1, _WORD).astype(jnp.uint32)
    words = (bits << jnp.arange(_WORD, dtype=jnp.uint32)[None]).sum(1, dtype=jnp.uint32)
    counts = lax.population_count(words).astype(jnp.int32)
    ends, slots = jnp.cumsum(counts), jnp.arange(size, dtype=jnp.int32)
    real = slots < ends[-1]
    owner = jnp.where(real, jnp.cumsum(jnp.zeros_like(slots).at[ends].add(1, mode="drop")), 0)
    word, rank = gathered(words, owner), slots - gathered(ends - counts, owner)
    bit = jnp.zeros_like(slots)
    for half in (16, 8, 4, 2, 1):
        below = word & ((jnp.uint32(1) << (bit + half).astype(jnp.uint32)) - 1)
        bit = jnp.where(lax.population_count(below).astype(jnp.int32) <= rank, bit + half, bit)
    return jnp.where(real, owner * _WORD + bit, 0), real
