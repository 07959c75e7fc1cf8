"""Restoring an image as a sparse sum of wavelets."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from .._driver.solution import Solution
from .._driver.solve import solve
from .._linalg.arrays import as_array, like
from .._problem.statement import Block, Composite, Problem, with_view
from .._problem.view import View
from ..functions import L1Norm, LeastSquares
from ..operators import Convolution, Mask, Operator
from ..operators._base import output_like
from ._images import analysis, as_image, as_pixel_mask
from ._inputs import as_weight


class _Synthesised(View):
    W: Operator
    solvable = True

    def x(self, x: Any) -> Array:
        return self.W.adjoint(x["c"] if isinstance(x, dict) else x)

    def start(self, values: Any) -> Array:
        return self.W(values)


def deblur(
    image: Any,
    kernel: Any,
    lam: Any,
    *,
    wavelet: str = "haar",
    levels: int = 4,
    channels: bool | None = None,
    **options: Any,
) -> Solution:
    """Undo a known blur: minimise ½‖R W c − image‖² + lam·‖c‖₁, and return the image W c."""
    image, axes = as_image(image, "image", channels)
    W = analysis(image.shape, axes, wavelet, levels)
    misfit = LeastSquares(Convolution(as_array(kernel, "kernel"), image.shape) @ W.H, image)
    problem = Composite(misfit, L1Norm(as_weight(lam, "lam")), output_like(W, like(image)).shape)
    return solve(with_view(problem, _Synthesised(W)), **options)


def inpaint(
    image: Any,
    mask: Any,
    *,
    wavelet: str = "db4",
    levels: int = 4,
    channels: bool | None = None,
    **options: Any,
) -> Solution:
    """Fill in missing pixels: minimise ‖c‖₁ subject to W c = image where `mask` is true."""
    image, axes = as_image(image, "image", channels)
    mask = as_pixel_mask(mask, image.shape, axes)
    W = analysis(image.shape, axes, wavelet, levels)
    block = Block(L1Norm(), Mask(mask) @ W.H, shape=output_like(W, like(image)).shape)
    problem = Problem({"c": block}, jnp.where(mask, image, 0))
    return solve(with_view(problem, _Synthesised(W)), **options)
