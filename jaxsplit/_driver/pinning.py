"""Making the patterns of sparse matrices part of a problem's structure, to find a band in them."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._core import trees
from .._core.arrays import is_traced
from .._linalg.cholesky import ALWAYS_DENSE
from .._problem.statement import AnyProblem, Composite
from ..operators._sparse import Sparse
from ..solvers._base import Solver


def holds_sparse(problem: AnyProblem) -> bool:
    return any(map(_is_sparse, jax.tree.leaves(problem, _is_sparse)))


def _is_sparse(part: Any) -> bool:
    return isinstance(part, Sparse)


class _Pinned:
    """Indices that `jit` takes as part of the structure, so that a trace can read them."""

    def __init__(self, indices: Any) -> None:
        self.bytes = np.asarray(indices, np.int32).tobytes()

    def __hash__(self) -> int:
        return hash(self.bytes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Pinned) and self.bytes == other.bytes


def pin(problem: AnyProblem, solver: Solver | None) -> AnyProblem:
    """The problem with the patterns of its sparse matrices pinned, if an ordering may be sought."""
    if isinstance(problem, Composite):
        functions, shapes = (problem.f, problem.g), [problem.shape]
    else:
        functions = [block.f for block in problem.blocks.values()]
        shapes = [shape for _, shape in problem._block_shapes]
    fit = isinstance(problem, Composite) or problem._view.composite
    fit = fit and solver is None and any(f._least_squares() for f in functions)
    if (
        fit
        or sum(map(math.prod, shapes)) <= ALWAYS_DENSE
        or not (solver is None or solver.equilibrates)
    ):
        return problem

    def pinned(A: Any) -> Any:
        if not isinstance(A, Sparse) or is_traced(A.rows) or is_traced(A.columns):
            return A
        return trees.replace(A, rows=_Pinned(A.rows), columns=_Pinned(A.columns))

    return jax.tree.map(pinned, problem, is_leaf=_is_sparse)


def unpin(problem: AnyProblem) -> AnyProblem:
    def restored(leaf: Any) -> Any:
        return (
            jnp.asarray(np.frombuffer(leaf.bytes, np.int32)) if isinstance(leaf, _Pinned) else leaf
        )

    with jax.ensure_compile_time_eval():
        return jax.tree.map(restored, problem)
