"""Magnetic resonance imaging from a part of k-space.

The problem is stated so that both steps of ADMM are exact, at one FFT each. Differences wrap
round, which makes them diagonal in k-space, and those across the border cost nothing. The unknown
is k-space, weighted so that its map to differences and wavelets is an isometry. Complex arrays are
held as two real planes, which XLA vectorises.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .._driver.solution import Solution
from .._linalg.arrays import Like, complex_dtype, precision_of, with_precision
from .._linalg.products import norm
from .._problem.statement import Block, Problem, with_view
from .._problem.view import View
from ..functions import Function, GroupNorm, Indicator
from ..functions._base import Scales
from ..functions._groups import weighted_shrinkage
from ..operators import FFT, Difference, Wavelet
from ..operators._structure import Isometry
from ._images import as_image, as_pixel_mask, check_start, revalued, solve_image
from ._inputs import as_weight


def _planes(z: Array) -> Array:
    return jnp.stack([z.real, z.imag])


def _complex(planes: Array) -> Array:
    return lax.complex(planes[0], planes[1])


class _Features(Isometry):
    """Weighted k-space ↦ the differences of its image and `balance` times its wavelets, stacked."""

    F: FFT
    D: Difference
    W: Wavelet
    balance: Array
    weights: Array

    def image(self, x: Array) -> Array:
        return self.F.adjoint(_complex(x * self.weights))

    def of(self, image: Array) -> Array:
        planes = _planes(image)
        return jnp.concatenate([self.D(planes), self.balance * self.W(planes)[None]])

    def apply(self, x: Array, /) -> Array:
        return self.of(self.image(x))

    def adjoint(self, y: Array, /) -> Array:
        planes = self.D.adjoint(y[:-1]) + self.balance * self.W.adjoint(y[-1])
        return _planes(self.F(_complex(planes))) * self.weights


class _Roughness(Function):
    """TV plus `weight` times the l1 norm of the wavelets, of what `_Features` gives."""

    D: Difference
    weight: Array
    homogeneous = True

    def _parts(self, x: Array) -> tuple[Array, Array, Array]:
        """The differences within the border, those across it, and the wavelets."""
        differences, bands = x[:-1], x[-1:]
        lines = lax.broadcasted_iota(np.int32, differences.shape, 0)
        across = jnp.zeros(differences.shape, bool)
        for k, axis in enumerate(self.D.axes):
            place = lax.broadcasted_iota(np.int32, differences.shape, axis + 1)
            across |= (lines == k) & (place == self.D.shape[axis] - 1)
        return jnp.where(across, 0, differences), jnp.where(across, differences, 0), bands

    def value(self, x: Array, /) -> Array:
        within, _, bands = self._parts(x)
        return GroupNorm(axis=(0, 1))(within) + GroupNorm(self.weight, axis=1)(bands)

    def prox(self, v: Array, /, step: ArrayLike) -> Array:
        within, across, bands = self._parts(v)
        differences = GroupNorm(axis=(0, 1)).prox(within, step) + across
        return jnp.concatenate([differences, GroupNorm(self.weight, axis=1).prox(bands, step)])

    def scales(self, like: Like) -> Scales:
        return Scales(slope=jnp.hypot(1, self.weight) * (np.prod(self.D.shape) / 2) ** 0.5)


class _Consistent(Indicator):
    """The ellipsoid ‖mask·(x − center) / stretch‖ ≤ noise."""

    center: Array
    stretch: Array
    mask: Array
    noise: Array

    def project(self, v: Array, /) -> Array:
        # By Moreau's identity, what a projection removes is the prox of the support function.
        misfit = jnp.where(self.mask, v - self.center, 0)
        squares = misfit[0] ** 2 + misfit[1] ** 2
        return v - misfit * weighted_shrinkage(squares, self.stretch, self.noise)

    def scales(self, like: Like) -> Scales:
        return Scales(size=norm(self.center))


class _Reconstruction(View):
    features: _Features
    roughness: _Roughness
    alpha: Array
    noise: Array
    _nonnegative = ("alpha", "noise")

    rtol = (1e-5, 1e-3)
    solvable = True

    def x(self, x: Any) -> Array:
        return self.features.image(x["kspace"])

    def dual(self, dual: Array, x: Any) -> dict[str, Array]:
        parts = _complex(dual.swapaxes(0, 1))
        return {"gradient": parts[:-1], "wavelets": self.features.balance * parts[-1]}

    def objective(self, objective: Array, x: Any) -> Array:
        return revalued(objective, self.roughness(self.features(x["kspace"])))

    def start(self, values: Any) -> Any:
        check_start(values, self.features.F.shape)
        features = self.features.of(values + 0j)
        return {"kspace": self.features.adjoint(features), "features": features}


def mri(
    kspace: Any,
    mask: Any,
    alpha: Any,
    noise: Any,
    *,
    wavelet: str = "db4",
    levels: int = 4,
    channels: bool | None = None,
    **options: Any,
) -> Solution:
    """Reconstruct a complex image from some of its Fourier coefficients.

    Minimises TV(x) + alpha·‖W x‖₁ subject to ‖mask·(F x − kspace)‖ ≤ noise. F is the unitary
    transform `fftshift(fftn(ifftshift(x)))`, and TV is as in `tv_denoise`. Every iterate meets
    the constraint.

    Args:
        kspace: The coefficients, with frequency zero at `shape // 2`.
        mask: Which were measured. The others may hold anything, NaN too.
        alpha: The weight of the wavelets; it has no units.
        noise: The norm of the noise in all the samples: their deviation times √(their number).
        wavelet, levels: As in `deblur`.
        channels: As in `tv_denoise`. All channels share the one bound `noise`.
        **options: `solver`, and the options of `js.solve`.
    """
    kspace, axes = as_image(kspace, "kspace", channels)
    mask = as_pixel_mask(mask, kspace.shape, axes)
    numbers = kspace, as_weight(alpha, "alpha"), as_weight(noise, "noise")
    planes, inner = (2, *kspace.shape), tuple(axis + 1 for axis in axes)
    W = Wavelet(planes, wavelet, levels, axes=inner)
    D = Difference(planes, axes=inner, periodic=True)
    F = FFT(kspace.shape, axes=axes)
    problem = _problem(*with_precision(numbers, precision_of(kspace)), mask, F, D, W)
    return solve_image(problem, kspace, options)


@eqx.filter_jit
def _problem(
    kspace: Array, alpha: Array, noise: Array, mask: Array, F: FFT, D: Difference, W: Wavelet
) -> Problem:
    # The ratio of the wavelets' penalty to the differences'. It changes only the step count.
    ratio = 0.3 + 2 * lax.stop_gradient(jnp.nan_to_num(jnp.abs(alpha), posinf=0))
    (spectrum,) = Difference(F.shape, axes=F.axes, periodic=True).grams(
        Like(F.shape, complex_dtype(kspace.dtype))
    )
    stretch = jnp.sqrt(spectrum.values + ratio)
    features = _Features(F, D, W, jnp.sqrt(ratio), 1 / stretch)
    roughness = _Roughness(D, alpha / features.balance)
    zero_filled = FFT(F.shape, axes=F.axes, centered=True).adjoint(jnp.where(mask, kspace, 0))
    center = _planes(F(zero_filled)) * stretch
    consistent = _Consistent(center, stretch, jnp.fft.ifftshift(mask, F.axes), noise)
    blocks = {
        "kspace": Block(consistent, features, shape=D.shape),
        "features": Block(roughness, -1),
    }
    return with_view(Problem(blocks, 0), _Reconstruction(features, roughness, alpha, noise))
