"""The algorithms, and the protocol for writing another."""

from .._problem.form import StandardForm
from ._admm import ADMM, SymmetricADMM
from ._apgm import APGM, PCPM, LinearizedALM
from ._base import Solver, State
from ._fista import FISTA, ISTA
from ._ladm import LADMAP, LADMGB, LADMPSAP

__all__ = [
    "ADMM",
    "APGM",
    "FISTA",
    "ISTA",
    "LADMAP",
    "LADMGB",
    "LADMPSAP",
    "LinearizedALM",
    "PCPM",
    "Solver",
    "StandardForm",
    "State",
    "SymmetricADMM",
]
