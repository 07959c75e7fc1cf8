"""Dense matrices as operators."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from .._linalg.arrays import Like, as_array, eps
from .._linalg.products import adjoint_matmul, matmul
from ._base import Operator
from ._gram import Eigenbasis, Gram


class Matrix(Operator):
    """x ↦ matrix @ x, for a vector or a matrix x."""

    matrix: Array

    def __init__(self, matrix: Any) -> None:
        self.matrix = as_array(matrix, "matrix")
        if self.matrix.ndim != 2:
            raise ValueError(f"matrix must have two axes, but has shape {self.matrix.shape}")

    def apply(self, x: Array, /) -> Array:
        return matmul(self.matrix, x)

    def adjoint(self, y: Array, /) -> Array:
        return adjoint_matmul(self.matrix, y)

    def norm_bound(self) -> Array:
        return self._svd()[1][0] * (1 + 16 * eps(self.matrix.dtype))

    def grams(self, like: Like) -> tuple[Gram, ...]:
        _, values, rows = self._svd()
        return (Gram(jnp.expand_dims(values**2, range(1, like.ndim)), Eigenbasis(rows)),)

    def cograms(self, like: Like) -> tuple[Gram, ...]:
        return Matrix(self.matrix.conj().T).grams(like)

    def _svd(self) -> tuple[Array, Array, Array]:
        finite = jnp.where(jnp.isfinite(self.matrix), self.matrix, 0)  # LAPACK can hang on NaN.
        return jnp.linalg.svd(lax.stop_gradient(finite), full_matrices=False)
