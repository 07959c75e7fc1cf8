"""The algorithms, and the protocol for writing another."""

from .._problem.form import StandardForm
from ._base import Solver, State
from ._fista import FISTA, ISTA

__all__ = ["FISTA", "ISTA", "Solver", "StandardForm", "State"]
