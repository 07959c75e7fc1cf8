"""PyTrees apart from their arrays, and remembering what a function does to such a structure."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import eval_jaxpr
from jax.interpreters.partial_eval import dce_jaxpr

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
    built: list[Skeleton] = []

    def run(*arrays: Any) -> list[Any]:
        results, rest = split(function(*join(arrays, skeleton)))
        built.append(rest)
        return results

    kinds = (kind for is_array, kind in skeleton.leaves if is_array)
    likes = [jax.ShapeDtypeStruct(*k, weak_type=w) for k, w in zip(kinds, weak, strict=True)]
    traced = jax.make_jaxpr(run)(*likes)
    varies = _depends_on_inputs(traced.jaxpr)
    fixed = dce_jaxpr(traced.jaxpr, [not flag for flag in varies])[0]
    moving = dce_jaxpr(traced.jaxpr, varies, instantiate=True)[0]
    constants = list(map(jnp.asarray, eval_jaxpr(fixed, traced.consts)))

    def replay(arrays: list[Any]) -> Any:
        sources = iter(constants), iter(eval_jaxpr(moving, traced.consts, *arrays))
        return join((next(sources[flag]) for flag in varies), built[0])

    return replay


def _depends_on_inputs(jaxpr: Any) -> list[bool]:
    """For each output."""
    reached = set(map(id, jaxpr.invars))
    for equation in jaxpr.eqns:
        if not reached.isdisjoint(map(id, equation.invars)):
            reached.update(map(id, equation.outvars))
    return [id(output) in reached for output in jaxpr.outvars]


def _holds_code(structure: Any) -> bool:
    """A user's own class or function may read anything, and so runs at every call."""
    kind = (structure.node_data() or [None])[0]
    foreign = hasattr(kind, "bind") and not kind.__module__.startswith("jaxsplit.")
    own = getattr(kind, "_holds_code", False) is True
    return foreign or own or any(map(_holds_code, structure.children()))
