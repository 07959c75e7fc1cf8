"""Functions of the singular values of a matrix."""

import math

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .._linalg.arrays import Like, as_array
from .._linalg.decompositions import gram_svd, is_tall
from .._linalg.products import matmul
from .._linalg.profiles import SHARE, root_above
from .._linalg.spectral import Spectrum
from ._base import Function, Scales


class NuclearNorm(Function):
    """weight·‖X‖_*, the sum of the singular values."""

    weight: Array
    costly = True
    _nonnegative = ("weight",)

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self.weight = as_array(weight, "weight")

    def value(self, x: Array, /) -> Array:
        s = Spectrum.of_gram(x if x.shape[0] >= x.shape[1] else x.T)
        return (
            self.weight
            * s.unit
            * s.trace(lambda q: jnp.where(*root_above(q, 0.0), 0), s.pairs.values)
        )

    def prox(self, v: Array, /, step: ArrayLike) -> Array:
        if v.shape[0] < v.shape[1]:
            return self.prox(v.T, step).T
        s = Spectrum.of_gram(v)
        return s.map(SHARE, jnp.minimum(self.weight * step / s.unit, 2))

    def warm_prox(self, v, step, carry, accuracy):
        if not is_tall(v) or v.dtype != jnp.float64:
            return self.prox(v, step), carry
        p = gram_svd(v)
        t = self.weight * step
        return matmul(v, p.compose(jnp.where(p.values > t, 1 - t / p.values, 0))), carry

    def scales(self, like: Like) -> Scales:
        return Scales(slope=self.weight * math.sqrt(min(like.shape)))
