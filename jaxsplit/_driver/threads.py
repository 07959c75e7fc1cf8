"""Keeping LAPACK's threads out of XLA's way.

On a CPU, JAX sends decompositions to SciPy's BLAS, which has a thread pool of its own. In a loop
that alternates small decompositions with large products, each pool spins while the other works:
an eigendecomposition of order 200 takes 20 ms instead of 4, and far longer if a core is busy.
"""

import contextlib
import functools
import importlib
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from threadpoolctl import ThreadpoolController

from .._core.arrays import Shape
from .._core.skeletons import is_transformed
from .._problem.statement import AnyProblem, Composite
from ..functions._base import Function
from ..functions._factorised import Factorised
from ..operators._matrix import Matrix
from ..solvers._newton.fit import is_wide

T = TypeVar("T")

SMALLEST_THREADED = 100
LARGEST_SERIAL = 1500
"""A decomposition of a higher order runs long enough for its threads to repay their cost."""
_limiting = threading.Lock()


def serially(solve: Callable[..., T]) -> Callable[..., T]:
    """`solve`, with one BLAS thread for the duration of a direct call.

    For the OpenBLAS of SciPy's wheels the limit holds for the whole process, so only one solve at
    a time sets and lifts it. A BLAS with a limit for each thread, such as MKL, is not reached.
    """

    def call(*arguments: Any) -> T:
        if is_transformed(arguments) or not _limiting.acquire(blocking=False):
            return solve(*arguments)
        with contextlib.ExitStack() as stack:
            stack.callback(_limiting.release)
            for blas in _libraries():
                stack.callback(blas.set_num_threads, blas.get_num_threads())
                blas.set_num_threads(1)
            return jax.block_until_ready(solve(*arguments))

    return call


def decomposed_shapes(problem: AnyProblem) -> list[Shape]:
    """Those of the blocks that a proximal map decomposes."""
    if isinstance(problem, Composite):
        parts = [((problem.f, problem.g), problem.shape)]
    else:
        blocks = problem.blocks
        parts = [((blocks[i].f, blocks[i].within), shape) for i, shape in problem._block_shapes]
    return [shape for own, shape in parts if len(shape) == 2 and any(map(_decomposes, own))]


def decomposes_often(problem: AnyProblem) -> bool:
    orders = list(map(min, decomposed_shapes(problem)))
    leaves = jax.tree.leaves(problem, is_leaf=lambda part: isinstance(part, Matrix))
    wide = [len(A.matrix) for A in leaves if isinstance(A, Matrix) and is_wide(A.matrix)]
    orders += [rows for rows in wide if rows >= SMALLEST_THREADED]  # Newton steps factorise.
    return bool(orders) and max(orders) <= LARGEST_SERIAL and jax.default_backend() == "cpu"


def _decomposes(f: Function | None) -> bool:
    # A factorised function is costly only by conjugate gradients, and asking it takes a trace.
    return f is not None and not isinstance(f, Factorised) and f.costly


@functools.cache
def _libraries() -> list[Any]:
    importlib.import_module("scipy.linalg")  # The controller sees only what is loaded.
    return ThreadpoolController().select(user_api="blas").lib_controllers
