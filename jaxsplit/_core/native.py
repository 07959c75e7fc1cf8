"""Loops of tiny steps, which XLA compiles for a CPU as one kernel and not one for each step."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import jaxlib.version
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from .batching import in_turn, on_one_cpu

T = TypeVar("T")

TESTED = (0, 10), (0, 12)
"""The versions of jaxlib that are asked for it. Others decide by the size of a loop's steps."""


def as_one_kernel(loop: Callable[..., T], *arguments: Any) -> T:
    """`loop(*arguments)`, up to ten times faster. `vmap` runs it as `in_turn` does.

    It may hold `while_loop`, slices and their updates, gathers, elementwise operations and
    reductions of several arrays at once. XLA cannot so compile a scatter, a product, a plain sum,
    a `cond` or a decomposition. Every argument must be an array that the result depends on.
    """

    def marked(*arguments: Any) -> T:
        # XLA aborts on a parameter left unused, as by moving a constant in or dropping a result.
        leaves, structure = jax.tree.flatten(jax.jit(loop)(*lax.optimization_barrier(arguments)))
        leaves[0] = set_xla_metadata(leaves[0], xla_cpu_small_call=True, inlineable=False)
        return structure.unflatten(lax.optimization_barrier(leaves))

    known = on_one_cpu() and jaxlib.version.__version_info__[:2] in TESTED
    return in_turn(marked if known else loop, *arguments)


def entry(array: Array, k: Array | int, axis: int = 0) -> Array:
    """`array[k]` for a k that is in range."""
    return lax.dynamic_index_in_dim(array, k, axis, keepdims=False, allow_negative_indices=False)


def with_entry(array: Array, k: Array | int, value: Any, axis: int = 0) -> Array:
    """`array.at[k].set(value)`, but never a scatter."""
    value = jnp.asarray(value, array.dtype)
    return lax.dynamic_update_index_in_dim(array, value, k, axis, allow_negative_indices=False)


def gathered(array: Array, index: Any) -> Array:
    """`array[index]` for indices that are in range."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
