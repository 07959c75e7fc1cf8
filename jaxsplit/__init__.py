"""Fast, differentiable operator-splitting solvers in JAX."""

from . import functions, models, operators, solvers
from ._derivative.options import Implicit, Unrolled
from ._driver.solution import Solution, SolveError
from ._driver.solve import solve, standard_form
from ._driver.status import Status
from ._problem.statement import Block, Composite, Problem

__all__ = [
    "Block",
    "Composite",
    "Implicit",
    "Problem",
    "Solution",
    "SolveError",
    "Status",
    "Unrolled",
    "functions",
    "models",
    "operators",
    "solve",
    "solvers",
    "standard_form",
]
