"""The saddle function in natural units and with rows of unit length, and its linear algebra."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..._core import trees
from ..._core.arrays import eps
from ..._core.products import adjoint_matmul, matmul, norm, row_products, safe_divide, safe_sqrt
from ..._core.reductions import maxima, sums
from ..._linalg.cholesky import Ordering
from ..._linalg.krylov import Map, cg
from ..._linalg.probes import sketches
from . import constants
from .saddle import Kinks, Rows, Saddle


class Matrices(NamedTuple):
    """What a batch can share.

    Attributes:
        ordering: How the normal matrix is factorised; None for conjugate gradients.
        unit, scale: The factors on the unknowns and on the affine maps.
        hessian, images: The products of the Hessian and of the scaled maps with each probe.
    """

    rows: Rows
    ordering: Ordering | None
    unit: Array
    scale: Array
    hessian: Array
    images: Array


class Data(NamedTuple):
    """The vectors of a program. All are finite.

    Attributes:
        q, h: The gradient at zero, and the offsets.
        bounds: A row for the least z, and one for the greatest unless there is none.
        bounded: Which of those exist, and leave room between them.
        fixed: Where z is the first of its bounds whatever happens, as for an absent row.
        size, slope: Guesses of a typical entry of u and of z.
        curvature: The typical length of a row of the Hessian.
    """

    q: Array
    h: Array
    softness: Array
    bounds: Array
    bounded: Array
    fixed: Array
    size: Array
    slope: Array
    curvature: Array

    @property
    def signs(self) -> Array:
        """The side of each row of `bounds` on which z lies."""
        return jnp.array([[1], [-1]][: len(self.bounds)], self.h.dtype)

    def clip(self, z: Array) -> Array:
        beyond = self.bounded & (self.signs * (z - self.bounds) < 0)
        inside = jnp.where(beyond.any(0), jnp.where(beyond, self.bounds, 0).sum(0), z)
        return jnp.where(self.fixed, self.bounds[0], inside)


def largest(v: Array) -> Array:
    return jnp.abs(v).max(initial=0)


def largest_of_each(*vectors: Array) -> list[Array]:
    """As `largest`, in one kernel and with no derivative."""
    return [jnp.maximum(top, 0) for top in maxima(*map(jnp.abs, vectors))]


def rms(v: Array, counted: Array | None = None) -> Array:
    count = max(v.size, 1) if counted is None else jnp.maximum(counted.sum(), 1).astype(v.dtype)
    return safe_sqrt(jnp.sum(v * v, where=counted) / count)


class Program:
    """Products with the Hessian P and with G. They are those of `matrices` if that is small."""

    def __init__(self, matrices: Matrices, data: Data, saddle: Saddle | None = None) -> None:
        self.matrices, self.data, self.dtype = matrices, data, data.q.dtype
        ordering, images = matrices.ordering, matrices.images
        self.hessian: Map = lambda u: matmul(matrices.hessian, u)
        self._maps: Map = lambda u: adjoint_matmul(images, u)
        self._transposed: Map = lambda t: matmul(images, t)
        self._gram: Map = lambda w: row_products(images * w, images)
        dense = ordering is not None and ordering.bandwidth is None
        if saddle is not None and not (dense and len(data.q) <= constants.LARGEST_EXPLICIT):
            hessian, maps = _linear_parts(saddle, matrices.unit)
            self.hessian = self.hessian if dense else hessian
            self._maps = lambda u: matrices.scale * maps(u)
            transposed = jax.linear_transpose(self._maps, data.q)
            self._transposed = lambda t: transposed(t)[0]
            self._gram = lambda w: jax.vmap(self._transposed)(images * w)

    def apply(self, u: Array) -> Array:
        return self.matrices.rows.spread(self._maps(u))

    def adjoint(self, z: Array) -> Array:
        return self._transposed(self.matrices.rows.collect(z))

    def factorise(self, w: Array, rho: Array, ridge: Array) -> Callable[[Array, Array], tuple]:
        """A function from (a, b) to the u and z with (P + ρ) u + Gᵀz = a and G u − z / w = b.

        It gives NaN if the factorisation failed. `ridge` counts roundings of the diagonal.
        """
        rows, ordering = self.matrices[:2]
        if ordering is None:
            invert = self._by_conjugate_gradients(w, rho)
        else:
            products = self.matrices.hessian + self._gram(rows.collect(w, signed=False))
            invert = ordering.factorise(products, rho, ridge * eps(self.dtype)).solve

        def solve(a: Array, b: Array) -> tuple[Array, Array]:
            u = invert(a + self.adjoint(w * b))
            return u, w * (self.apply(u) - b)

        return solve

    def _by_conjugate_gradients(self, w: Array, rho: Array) -> Map:
        noise = sketches(len(w), self.dtype) * jnp.sqrt(w)
        diagonal = jnp.sum(jax.vmap(self.adjoint)(noise) ** 2, 0) + _lengths(self.matrices.hessian)
        root = jax.lax.rsqrt(diagonal + rho)

        def normal(v: Array) -> Array:
            u = root * v
            return root * (self.hessian(u) + rho * u + self.adjoint(w * self.apply(u)))

        def solve(a: Array) -> Array:
            enough = eps(self.dtype) ** constants.ITERATIVE_POWER * norm(root * a)
            return root * cg(normal, root * a, tolerance=lambda _: enough)

        return solve


def _linear_parts(saddle: Saddle, unit: Array) -> tuple[Map, Map]:
    zero = jnp.zeros(unit.shape, unit.dtype)
    hessian = jax.linearize(lambda u: unit * saddle.gradient(unit * u), zero)[1]
    return hessian, jax.linearize(lambda u: saddle.maps(unit * u), zero)[1]


def _lengths(products: Array) -> Array:
    """Those of a matrix's rows. No two entries of a row meet one probe."""
    return safe_sqrt(jnp.sum(products**2, 0))


def build(saddle: Saddle, unit: Array, ordering: Ordering | None) -> tuple[Matrices, Data]:
    rows, kinks = saddle.layout()
    probes = sketches(len(unit), unit.dtype) if ordering is None else ordering.probes(unit.dtype)
    # A dense matrix is scaled last, so that a batch can share the products with the probes.
    dense = ordering is not None and ordering.bandwidth is None
    before, after = (
        (jnp.ones(unit.shape, unit.dtype), unit) if dense else (unit, jnp.ones((1,), unit.dtype))
    )
    hessian, images = (after[:, None] * jax.vmap(f)(probes) for f in _linear_parts(saddle, before))
    scale = safe_divide(1, _lengths(images), 1)
    matrices = Matrices(rows, ordering, unit, scale, after * hessian, scale * images)
    q = unit * saddle.gradient(jnp.zeros_like(unit))
    at_zero = rows.spread(saddle.maps(jnp.zeros_like(unit)))
    kinks = kinks._replace(offset=kinks.offset - at_zero)
    data = scaled(kinks, rows.spread(scale, signed=False), saddle.two_sided)
    return matrices, with_guesses(data._replace(q=q), matrices)


def scaled(kinks: Kinks, scale: Array, two_sided: bool) -> Data:
    """The fields of `Data` that the kinks give."""
    present = jnp.isfinite(kinks.offset)
    bounds = jnp.stack([kinks.least, kinks.most][: 1 + two_sided])
    finite, fixed = jnp.isfinite(bounds) & present, ~present | (kinks.least == kinks.most)
    h, zero = scale * jnp.where(present, kinks.offset, 0), jnp.zeros((), scale.dtype)
    bounds = jnp.where(finite, bounds, 0) / scale
    return Data(
        zero, h, kinks.softness * scale**2, bounds, finite & ~fixed, fixed, zero, zero, zero
    )


def with_guesses(data: Data, matrices: Matrices) -> Data:
    """`data` with its scalars filled in."""
    q, h, _, bounds, bounded, fixed, *_ = trees.stop_gradient(data)
    curvature = rms(_lengths(jax.lax.stop_gradient(matrices.hessian)))
    # An equation, or an inequality that zero violates, sets a size that u must reach.
    binding = ~fixed & jnp.where(h > 0, ~bounded[0], (h < 0) & ~bounded[1:].any(0))
    bound, offset = _typical((bounds, bounded), (h, ~fixed))
    slope, squares, count = sums(q * q, jnp.where(binding, h * h, 0), binding)
    slope = jnp.maximum(jnp.sqrt(slope / max(len(q), 1)), bound)
    minimum = safe_divide(slope, curvature)
    near = (offset > 0) & ((minimum == 0) | (offset < constants.FARTHEST_BOUND * minimum))
    other = jnp.where(near, offset, minimum * jnp.where(offset > 0, constants.FARTHEST_BOUND, 1))
    size = jnp.maximum(jnp.sqrt(squares / jnp.maximum(count, 1)), other)
    size = jnp.where(size > 0, size, 1)
    slope = jnp.where(slope > 0, slope, jnp.where(curvature > 0, curvature, 1) * size)
    return data._replace(size=size, slope=slope, curvature=curvature)


def _typical(*masked: tuple[Array, Array]) -> list[Array]:
    """For each array, a geometric mean of the magnitudes that say something; zero if none does."""
    sizes = [
        jnp.where(mask & (jnp.abs(values) < constants.ABSENT_BOUND), jnp.abs(values), 0)
        for values, mask in masked
    ]
    terms = []
    for own, top in zip(sizes, largest_of_each(*sizes), strict=True):
        counted = own > constants.ROUNDED_ZERO * top
        terms.append((jnp.log(jnp.where(counted, own, 1)), counted))
    return [(count > 0) * jnp.exp(logs / jnp.maximum(count, 1)) for logs, count in sums(*terms)]
