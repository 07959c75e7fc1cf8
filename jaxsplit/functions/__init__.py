"""Convex functions and sets, with their proximal maps."""

from ._base import Function, Indicator
from ._norms import L1Norm, SquaredNorm, Zero

__all__ = ["Function", "Indicator", "L1Norm", "SquaredNorm", "Zero"]
