"""Denoising by total variation."""

from __future__ import annotations

from typing import Any, Unpack

from jax import Array

from .._core.aliases import ArrayLike
from .._core.arrays import Shape
from .._core.config import default_config
from .._core.skeletons import by_structure
from .._driver.options import SolveOptions
from .._driver.solution import Solution
from .._driver.solve import solve
from .._problem.lowering import settle
from .._problem.statement import ONLY, AnyProblem, Block, Problem, with_view
from .._problem.view import View
from ..functions import GroupNorm, SquaredNorm, Translated
from ..operators import Difference
from ._images import as_image, as_pixel_weight, check_start


class _Denoised(View):
    D: Difference

    derived = (("gradient", ONLY),)

    def x(self, x: Any) -> Array:
        return x["image"]

    def start(self, values: Any) -> Any:
        check_start(values, self.D.shape)
        return {"image": values, "gradient": self.D(values)}


@default_config()
def tv_denoise(
    image: ArrayLike,
    lam: ArrayLike,
    *,
    channels: bool | None = None,
    **options: Unpack[SolveOptions],
) -> Solution:
    """Remove noise from an image and keep its edges.

    Minimises ½‖x − image‖² + lam·TV(x). TV(x) sums the length of the gradient over the pixels,
    by forward differences and with none across the border.

    Args:
        image: A signal, a grey or colour image, or a volume. Each channel has its own TV.
        lam: In the units of the image; the standard deviation of the noise is a good first try.
            An array gives each pixel its own weight.
        channels: Whether the last axis holds channels. By default it does if it is the third
            and has at most four entries.
        **options: `solver`, `rtol`, `atol`, `max_steps`, `init`, `derivative`, `throw`, `history`
            and `progress`, as for `js.solve`.

    Returns:
        A solution whose `x` is the denoised image.

    References:
        Rudin, Osher and Fatemi (1992). TV is discretised as in Ma (2012), equation 2.22.

    Example:
        ```python
        x = js.models.tv_denoise([0.1, -0.1, 1.1, 0.9], lam=0.4).x
        assert np.allclose(x, [0.2, 0.2, 0.8, 0.8], atol=1e-3)
        ```
    """
    image, axes = as_image(image, "image", channels)
    return solve(_denoising(image, as_pixel_weight(lam, "lam", image.shape, axes), axes), **options)


@by_structure
def _denoising(image: Array, weight: Array, axes: Shape) -> AnyProblem:
    misfit, variation = Translated(SquaredNorm(), image), GroupNorm(weight)
    D = Difference(image.shape, axes=axes)
    blocks = {"image": Block(misfit, D, shape=image.shape), "gradient": Block(variation, -1)}
    return settle(with_view(Problem(blocks, 0), _Denoised(D)))[0]  # Its constants are cast once.
