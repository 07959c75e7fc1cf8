"""Reading whatever a user gives as a linear map."""

from typing import Any

from .._linalg.arrays import as_array
from ._base import Operator
from ._elementwise import Scalar
from ._matrix import Matrix


def as_operator(A: Any, name: str = "A") -> Operator:
    """A scalar, a matrix or an operator as an operator."""
    if isinstance(A, Operator):
        return A
    array = as_array(A, name)
    if array.ndim == 0:
        return Scalar(array)
    if array.ndim == 2:
        return Matrix(array)
    raise ValueError(
        f"{name} has shape {array.shape}, but must be a scalar, a matrix or an operator. Use "
        f"{name}[None, :] for one row, {name}[:, None] for one column, or "
        f"js.operators.Diagonal({name}) to multiply entry by entry"
    )
