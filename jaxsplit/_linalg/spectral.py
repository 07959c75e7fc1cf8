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

from .arrays import eps
from .decompositions import Pairs, adjoint, eigenpairs, hermitian_part, singular_pairs
from .products import abs2, adjoint_matmul, matmul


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
    unit: Array | None = None

    @staticmethod
    def of_hermitian_part(x: Array) -> "Spectrum":
        return Spectrum(x, eigenpairs(hermitian_part(lax.stop_gradient(x))))

    @staticmethod
    def of_gram(x: Array) -> "Spectrum":
        """The unit is the largest singular value, so that high powers stay in range."""
        values, vectors = singular_pairs(lax.stop_gradient(x))
        unit = jnp.where(values[0] == 0, 1, values[0])
        return Spectrum(x, Pairs((values / unit) ** 2, vectors), unit)

    def map(self, profile: Profile, t: Array) -> Array:
        """V h(Λ, t) Vᴴ, exactly Hermitian; or x times that, for the spectrum of a Gram matrix."""
        return _map(profile, self, t)

    def trace(self, term: Callable[[Array], Array], room: Array) -> Array:
        """Σ term(λ), where `term` acts on each eigenvalue and is smooth within `room` of it."""
        (values, _), coupling = _moving(self, lax.stop_gradient(room))
        bend = _constant(_elementwise_slope(_elementwise_slope(term))(self.pairs.values))
        return jnp.sum(term(values)) + jnp.sum(bend * abs2(coupling)) / 2


def _elementwise_slope(f: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda x: jax.jvp(f, (x,), (jnp.ones_like(x),))[1]


def _constant(factor: Array) -> Array:
    """A factor of the coupling, which is zero and must stay so if the factor overflows."""
    return jnp.nan_to_num(lax.stop_gradient(factor), posinf=0, neginf=0)


def _in_basis(spectrum: Spectrum, vectors: Array, change: Array) -> tuple[Array, Array]:
    """The left factor of the map, and what `change` in x does to Λ in the basis `vectors`."""
    left, factor = vectors, 1
    if spectrum.unit is not None:
        left, factor = matmul(spectrum.matrix, vectors), 2 / spectrum.unit**2
    return left, factor * hermitian_part(matmul(adjoint_matmul(left, change), vectors))


@jax.custom_jvp
def _moving(spectrum: Spectrum, room: Array) -> tuple[Pairs, Array]:
    """The eigenpairs as functions of the matrix, and the coupling inside clusters."""
    return spectrum.pairs, jnp.zeros_like(spectrum.pairs.vectors)


@_moving.defjvp
def _moving_jvp(primals: tuple, tangents: tuple) -> tuple:
    spectrum, room = primals
    (values, vectors), _ = result = _moving(spectrum, room)
    _, change = _in_basis(spectrum, vectors, tangents[0].matrix)
    gaps = values - values[:, None]
    # Coupling a pair costs an error of gap / room, and turning it one of eps·room / gap.
    near = jnp.abs(gaps) <= eps(values.dtype) ** 0.5 * jnp.minimum(room, room[:, None])
    turn = change * jnp.where(near, 0, 1 / jnp.where(near, 1, gaps))
    coupling = change * (near & ~jnp.eye(len(values), dtype=bool))
    return result, (Pairs(jnp.diagonal(change).real, matmul(vectors, turn)), coupling)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _map(profile: Profile, spectrum: Spectrum, t: Array) -> Array:
    values = spectrum.pairs.values
    mapped = spectrum.pairs.compose(profile.height(values, t) + 0 * values)  # NaN stays NaN.
    return hermitian_part(mapped) if spectrum.unit is None else matmul(spectrum.matrix, mapped)


@_map.defjvp
def _map_jvp(profile: Profile, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (spectrum, t), (moved, dt) = primals, tangents
    room = lax.stop_gradient(profile.room(spectrum.pairs.values, t))
    (values, vectors), coupling = _moving(spectrum, room)
    rows = jnp.broadcast_to(values[:, None], vectors.shape)
    slopes = profile.slope(rows, values, t)
    bends = _constant(_elementwise_slope(lambda r: profile.slope(r, values, t))(rows))

    def as_matrix(f: Callable[[Array], Array]) -> Array:
        return jnp.diag(f(values)) + _constant(_elementwise_slope(f)(values)) * coupling

    def rate(x: Array) -> Array:
        return _elementwise_slope(lambda s: profile.height(x, s))(t)

    left, change = _in_basis(spectrum, vectors, moved.matrix)
    core = slopes * change + 2 * hermitian_part(bends * matmul(coupling, change))
    tangent = matmul(left, matmul(core + as_matrix(rate) * dt, adjoint(vectors)))
    if spectrum.unit is None:
        return _map(profile, spectrum, t), hermitian_part(tangent)
    heights = matmul(matmul(vectors, as_matrix(lambda x: profile.height(x, t))), adjoint(vectors))
    return _map(profile, spectrum, t), tangent + matmul(moved.matrix, heights)
