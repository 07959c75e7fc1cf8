"""Norms and penalties of the entries of an array."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .._linalg.arrays import Like, as_array, check_broadcast, real_dtype
from .._linalg.products import abs2, norm, safe_sqrt
from ..operators._gram import Gram
from ._base import Function, Scales


def shrink(v: Array, threshold: Array) -> Array:
    """Move each entry toward zero by `threshold`, stopping there."""
    if not jnp.iscomplexobj(v):
        dead = (jnp.abs(v) <= threshold) & (threshold > 0)
        return jnp.where(dead, 0, v - jnp.sign(v) * threshold)
    size = safe_sqrt(abs2(v))
    dead = (size <= threshold) & (threshold > 0)
    return jnp.where(dead, 0, v - v * (threshold / jnp.where(dead | (size == 0), 1, size)))


class Zero(Function):
    """f(x) = 0: a block that is free."""

    separable = True
    smooth = True

    def value(self, x: Array, /) -> Array:
        return jnp.zeros((), real_dtype(x.dtype))

    def prox(self, v: Array, /, step: ArrayLike) -> Array:
        return v

    def curvature(self, like: Like) -> tuple[Gram, ...]:
        return (Gram(jnp.zeros((), real_dtype(like.dtype))),)

    def scales(self, like: Like) -> Scales:
        return Scales()


class L1Norm(Function):
    """f(x) = Σ weight·|x|."""

    weight: Array
    _nonnegative = ("weight",)
    separable = True

    def __init__(self, weight: Any = 1.0) -> None:
        self.weight = as_array(weight, "weight")

    def value(self, x: Array, /) -> Array:
        check_broadcast(self.weight, x.shape, "L1Norm's weight")
        return jnp.sum(self.weight * jnp.where(x == 0, 0, jnp.abs(x)))

    def prox(self, v: Array, /, step: ArrayLike) -> Array:
        check_broadcast(self.weight, v.shape, "L1Norm's weight")
        return shrink(v, step * self.weight)

    def scales(self, like: Like) -> Scales:
        return Scales(slope=norm(self.weight) * (like.size / self.weight.size) ** 0.5)


class SquaredNorm(Function):
    """f(x) = ½ Σ weight·|x|²."""

    weight: Array
    _nonnegative = ("weight",)
    separable = True
    smooth = True

    def __init__(self, weight: Any = 1.0) -> None:
        self.weight = as_array(weight, "weight")

    def value(self, x: Array, /) -> Array:
        check_broadcast(self.weight, x.shape, "SquaredNorm's weight")
        return jnp.sum(self.weight * abs2(x)) / 2

    def prox(self, v: Array, /, step: ArrayLike) -> Array:
        check_broadcast(self.weight, v.shape, "SquaredNorm's weight")
        return v / (1 + step * self.weight)

    def curvature(self, like: Like) -> tuple[Gram, ...]:
        return (Gram(self.weight),)

    def scales(self, like: Like) -> Scales:
        return Scales(curvature=jnp.mean(self.weight))
