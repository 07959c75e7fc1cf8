"""Fast, differentiable operator-splitting solvers in JAX."""

from . import functions, operators

__all__ = ["functions", "operators"]
