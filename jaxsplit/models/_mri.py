"""Magnetic resonance imaging from a part of k-space."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from .._driver.solution import Solution
from .._driver.solve import solve
from .._linalg.arrays import Like
from .._linalg.products import norm
from .._problem.statement import Block, Problem, with_view
from .._problem.view import View
from ..functions import GroupNorm, Indicator, L1Norm, L2Ball
from ..functions._base import Scales
from ..operators import FFT, Difference, Operator
from ._images import analysis, as_image, as_pixel_mask, revalued
from ._inputs import as_weight


class _Consistent(Indicator):
    """The images x with ‖mask·(F x − kspace)‖ ≤ noise. `kspace` is zero outside the mask."""

    F: FFT
    kspace: Array
    mask: Array
    noise: Array
    _nonnegative = ("noise",)

    def project(self, v: Array, /) -> Array:
        misfit = jnp.where(self.mask, self.F(v) - self.kspace, 0)
        return v + self.F.adjoint(L2Ball(self.noise).project(misfit) - misfit)

    def scales(self, like: Like) -> Scales:
        return Scales(size=norm(self.kspace))


class _Reconstruction(View):
    D: Difference
    W: Operator
    alpha: Array

    def x(self, x: Any) -> Array:
        return x["image"]

    def objective(self, objective: Array, x: Any) -> Array:
        image = x["image"]
        return revalued(objective, GroupNorm()(self.D(image)) + L1Norm(self.alpha)(self.W(image)))

    def start(self, values: Any) -> Any:
        return {"image": values, "gradient": self.D(values), "wavelets": self.W(values)}


def mri(
    kspace: Any,
    mask: Any,
    alpha: Any,
    noise: Any,
    *,
    wavelet: str = "haar",
    levels: int = 4,
    channels: bool | None = None,
    **options: Any,
) -> Solution:
    """Minimise TV(x) + alpha·‖W x‖₁ subject to ‖mask·(F x − kspace)‖ ≤ noise."""
    kspace, axes = as_image(kspace, "kspace", channels)
    shape, alpha = kspace.shape, as_weight(alpha, "alpha")
    mask = as_pixel_mask(mask, shape, axes)
    F = FFT(shape, axes=axes, centered=True)
    D, W = Difference(shape, axes=axes), analysis(shape, axes, wavelet, levels)
    consistent = _Consistent(F, jnp.where(mask, kspace, 0) + 0j, mask, as_weight(noise, "noise"))
    blocks = {
        "image": Block(consistent, {"gradient": D, "wavelets": W}, shape=shape),
        "gradient": Block(GroupNorm(), {"gradient": -1}),
        "wavelets": Block(L1Norm(alpha), {"wavelets": -1}),
    }
    problem = Problem(blocks, {"gradient": 0, "wavelets": 0})
    return solve(with_view(problem, _Reconstruction(D, W, alpha)), **options)
