"""A loss of each model's solution, as a function of one weight, on real data where there is any."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxsplit as js

from . import imaging_problems as imaging
from .speed import graphical, load, low_rank, regression

models = js.models


class Case(NamedTuple):
    """The loss is the mean squared distance of `solve(weight, data, **options)` from `target`."""

    solve: Callable[..., Any]
    weight: float
    data: Any
    target: np.ndarray
    share: float = 0.01
    steps: int = 1000

    def loss(self, weight: Any, data: Any, **options: Any) -> jax.Array:
        x = self.solve(weight, data, **options)
        return jnp.mean(jnp.abs(x - self.target.astype(x.dtype)) ** 2)

    def arguments(self, dtype: Any) -> tuple[Any, Any]:
        def cast(part: Any) -> Any:
            kind = np.asarray(part).dtype.kind
            return jnp.asarray(part, {"f": dtype, "c": np.result_type(dtype, 1j)}.get(kind))

        return jax.tree.map(cast, (self.weight, self.data))

    def difference(self, rtol: float = 1e-7) -> float:
        """The central difference in float64, over its `share` of the weight, within `steps`."""
        (weight, data), step = self.arguments(np.float64), self.share * self.weight
        options = {"rtol": rtol, "max_steps": self.steps, "throw": False}
        high, low = (self.loss(weight + h, data, **options) for h in (step, -step))
        return float(high - low) / (2 * step)


def _frames(name: str, frames: int = 200, stride: int = 1) -> np.ndarray:
    clip = load(name)["frames"][:frames, ::stride, ::stride]
    return np.ascontiguousarray(clip.reshape(len(clip), -1).T) / 255


def video(frames: int = 200, stride: int = 1) -> Case:
    M = _frames("video_escalator", frames, stride)

    def solve(lam: Any, M: Any, **options: Any) -> Any:
        return models.robust_pca(M, lam, **options).x["low_rank"]

    return Case(solve, len(M) ** -0.5, M, np.median(M, axis=1, keepdims=True))


def _by_keyword(
    model: Callable[..., js.Solution], name: str, data: Any, target: Any, part: str | None = None
) -> Case:
    def solve(weight: Any, rest: Any, **options: Any) -> Any:
        x = model(**rest, **{name: weight}, **options).x
        return x if part is None else x[part]

    return Case(solve, data[name], {k: v for k, v in data.items() if k != name}, target)


def noisy_video(stride: int = 1) -> Case:
    M = _frames("video_hall24", stride=stride)
    data = {"M": M, "noise": 0.005 * M.size**0.5, "lam": len(M) ** -0.5}
    median = np.median(M, axis=1, keepdims=True)
    return _by_keyword(models.stable_pcp, "lam", data, median, "low_rank")


def _measured_patch(count: int) -> tuple[dict[str, Any], np.ndarray]:
    """Random measurements of a photograph at 32×32."""
    truth = _picture("cameraman256", 8)
    A = np.random.default_rng(0).normal(size=(count, truth.size)) / count**0.5
    return {"A": A, "b": A @ truth.ravel()}, truth


def compressed_parts() -> Case:
    data, truth = _measured_patch(700)
    model = partial(models.compressive_pcp, shape=truth.shape)
    case = _by_keyword(model, "lam", data | {"lam": 32**-0.5}, truth, "low_rank")
    return case._replace(share=1e-3)  # The loss has a kink within 1% of the weight.


def matrix_regression() -> Case:
    data, truth = _measured_patch(500)
    model = partial(models.low_rank_regression, shape=truth.shape)
    return _by_keyword(model, "lam", data | {"lam": 0.3}, truth)


def motions() -> Case:
    sequences = load("hopkins155_3motions")
    X = sequences[f"{sequences['names'][0]}_X"].T.astype(float)
    _, values, Vh = np.linalg.svd(X, full_matrices=False)
    data = {"X": values[:12, None] * Vh[:12], "lam": 0.3}
    case = _by_keyword(models.latent_lrr, "lam", data, np.zeros(()), "error")
    return case._replace(share=1e-3, steps=30_000)  # It has many kinks, and converges slowly.


def _picture(name: str, stride: int) -> np.ndarray:
    image = load(name)["image"][::stride, ::stride].astype(float)
    return image / image.max()


def denoising(stride: int = 1) -> Case:
    truth = _picture("cameraman256", stride)
    return _by_keyword(models.tv_denoise, "lam", imaging.noisy(truth), truth)


def deblurring(stride: int = 1) -> Case:
    truth = 255 * _picture("cameraman256", stride)
    return _by_keyword(models.deblur, "lam", imaging.blurred(truth), truth)


def reconstruction(stride: int = 1) -> Case:
    truth = _picture("mri_brain256", stride)
    return _by_keyword(models.mri, "alpha", imaging.undersampled(truth), truth)


def inpainting(stride: int = 1) -> Case:
    """It has no weight, so the number is an exponent that is applied to the image."""
    truth = 0.1 + 0.9 * _picture("cameraman256", stride)
    mask = np.random.default_rng(0).random(truth.shape) < 0.5

    def solve(gamma: Any, image: Any, **options: Any) -> Any:
        return models.inpaint(image**gamma, mask, **options).x

    return Case(solve, 1.2, truth, truth)


def alignment() -> Case:
    images = imaging.moved_copies("affine", count=12, size=48)[0]

    def solve(lam: Any, images: Any, **options: Any) -> Any:
        options |= {"change_tol": 1e-5, "max_steps": 4000} if options else {}  # For differences.
        return models.align_images(images, lam, **options).x["sparse"]

    return Case(solve, images[0].size ** -0.5, images, np.zeros(()), share=0.1)  # Less is noise.


def denoiser(stride: int = 2) -> Case:
    truth, rng = _picture("cameraman256", stride), np.random.default_rng(0)

    def solve(lam: Any, data: Any, **options: Any) -> Any:
        return js.nn.Denoiser(data["filters"], lam)(data["image"], **options)

    data = {"filters": rng.normal(size=(2, 2, 3, 3)), "image": imaging.noisy(truth)["image"]}
    return Case(solve, 0.1, data, truth)


def completion(users: int = 943, items: int = 1682, share: float = 0.06) -> Case:
    data = low_rank.ratings(users, items, share)
    return _by_keyword(models.matrix_completion, "mu", data, np.zeros(()))


def graph(count: int = 452) -> Case:
    return _by_keyword(
        models.graphical_lasso, "lam", graphical.stocks(count, lam=0.1), np.eye(count)
    )


def latent_graph(count: int = 452) -> Case:
    data = graphical.stocks(count, alpha=0.1, beta=2.0)
    return _by_keyword(models.latent_graphical_lasso, "alpha", data, np.eye(count), "sparse")


def portfolio(count: int = 452) -> Case:
    """The long-only portfolio of least variance, in the weight of a ridge."""

    def solve(ridge: Any, cov: Any, **options: Any) -> Any:
        ones = jnp.ones(count, cov.dtype)
        Q = cov + ridge * jnp.diag(ones)
        return models.quadratic_program(Q, 0 * ones, ones[None], ones[:1], lower=0, **options).x

    return Case(solve, 0.5, graphical.stocks(count)["cov"], np.zeros(()))


def genes() -> Case:
    data = regression.genes(1)
    data["lam"] = data.pop("lams")[0]
    return _by_keyword(models.lasso, "lam", data, np.zeros(()))


def tumours() -> Case:
    data = regression.genes(1)
    data = {"A": data["A"], "labels": np.sign(data["b"]), "lam": 2 * data["lams"][0]}
    return _by_keyword(models.logistic_regression, "lam", data, np.zeros(()))


def pursuit() -> Case:
    data = regression.genes(1)
    data = {"A": data["A"], "b": data["b"], "noise": np.linalg.norm(data["b"]) / 3}
    return _by_keyword(models.basis_pursuit, "noise", data, np.zeros(()))


CASES: dict[str, Callable[[], Case]] = {
    "robust PCA, escalator, 20800×200": video,
    "stable PCP, hall, 25344×24": noisy_video,
    "compressive PCP, cameraman, 32×32": compressed_parts,
    "low-rank regression, cameraman, 32×32": matrix_regression,
    "latent LRR, a Hopkins sequence": motions,
    "alignment, 12 simulated images, 48×48": alignment,
    "TV, cameraman, 256×256": denoising,
    "deblurring, cameraman, 256×256": deblurring,
    "inpainting, cameraman, 256×256": inpainting,
    "MRI, brain, 256×256": reconstruction,
    "`nn.Denoiser`, cameraman, 128×128": denoiser,
    "completion, simulated ratings, 943×1682": completion,
    "graphical lasso, 452 stocks": graph,
    "latent graphical lasso, 452 stocks": latent_graph,
    "lasso, colon genes, 62×2000": genes,
    "logistic regression, colon genes": tumours,
    "basis pursuit, colon genes": pursuit,
    "quadratic program, a portfolio of 452 stocks": portfolio,
}
