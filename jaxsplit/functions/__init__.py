"""Convex functions and sets, with their proximal maps."""

from ._base import Function, Indicator
from ._norms import L1Norm, SquaredNorm, Zero
from ._nuclear import NuclearBall, NuclearNorm, SpectralNorm
from ._quadratics import LeastSquares, Linear
from ._sets import Box, HalfSpace, L2Ball, LInfBall, NonNegative, Point, SecondOrderCone
from ._simplex import L1Ball, Simplex
from ._symmetric import NegLogDet, PSDCone, PSDTrace

__all__ = [
    "Box",
    "Function",
    "HalfSpace",
    "Indicator",
    "L1Ball",
    "L1Norm",
    "L2Ball",
    "LInfBall",
    "LeastSquares",
    "Linear",
    "NegLogDet",
    "NonNegative",
    "NuclearBall",
    "NuclearNorm",
    "PSDCone",
    "PSDTrace",
    "Point",
    "SecondOrderCone",
    "Simplex",
    "SpectralNorm",
    "SquaredNorm",
    "Zero",
]
