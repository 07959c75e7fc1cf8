"""The algorithms, and the protocol for writing another."""

from .._problem.form import StandardForm
from ._base import Solver, State

__all__ = ["Solver", "StandardForm", "State"]
