"""Operators that act on each entry alone."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from .._linalg.arrays import Like, as_array, check_broadcast
from .._linalg.products import abs2
from ._base import Operator
from ._gram import Gram


class Diagonal(Operator):
    """x ↦ values · x, entry by entry. `values` broadcasts to the shape of x."""

    values: Array

    def __init__(self, values: Any) -> None:
        self.values = as_array(values, "values")

    def apply(self, x: Array, /) -> Array:
        check_broadcast(self.values, x.shape, "The diagonal")
        return self.values * x

    def adjoint(self, y: Array, /) -> Array:
        check_broadcast(self.values, y.shape, "The diagonal")
        return self.values.conj() * y

    def norm_bound(self) -> Array:
        return jnp.max(jnp.abs(self.values))

    def grams(self, like: Like) -> tuple[Gram, ...]:
        return (Gram(abs2(self.values)),)

    def cograms(self, like: Like) -> tuple[Gram, ...]:
        return self.grams(like)


class Scalar(Diagonal):
    """x ↦ value · x, for arrays of any shape."""

    def __init__(self, value: Any = 1.0) -> None:
        self.values = as_array(value, "value")
        if self.values.ndim:
            raise ValueError(f"value has shape {self.values.shape}; use Diagonal for an array")
