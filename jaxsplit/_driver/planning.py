"""Choosing the solver and the presolve that goes with it."""

import math
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from .._core import trees
from .._core.batching import in_turn, on_one_cpu
from .._core.skeletons import by_structure
from .._presolve.presolve import Presolved, presolve
from .._problem.lowering import lower, settle
from .._problem.statement import AnyProblem
from .._problem.tolerances import Tolerance
from ..operators._matrix import Matrix
from ..solvers._base import Solver
from ..solvers._choice import choose_interior_point, choose_solver, choose_working_set
from ..solvers._interior_point.solver import InteriorPoint
from .loop import Run, advance, with_setup
from .pinning import holds_sparse
from .stopping import Task
from .threads import decomposed_shapes, decomposes_often
from .trial import first_try

SMALLEST_IN_TURN = 400
"""The entries of a matrix whose decomposition outweighs the rest of a step."""
OWN_MATRIX = 2000
"""And those of one whose products do, unless a batch shares it."""
LARGE_SPECTRAL = 500_000
"""From this many entries, a fifth of a step on a spectral block is worth a second of compiling."""


class Outline(NamedTuple):
    """What a problem's structure says about how to compile and call its solve.

    Attributes:
        large: Whether a step updates a large spectral block.
        serial: Whether BLAS is faster with one thread.
        sparse: Whether it holds a sparse matrix, which may need `pin`.
        first: The solver to try before the default.
    """

    large: bool
    serial: bool
    sparse: bool
    first: Solver | None


@by_structure
def outlined(problem: AnyProblem) -> tuple[AnyProblem, np.dtype, Outline]:
    """The result of `settle`, and the outline."""
    problem, dtype = settle(problem)
    large = any(math.prod(shape) >= LARGE_SPECTRAL for shape in decomposed_shapes(problem))
    serial, first = decomposes_often(problem), first_try(problem, dtype)
    return problem, dtype, Outline(large, serial, holds_sparse(problem), first)


def plan(
    problem: AnyProblem, solver: Solver | None, tolerance: Tolerance, *, unrolled: bool = False
) -> tuple[Presolved, Solver]:
    """The presolved problem, and `solver` or the default for it."""
    stated = lower(problem, tolerance.primal.dtype, merge_sets=solver is None or solver.merges_sets)
    if solver is None and not unrolled:
        solver = choose_working_set(stated) or choose_interior_point(stated)
    rescale = solver is None or not solver._preconditions
    transform = solver is None or solver.equilibrates or problem._view.presolved or not rescale
    decompose = solver is None or not solver._factorises
    presolved = presolve(
        stated, tolerance, transform=transform, decompose=decompose, rescale=rescale
    )
    return presolved, solver or choose_solver(presolved.form, unrolled=unrolled)


def advance_batch(task: Task, run: Run, max_steps: Array) -> Run:
    """`advance`, which `vmap` runs for one member after another where that is faster.

    Side by side, each pays for the steps, the width and the rank of the hardest. On one CPU that
    is repaid only where steps are too small to keep the cores busy, or share a large matrix.
    """
    form, solver = task.form, task.solver
    costly = [form.blocks[i].size for i, f in form.functions.items() if f.costly and f.exact_prox]
    heavy = solver._works_alone(form) or max(costly, default=0) >= SMALLEST_IN_TURN
    parts = jax.tree.leaves((form.functions, form.operators), lambda A: isinstance(A, Matrix))
    matrices = [A.matrix for A in parts if isinstance(A, Matrix) and A.matrix.size >= OWN_MATRIX]
    uneven = bool(matrices) and not isinstance(solver, InteriorPoint)  # Its steps vary little.
    if not ((heavy or uneven) and on_one_cpu()):
        return advance(task, run, max_steps)
    # A sweep of a weight has members of very different difficulty.
    weights = [v for v in trees.arrays(task.presolved.stated.functions) if not v.ndim]
    if_varying = None if heavy else [*matrices, *weights]
    end = in_turn(_advance_bare, task, run, max_steps, if_varying=if_varying)
    return with_setup(end, run.state.setup)


def _advance_bare(task: Task, run: Run, max_steps: Array) -> Run:
    return with_setup(advance(task, run, max_steps), None)
