"""Fast, differentiable operator-splitting solvers in JAX."""

from . import functions, operators, solvers
from ._driver.solution import Solution, SolveError
from ._driver.solve import solve, standard_form
from ._driver.status import Status
from ._problem.statement import Block, Composite, Problem

__all__ = [
    "Block",
    "Composite",
    "Problem",
    "Solution",
    "SolveError",
    "Status",
    "functions",
    "operators",
    "solve",
    "solvers",
    "standard_form",
]
