"""Convex functions and sets, with their proximal maps."""

from ._base import Function, Indicator
from ._groups import GroupNorm, L2Norm, LInfNorm
from ._margins import Hinge, Logistic
from ._norms import ElasticNet, Huber, L1Norm, SquaredNorm, Zero
from ._nuclear import NuclearBall, NuclearNorm, SpectralNorm
from ._quadratics import LeastSquares, Linear
from ._rules import PlusLinear, PlusQuadratic, Scaled, Translated
from ._sets import Box, HalfSpace, L2Ball, LInfBall, NonNegative, Point, SecondOrderCone
from ._simplex import L1Ball, Simplex
from ._symmetric import NegLogDet, PSDCone, PSDTrace

__all__ = [
    "Box",
    "ElasticNet",
    "Function",
    "GroupNorm",
    "HalfSpace",
    "Hinge",
    "Huber",
    "Indicator",
    "L1Ball",
    "L1Norm",
    "L2Ball",
    "L2Norm",
    "LInfBall",
    "LInfNorm",
    "LeastSquares",
    "Linear",
    "Logistic",
    "NegLogDet",
    "NonNegative",
    "NuclearBall",
    "NuclearNorm",
    "PSDCone",
    "PSDTrace",
    "PlusLinear",
    "PlusQuadratic",
    "Point",
    "Scaled",
    "SecondOrderCone",
    "Simplex",
    "SpectralNorm",
    "SquaredNorm",
    "Translated",
    "Zero",
]
