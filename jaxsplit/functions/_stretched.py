"""A function of a multiple of its argument."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .._linalg.arrays import Like
from .._linalg.batching import rarely
from .._linalg.products import abs2, safe_divide
from ..operators._elementwise import Diagonal
from ..operators._gram import Gram
from ..operators._structure import pull
from ._base import Function, Scales
from ._rule import Rule, inherited


class Stretched(Rule):
    """x ↦ f(factor · x). The factor may be zero, and may be an array if f is separable."""

    factor: Array
    is_indicator = inherited("is_indicator")
    homogeneous = inherited("homogeneous")

    @property
    def _nonzero(self) -> Array:
        return jnp.where(self.factor == 0, 1, self.factor)

    def _argument(self, x: Array) -> Array:
        return self.factor * x

    def _inward(self, v: Array, step: ArrayLike) -> tuple[Array, ArrayLike]:
        return self._nonzero * v, step * abs2(self._nonzero)

    def _outward(self, answer: Array, v: Array, step: ArrayLike) -> Array:
        return jnp.where(self.factor == 0, v, answer / self._nonzero)

    warm_cost = Function.warm_cost  # Under a zero factor the carry describes another point.

    def envelope(self, v: Array, step: ArrayLike) -> Array:
        if self.factor.ndim:
            return Function.envelope(self, v, step)
        return rarely(self.factor == 0, lambda _: self.cost(v), super().envelope(v, step))

    def gradient(self, x: Array, /) -> Array:
        return self.factor.conj() * super().gradient(x)

    def curvature(self, like: Like) -> tuple[Gram, ...]:
        grams = self.f.curvature(like)
        return pull(grams, Diagonal(self.factor), like) if grams else ()

    def scales(self, like: Like) -> Scales:
        size, slope, curvature = self.f.scales(like)
        gain = jnp.mean(abs2(self.factor))
        return Scales(safe_divide(size, jnp.sqrt(gain)), slope * jnp.sqrt(gain), curvature * gain)

    def admits(self, x: Array) -> Array:
        """Under a zero factor no prox brings the argument into the domain, so that is checked."""
        zero, argument = self.factor == 0, self._argument(x)

        def inside(_: Array) -> Array:
            nearby = jnp.where(zero, 0, self.f.prox(argument, 1.0)) if zero.ndim else argument
            return jnp.isfinite(self.f.value(nearby))

        return super().admits(x) & rarely(zero.any(), inside, jnp.array(True))
