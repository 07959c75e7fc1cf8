"""PyTrees apart from their arrays, and remembering what a function does to such a structure."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import jaxpr_as_fun

from .arrays import is_traced

T = TypeVar("T")


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Skeleton:
    """A PyTree without its arrays. A leaf is (True, shape and dtype) or (False, itself)."""

    structure: Any
    leaves: tuple[tuple[bool, Any], ...]


def split(tree: Any) -> tuple[list[Any], Skeleton]:
    leaves, structure = jax.tree.flatten(tree)
    kinds = tuple((True, (v.shape, v.dtype)) if eqx.is_array(v) else (False, v) for v in leaves)
    arrays = [leaf for leaf, (is_array, _) in zip(leaves, kinds, strict=True) if is_array]
    return arrays, Skeleton(structure, kinds)


def join(arrays: Iterable[Any], skeleton: Skeleton) -> Any:
    given = iter(arrays)
    leaves = [next(given) if is_array else leaf for is_array, leaf in skeleton.leaves]
    return skeleton.structure.unflatten(leaves)


def is_transformed(tree: Any) -> bool:
    """Whether `tree` is traced, or operations are being recorded even on constants."""
    return any(map(is_traced, jax.tree.leaves(tree))) or is_traced(_compiled_nothing())


def nothing() -> np.ndarray:
    return np.zeros(0, np.float32)


_compiled_nothing = jax.jit(nothing)


def by_structure(function: Callable[..., T]) -> Callable[..., T]:
    """`function`, whose Python code runs once for each structure in a direct call.

    It is for building modules around arrays, which takes longer than a small solve. Unlike `jit`
    it compiles nothing and copies no array. The function must not read the arrays' values.
    """

    @functools.wraps(function)
    def call(*arguments: Any) -> T:
        arrays, skeleton = split(arguments)
        # A cache would keep the data of a function among the leaves alive.
        plain = all(is_array or isinstance(leaf, int | str) for is_array, leaf in skeleton.leaves)
        plain = plain and all(isinstance(array, jax.Array) for array in arrays)
        if not plain or is_transformed(arrays) or jax.device_count() > 1:
            return function(*arguments)
        weak = tuple(array.weak_type for array in arrays)
        try:
            replay = _recorded(function, skeleton, weak, jax.enable_x64.value)
        except _HoldsCode:
            replay = None
        return function(*arguments) if replay is None else replay(arrays)

    return call


class _HoldsCode(Exception):
    """Raised so that the cache does not keep the structure, and with it the code."""


@functools.lru_cache(256)
def _recorded(
    function: Callable[..., Any], skeleton: Skeleton, weak: tuple[bool, ...], _x64: bool
) -> Callable[[list[Any]], Any]:
    if _holds_code(skeleton.structure):
        raise _HoldsCode
    found: list[Any] = []

    def run(*arrays: Any) -> list[Any]:
        with jax.ensure_compile_time_eval():
            leaves, structure = jax.tree.flatten(function(*join(arrays, skeleton)))
        found[:] = structure, [None if is_traced(leaf) else leaf for leaf in leaves]
        return list(filter(is_traced, leaves))

    kinds = (kind for is_array, kind in skeleton.leaves if is_array)
    likes = [jax.ShapeDtypeStruct(*k, weak_type=w) for k, w in zip(kinds, weak, strict=True)]
    evaluate, (structure, constants) = jaxpr_as_fun(jax.make_jaxpr(run)(*likes)), found

    def replay(arrays: list[Any]) -> Any:
        varying = iter(evaluate(*arrays))
        return structure.unflatten([next(varying) if c is None else c for c in constants])

    return replay


def _holds_code(structure: Any) -> bool:
    """A user's own class or function may read anything, and so runs at every call."""
    kind = (structure.node_data() or [None])[0]
    foreign = hasattr(kind, "bind") and not kind.__module__.startswith("jaxsplit.")
    own = getattr(kind, "_holds_code", False) is True
    return foreign or own or any(map(_holds_code, structure.children()))
