"""Control flow that stays cheap under `vmap`. The only module that uses Equinox's internals."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import jaxlib.version
from jax import Array, lax
from jax.custom_batching import custom_vmap, sequential_vmap

from . import trees

T = TypeVar("T")

SERIAL_WORK = 199_999
"""jaxlib hands a batch to its thread pool only if that takes more operations than this."""


def any_member(flag: Array) -> Array:
    """Whether `flag` holds for any member of the enclosing batches. The result is not batched."""
    return eqxi.unvmap_any(flag)


def largest_member(count: Array) -> Array:
    """The largest integer `count` in the enclosing batches. The result is not batched."""
    return eqxi.unvmap_max(count)


def in_batch(value: Array) -> Array:
    """Whether `value` varies along an enclosing batch. To the compiler it is a constant."""
    flag = custom_vmap(lambda _: jnp.array(False))
    flag.def_vmap(lambda *_: (jnp.array(True), False))
    return flag(lax.stop_gradient(value))


def where_needed(needed: Array, new: T, old: T) -> T:
    """Undo work for the members that did not need it. At least one member must have.

    Outside a batch the condition is a constant to the compiler, so that nothing is copied.
    """
    return trees.select(needed == any_member(needed), new, old)


def batched_cond(condition: Array, change: Callable[[T], T], value: T) -> T:
    """`change(value)` if `condition` holds, else `value`.

    A batched `lax.cond` runs both branches; this runs `change` only when some member needs it.
    """
    return lax.cond(
        any_member(condition), lambda v: where_needed(condition, change(v), v), lambda v: v, value
    )


def in_turn(function: Callable[..., T], *arguments: Any, if_varying: Any = None) -> T:
    """`function(*arguments)`, which `vmap` runs for one member after another.

    No derivative may pass through it, and it must close over no traced value.

    Args:
        if_varying: Some arrays. A batch that shares them all runs side by side after all.
    """
    arrays, rest = eqx.partition(arguments, eqx.is_array)
    others = []

    @jax.jit  # Traced once, with and without a batch.
    def on_arrays(arrays: Any) -> Any:
        result, other = eqx.partition(function(*eqx.combine(arrays, rest)), eqx.is_array)
        others.append(other)
        return result

    if if_varying is None:
        return eqx.combine(sequential_vmap(on_arrays)(arrays), others[0])
    either = custom_vmap(lambda arrays, _: on_arrays(arrays))

    @either.def_vmap
    def _(size: int, batched: list[Any], arrays: Any, _: Any) -> tuple[Any, Any]:
        member = sequential_vmap(on_arrays) if any(jax.tree.leaves(batched[1])) else on_arrays
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, batched[0])
        result = jax.vmap(member, (axes,), axis_size=size)(arrays)
        return result, jax.tree.map(lambda _: True, result)

    return eqx.combine(either(arrays, if_varying), others[0])


def on_one_cpu() -> bool:
    return jax.default_backend() == "cpu" and jax.device_count() == 1


def unthreaded(call: Callable[..., T], cost: int = SERIAL_WORK) -> Callable[..., T]:
    """A call of LAPACK, which `vmap` makes in pieces too small for threads, lest two deadlock.

    Before jaxlib 0.12.1 a batched call blocks a thread of the pool while it waits for that pool.
    `cost` bounds the operations of one call, whose first argument is the matrix.
    """

    def guarded(*arrays: Array) -> T:
        if jaxlib.version.__version_info__ >= (0, 12, 1) or not on_one_cpu():
            return call(*arrays)
        pieces = jax.custom_jvp(_in_pieces(call, max(cost, 1)))
        pieces.defjvp(lambda primals, tangents: jax.jvp(call, primals, tangents))
        return pieces(*arrays)

    return guarded


def _in_pieces(call: Callable[..., T], cost: int) -> Callable[..., T]:
    single = custom_vmap(lambda *arrays: call(*arrays))  # With no keywords.

    @single.def_vmap
    def _(size: int, batched: list[bool], *arrays: Array) -> tuple[T, Any]:
        count = max(SERIAL_WORK // cost, 1)
        if size <= count or not batched[0]:  # A shared matrix takes all right-hand sides at once.
            axes = [0 if is_batched else None for is_batched in batched]
            result = _in_pieces(jax.vmap(call, axes), max(cost * size, 1))(*arrays)
        else:
            whole = [
                a if b else jnp.broadcast_to(a, (size, *a.shape))
                for a, b in zip(arrays, batched, strict=True)
            ]
            turns = -(-size // count)
            count = -(-size // turns)
            piece = _in_pieces(jax.vmap(call), cost * count)

            def work(turn: Array, result: T) -> T:
                # The last piece overlaps the one before, as a slice is clamped to its array.
                new = piece(*(lax.dynamic_slice_in_dim(a, turn * count, count) for a in whole))
                return jax.tree.map(
                    lambda a, b: lax.dynamic_update_slice_in_dim(a, b, turn * count, 0), result, new
                )

            empty = trees.zeros_like(jax.eval_shape(jax.vmap(call), *whole))
            result = lax.fori_loop(0, turns, work, empty)
        return result, jax.tree.map(lambda _: True, result)

    return lambda *arrays: single(*arrays)


def as_equinox_error(message: str) -> str:
    """The text of a runtime error that `eqx.filter_jit` turns into an `EquinoxRuntimeError`."""
    eqx._jit.last_error_info = message, []  # pyright: ignore[reportAttributeAccessIssue]
    return f"_EquinoxRuntimeError: {message}"
