"""Functions of a spectrum, with two derivatives that are right at repeated and zero values.

The first derivative of V h(Λ) Vᴴ multiplies the perturbation, in the basis V, by the divided
differences of h (Daleckii and Krein). For the second, the decomposition itself must move, and
eigenvectors inside a cluster have no derivative. So they turn only towards distant ones, and
the rest of the perturbation is kept as a coupling between the members of the cluster.

A matrix x that is not Hermitian is mapped to x·h(xᴴx), which needs nothing larger than x.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core import trees
from ..._core.arrays import eps
from ..._core.batching import any_member
from ..._core.config import default_config
from ..._core.products import abs2, matmul
from ..._linalg import decompositions
from ..._linalg.decompositions import Pairs, adjoint, cross, hermitian_part

SMALLEST_LOW_RANK, LOW_RANK_SHARE = 400, 0.1
"""From this order, a derivative has a cheaper form for answers of under a tenth of full rank."""


class Profile(NamedTuple):
    """A function h(λ, t) of an eigenvalue and one scalar parameter.

    Attributes:
        height: h(λ, t).
        slope: (h(λ, t) − h(μ, t)) / (λ − μ) from (λ, μ, t), in a form that holds at λ = μ.
        room: From (λ, t), the distance to the nearest kink or pole of h.
    """

    height: Callable[[Array, Array], Array]
    slope: Callable[[Array, Array, Array], Array]
    room: Callable[[Array, Array], Array]


class Spectrum(eqx.Module):
    """A matrix x, with the constant eigenpairs of its Hermitian part or of xᴴx / unit²."""

    matrix: Array
    pairs: Pairs
    unit: Array
    squared: bool = eqx.field(static=True)

    @staticmethod
    def of_hermitian_part(x: Array) -> "Spectrum":
        pairs = decompositions.eigenpairs(hermitian_part(lax.stop_gradient(x)))
        return Spectrum(x, pairs, jnp.ones((), pairs.values.dtype), squared=False)

    @staticmethod
    def of_gram(x: Array) -> "Spectrum":
        """The unit is the largest singular value, so that high powers stay in range."""
        values, vectors = decompositions.singular_pairs(lax.stop_gradient(x))
        unit = jnp.where(values[0] == 0, 1, values[0])
        return Spectrum(x, Pairs((values / unit) ** 2, vectors), unit, squared=True)

    def map(self, profile: Profile, t: Array, heights: Array | None = None) -> Array:
        """V h(Λ, t) Vᴴ, exactly Hermitian; or x times that, for the spectrum of a Gram matrix.

        `heights` stands for h(Λ, t), where the caller has that with less rounding.
        """
        values = self.pairs.values
        heights = profile.height(values, t) if heights is None else heights
        return _map(profile, self, t, lax.stop_gradient(heights + 0 * values))  # NaN stays NaN.

    def trace(self, term: Callable[[Array], Array], room: Array) -> Array:
        """Σ term(λ), where `term` acts on each eigenvalue and is smooth within `room` of it."""
        (values, _), coupling = _moving(self, lax.stop_gradient(room))
        curvature = _constant(_elementwise_slope(_elementwise_slope(term))(self.pairs.values))
        return jnp.sum(term(values) + 0 * values) + jnp.sum(curvature * abs2(coupling)) / 2


def _elementwise_slope(f: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda x: jax.jvp(f, (x,), (jnp.ones_like(x),))[1]


def _constant(factor: Array) -> Array:
    """A factor of the coupling, which is zero and must stay so if the factor overflows."""
    return jnp.nan_to_num(lax.stop_gradient(factor), posinf=0, neginf=0)


def _left_factor(spectrum: Spectrum, vectors: Array) -> Array:
    """That of the map, in the spectrum's unit, whose square can leave the range of float32."""
    return matmul(spectrum.matrix, vectors / spectrum.unit) if spectrum.squared else vectors


def _in_basis(spectrum: Spectrum, left: Array, vectors: Array, change: Array) -> Array:
    """What `change` in x does to Λ, in the basis `vectors`."""
    inside = hermitian_part(matmul(cross(left, change), vectors))
    return 2 * inside / spectrum.unit if spectrum.squared else inside


def _drift(spectrum: Spectrum, pairs: Pairs, room: Array, change: Array) -> tuple[Pairs, Array]:
    """What a small `change` in x does to the eigenpairs and to the coupling inside clusters."""
    change = _in_basis(spectrum, _left_factor(spectrum, pairs.vectors), pairs.vectors, change)
    gaps = pairs.values - pairs.values[:, None]
    # Coupling a pair costs an error of gap / room, and turning it one of eps·room / gap.
    near = jnp.abs(gaps) <= eps(gaps.dtype) ** 0.5 * jnp.minimum(room, room[:, None])
    turn = change * jnp.where(near, 0, 1 / jnp.where(near, 1, gaps))
    coupling = change * (near & ~jnp.eye(len(gaps), dtype=bool))
    return Pairs(jnp.diagonal(change).real, matmul(pairs.vectors, turn)), coupling


@jax.custom_jvp
def _moving(spectrum: Spectrum, room: Array) -> tuple[Pairs, Array]:
    """The eigenpairs as functions of the matrix, and the coupling inside clusters."""
    return spectrum.pairs, jnp.zeros_like(spectrum.pairs.vectors)


@jax.custom_jvp
def _moving_in_rule(spectrum: Spectrum, room: Array) -> tuple[Pairs, Array]:
    """`_moving`, with a body that is right to first order.

    Reverse mode through a scan strips the rules from all that a rule calls.
    """
    zero = spectrum.matrix - lax.stop_gradient(spectrum.matrix)
    drift, coupling = _drift(spectrum, spectrum.pairs, room, zero)
    return trees.add(spectrum.pairs, drift), coupling


@default_config()
def _moving_jvp(primals: tuple, tangents: tuple) -> tuple:
    spectrum, room = primals
    result = _moving_in_rule(spectrum, room)
    return result, _drift(spectrum, result[0], room, tangents[0].matrix)


_moving.defjvp(_moving_jvp)
_moving_in_rule.defjvp(_moving_jvp)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _map(profile: Profile, spectrum: Spectrum, t: Array, heights: Array) -> Array:
    mapped = spectrum.pairs.compose(heights)
    return matmul(spectrum.matrix, mapped) if spectrum.squared else hermitian_part(mapped)


@_map.defjvp
@default_config()
def _map_jvp(profile: Profile, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (spectrum, t, heights), (moved, dt, _) = primals, tangents
    room = lax.stop_gradient(profile.room(spectrum.pairs.values, t))
    (values, vectors), coupling = _moving_in_rule(spectrum, room)
    rows = jnp.broadcast_to(values[:, None], vectors.shape)
    slopes = profile.slope(rows, values, t)
    curvatures = _constant(_elementwise_slope(lambda r: profile.slope(r, values, t))(rows))

    def rate(x: Array) -> Array:
        return _elementwise_slope(lambda s: profile.height(x, s))(t)

    rates = jnp.diag(rate(values)) + _constant(_elementwise_slope(rate)(values)) * coupling
    computed = profile.height(values, t)
    diagonal = jnp.diag(heights + (computed - lax.stop_gradient(computed)))
    middle = diagonal + slopes * coupling
    mapped = matmul(matmul(vectors, middle), adjoint(vectors))
    left = _left_factor(spectrum, vectors)

    def in_full(dx: Array, dt: Array) -> Array:
        change = _in_basis(spectrum, left, vectors, dx)
        bend = 2 * hermitian_part(curvatures * matmul(coupling, change))
        tangent = matmul(left, matmul(slopes * change + bend + rates * dt, adjoint(vectors)))
        if not spectrum.squared:
            return hermitian_part(tangent)
        return spectrum.unit * tangent + matmul(dx, mapped)

    def at_low_rank(dx: Array, dt: Array) -> Array:
        """The same if h vanishes from the w-th value on, so that only w rows and columns move."""
        lead, turned = vectors[:, :w], matmul(dx, vectors[:, :w])
        top = matmul(cross(left[:, :w], dx), vectors) + cross(turned, left)
        top /= spectrum.unit
        down = curvatures[:, :w] * matmul(coupling, adjoint(top))
        across = curvatures[:w, w:] * matmul(coupling[:w, :w], top[:, w:])
        top = slopes[:w] * top + adjoint(down) + jnp.hstack([down[:w], across]) + rates[:w] * dt
        side = spectrum.unit * matmul(left[:, w:], adjoint(top[:, w:]))
        tangent = matmul(side + matmul(turned, middle[:w, :w]), adjoint(lead))
        return tangent + matmul(left[:, :w], spectrum.unit * matmul(top, adjoint(vectors)))

    result = matmul(spectrum.matrix, mapped) if spectrum.squared else hermitian_part(mapped)
    w = int(LOW_RANK_SHARE * len(values))
    if not spectrum.squared or len(values) < SMALLEST_LOW_RANK:
        return result, in_full(moved.matrix, dt)
    high = any_member((heights[w - 1] != 0) | (computed[w - 1] != 0))
    return result, lax.cond(high, in_full, at_low_rank, moved.matrix, dt)


# The profiles that proximal maps need, with their divided differences in closed form.


def _quotient(rise: Array, run: Array, across: Array) -> Array:
    """rise / run for the pairs that lie `across` a kink, and zero for the others."""
    return jnp.where(across, rise / jnp.where(across, run, 1), 0)


def _excess(value: Array, t: Array) -> Array:
    return jnp.where(value > t, value - t, 0)


def _excess_slope(a: Array, b: Array, t: Array) -> Array:
    across = _quotient(_excess(a, t) - _excess(b, t), a - b, (a > t) != (b > t))
    return jnp.where((a > t) & (b > t), 1, across)


EXCESS = Profile(_excess, _excess_slope, lambda value, t: jnp.abs(value - t))
"""max(λ − t, 0)."""


def root_above(square: Array, t: Array | float) -> tuple[Array, Array]:
    """Which σ = √square, in units of the largest, exceed `t` and rounding; and σ, or else 1."""
    above = jnp.sqrt(square) > jnp.maximum(t, eps(square.dtype))
    return above, jnp.sqrt(jnp.where(above, square, 1))


def _share(square: Array, t: Array) -> Array:
    above, root = root_above(square, t)
    return jnp.where(above, (root - t) / root, t == 0)


def _share_slope(a: Array, b: Array, t: Array) -> Array:
    (above_a, root_a), (above_b, root_b) = root_above(a, t), root_above(b, t)
    across = _quotient(_share(a, t) - _share(b, t), a - b, above_a != above_b)
    return jnp.where(above_a & above_b, t / root_a / root_b / (root_a + root_b), across)


SHARE = Profile(_share, _share_slope, lambda square, t: jnp.abs(square - t**2))
"""max(1 − t/σ, 0) for λ = σ²: the share of a singular value that survives thresholding."""


def _radius(value: Array, t: Array | float) -> Array:
    return jnp.sqrt(value**2 + 4 * t)


def positive_root(value: Array, t: Array | float) -> Array:
    # The roots multiply to −t, which gives the small one without cancellation.
    negative = value < 0
    large = (jnp.where(negative, -value, value) + _radius(value, t)) / 2
    return jnp.where(negative, t / jnp.where(negative, large, 1), large)


def _positive_root_slope(a: Array, b: Array, t: Array) -> Array:
    run = _radius(a, t) + _radius(b, t)
    return _quotient(positive_root(a, t) + positive_root(b, t), run, run > 0)


POSITIVE_ROOT = Profile(positive_root, _positive_root_slope, _radius)
"""The positive root of x² − λx − t."""
