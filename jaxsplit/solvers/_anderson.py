"""Anderson acceleration of a fixed-point map, with a safeguard."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._linalg import trees
from .._linalg.arrays import eps
from .._linalg.products import adjoint_matmul, matmul, norm, safe_divide


class Anderson(NamedTuple):
    """The last few evaluations of a map q ↦ T(q), from which to extrapolate.

    Attributes:
        start: The point at which the map is being evaluated.
        image, residual: T(q) and T(q) − q at the last accepted point.
        images, residuals: Their recent differences, scaled so that the second have length one.
        products: The inner products of `residuals`.
        ridge: The regularisation of each difference.
        count: The number of accepted points since the memory was cleared.
    """

    start: Array
    image: Array
    residual: Array
    images: Array
    residuals: Array
    products: Array
    ridge: Array
    count: Array

    @classmethod
    def at(cls, start: Array, memory: int) -> "Anderson":
        rows = jnp.zeros((memory, len(start)), start.dtype)
        products, ridge = jnp.zeros((memory, memory), start.dtype), jnp.ones(memory, start.dtype)
        return cls(start, start, start, rows, rows, products, ridge, jnp.zeros((), jnp.int32))

    def resume(self, start: Array, *, forget: Array) -> "Anderson":
        """Go on from `start`, with an empty memory if the map has changed."""
        return self._replace(start=start, count=jnp.where(forget, 0, self.count))

    def propose(self, image: Array) -> "Anderson":
        """Take in T(start), and set `start` to the point to evaluate next.

        An extrapolated point that made the residual grow is dropped, along with the memory.
        """
        memory, residual = len(self.ridge), image - self.start
        worse = (self.count > 1) & ~(norm(residual) <= norm(self.residual))
        slot = (self.count - 1) % memory
        inverse = safe_divide(1, norm(residual - self.residual))
        turn, move = inverse * (residual - self.residual), inverse * (image - self.image)
        residuals, images = self.residuals.at[slot].set(turn), self.images.at[slot].set(move)
        row, target = matmul(residuals, turn), matmul(residuals, residual)
        products = self.products.at[slot].set(row).at[:, slot].set(row)
        # A long move that barely changed the residual is a drift, not a slow mode: trust it less.
        ridge = self.ridge.at[slot].set(eps(image.dtype) ** 0.5 * (1 + 1e-2 * norm(move) ** 2))

        known = jnp.arange(memory) < self.count
        system = jnp.where(known & known[:, None], products, 0) + jnp.diag(
            jnp.where(known, ridge, 1)
        )
        weights = jnp.linalg.solve(system, jnp.where(known, target, 0))
        start = image - adjoint_matmul(images, weights)
        worse |= ~trees.all_finite(weights)
        start = jnp.where(worse, self.image, jnp.where(self.count > 0, start, image))
        count = jnp.where(worse, 0, self.count + 1)
        return Anderson(start, image, residual, images, residuals, products, ridge, count)
