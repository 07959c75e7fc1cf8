"""Compiling a solve that is called directly, and keeping a bounded number of such programs."""

import functools
import math
import os
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax

from .._core.skeletons import Skeleton, is_transformed, join, nothing, split
from .room import make_room

T = TypeVar("T")

QUICK = {"xla_backend_optimization_level": 1}
"""On a CPU a solve is hundreds of small kernels, and this level still vectorises them. Only an
outermost `jit` may set such options."""
OLD_EMITTERS = {"xla_cpu_use_fusion_emitters": False}
"""They take half the time, but an update in place is then not vectorised, and 3 times slower."""
PLAIN_SUMS = {
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
}
"""A sum by blocks, or by YNNPACK, takes more kernels and stores what it sums."""
LONGEST_PLAIN_SUM = 2**16
"""In single precision a longer sum, or a complex one, may lose too many digits."""
KEPT = 32
"""A program holds up to a thousand memory maps, of the 65,530 that Linux allows a process."""
LARGE_CONSTANT = 10_000


def compiled(function: Callable[..., T], *, large: bool = False) -> Callable[..., T]:
    """`eqx.filter_jit`, with quicker compilation and a quicker call.

    Args:
        large: Whether the program spends its time updating large arrays.
    """

    @functools.wraps(function)
    def call(*arguments: Any) -> T:
        arrays, skeleton = split(arguments)
        if nested := is_transformed(arrays):
            make_room()
        return join(*_program(function, skeleton, nested, large)(*arrays))

    return call


@functools.lru_cache(KEPT)
def _program(
    function: Callable[..., Any], skeleton: Skeleton, nested: bool, large: bool
) -> Callable[..., Any]:
    """JAX frees what it compiled for a function when that function goes."""

    def run(*arrays: Any) -> Any:
        return split(function(*join(map(_unfolded, arrays) if nested else arrays, skeleton)))

    make_room()
    run.__name__ = function.__name__
    return jax.jit(run, compiler_options=None if nested else _options(skeleton, large))


def _unfolded(array: Any) -> Any:
    """If the caller closes over it, XLA would work out the set-up in its slow interpreter."""
    return lax.optimization_barrier(array) if array.size >= LARGE_CONSTANT else array


def _options(skeleton: Skeleton, large: bool) -> dict[str, Any]:
    if jax.default_backend() != "cpu":
        return {}
    arrays = [like for is_array, like in skeleton.leaves if is_array]
    fragile = any(
        dtype == np.complex64 or (dtype == np.float32 and math.prod(shape) > LONGEST_PLAIN_SUM)
        for shape, dtype in arrays
    )
    wanted = QUICK | ({} if large else OLD_EMITTERS) | ({} if fragile else PLAIN_SUMS)
    return {k: v for k, v in wanted.items() if not _is_set(k) and _exists(k, v)}


def _is_set(option: str) -> bool:
    """Whether the user has chosen otherwise."""
    config = jax.config.values
    has_level = (
        config["jax_disable_most_optimizations"] or config["jax_optimization_level"] != "UNKNOWN"
    )
    return option in os.environ.get("XLA_FLAGS", "") or (has_level and option.endswith("level"))


@functools.cache
def _exists(option: str, value: Any) -> bool:
    """XLA's options come and go."""
    try:
        jax.jit(nothing, compiler_options={option: value})()
    except jax.errors.JaxRuntimeError:
        return False
    return True
