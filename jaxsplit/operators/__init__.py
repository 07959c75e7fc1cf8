"""Linear maps, with their adjoints, norm bounds and structure."""

from ._base import Operator
from ._elementwise import Diagonal, Scalar
from ._matrix import Matrix

__all__ = ["Diagonal", "Matrix", "Operator", "Scalar"]
