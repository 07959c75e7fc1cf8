"""Robust alignment by sparse and low-rank decomposition (RASL)."""

from __future__ import annotations

import functools
import inspect
import math
from types import SimpleNamespace
from typing import Any, Unpack

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core import trees
from ..._core.aliases import ArrayLike, ShapeLike
from ..._core.arrays import Shape, as_array, as_shape, check_real, eps, precision_of, with_precision
from ..._core.config import default_config
from ..._derivative.failures import spoilt
from ..._derivative.implicit import ENOUGH, LARGE
from ..._derivative.linear import Limits, least_squares
from ..._derivative.options import Implicit
from ..._derivative.refinement import refine
from ..._driver.compiling import compiled
from ..._driver.failure import raise_on_failure
from ..._driver.options import SolveOptions
from ..._driver.settings import read_max_steps, read_tolerance
from ..._driver.solution import Solution
from ..._driver.solve import solve, standard_form
from ..._driver.status import has_failed
from ..._problem.statement import ONLY, Block, Problem
from ...functions import L1Norm, NuclearNorm
from ...solvers import ADMM
from ...solvers._auto.douglas_rachford import Splitting
from .._images import MOST_CHANNELS
from .._inputs import as_weight
from .linearised import FAMILIES, Stack, differentiable
from .rounds import ROUND_RTOL, Schedule, run_rounds

ROUGH_RTOL = 5e-3
"""Of the derivative's linear solve on a large stack, where each digit takes 5 times the steps."""


@default_config()
def align_images(
    images: ArrayLike,
    lam: ArrayLike | None = None,
    *,
    motion: str = "affine",
    transforms: ArrayLike | None = None,
    window: ShapeLike | None = None,
    smoothing: ArrayLike | None = None,
    change_tol: ArrayLike = 0.01,
    **options: Unpack[SolveOptions],
) -> Solution:
    """Align images of one thing, despite occlusions and changes of light (RASL).

    Minimises ‖L‖* + lam·‖S‖₁ subject to images ∘ transforms = L + S, with one image a row, by
    repeated linearisation in the transforms. The problem is not convex, so the result is a
    local solution. The mean change of the transforms is held at zero.

    Args:
        images: Of shape (count, height, width), or with a last axis of colours.
        lam: The weight of the sparse part; by default 1/√(the longer side of that matrix).
        motion: "translation", "similarity", "affine" or "projective".
        transforms: Where to start: a 3×3 or 2×3 matrix for each image, or one for all. It sends a
            pixel (column, row, 1) of the aligned image to its place in the given one. By default
            the window lies in the middle.
        window: The (height, width) of the aligned images; that of the given ones by default.
        smoothing: The width in pixels of a blur that the first rounds use, to see further. By
            default 1/32 of the window, and none when going on from a `Solution`.
        change_tol: The transforms are final once no step would move them by this many pixels.
        **options: Those of `js.solve`. `solver`, `rtol` and `atol` are for the linearised problems;
            the default solver is ADMM on the three blocks in turn, as in RASL. `max_steps` limits
            the steps of all rounds together, which `steps` counts. `init` is an earlier `Solution`,
            or a dict with "transforms". `derivative` must be a `js.Implicit`, and Ctrl-C under
            `progress` keeps nothing. `throw` and `history` are as usual.

    Returns:
        A solution whose `x` has the stacks "aligned", "low_rank" and "sparse", and "transforms"
        of shape (count, 3, 3).

    References:
        Ma (2012), equations 2.27 and 2.28, after Peng, Ganesh, Wright, Xu and Ma (2012).

    Example:
        ```python
        rows, columns = np.mgrid[-12:12, -12:12]
        images = [np.exp(-(rows**2 + (columns - shift) ** 2) / 20) for shift in (-1, 0, 1)]
        transforms = js.models.align_images(images, motion="translation").x["transforms"]
        assert np.allclose(transforms[:, 0, 2], [-1, 0, 1], atol=0.1)
        ```
    """
    images, given = _as_stack(images), _with_defaults(options)
    init, derivative = given.init, given.derivative
    window = images.shape[1:3] if window is None else as_shape(window, "window")
    if len(window) != 2:
        raise ValueError(f"window must be (height, width), but is {window}")
    if not isinstance(derivative, Implicit):
        raise TypeError(f"align_images needs derivative=js.Implicit(), but got {derivative!r}")
    if not isinstance(motion, str) or motion not in FAMILIES:
        raise ValueError(f"motion must be one of {list(FAMILIES)}, but is {motion!r}")
    starts = _as_transforms(transforms if init is None else _transforms_of(init), images, window)
    earlier = init if isinstance(init, Solution) else None
    shape = (len(images), *window, *images.shape[3:])
    side = max(len(images), math.prod(shape[1:]))
    weight = side**-0.5 if lam is None else as_weight(lam, "lam")
    stack = Stack(images.reshape(*images.shape[:3], -1), starts, weight, motion, window)

    dtype = precision_of(images)
    bounds = read_tolerance(ROUND_RTOL if given.rtol is None else given.rtol, given.atol, dtype)
    if smoothing is None:
        smoothing = min(window) / 32 if earlier is None else 0
    schedule = Schedule(
        as_weight(smoothing, "smoothing"),
        as_weight(change_tol, "change_tol"),
        read_max_steps(given.max_steps, static=given.history),
        {
            "solver": ADMM(naive=True) if given.solver is None else given.solver,
            "rtol": (bounds.primal, bounds.dual),
            "atol": bounds.absolute,
            "history": bool(given.history),
        },
        bool(given.progress),
    )
    numbers = with_precision((stack, schedule, derivative), dtype)
    solution = _align(*numbers, earlier, shape, bool(given.throw))
    return raise_on_failure(solution) if given.throw else solution


def _with_defaults(options: SolveOptions) -> SimpleNamespace:
    call = inspect.signature(solve).bind(None, **options)
    call.apply_defaults()
    return SimpleNamespace(**call.arguments)


def _transforms_of(init: Any) -> Any:
    values = init.x if isinstance(init, Solution) else init
    if not isinstance(values, dict) or "transforms" not in values:
        raise TypeError('init must be a Solution of align_images, or a dict with "transforms"')
    return values["transforms"]


def _as_stack(value: Any) -> Array:
    images = as_array(value, "images")
    check_real(images, "images")
    coloured = images.ndim == 4 and images.shape[-1] <= MOST_CHANNELS
    if not (images.ndim == 3 or coloured) or images.size == 0:
        raise ValueError(
            f"images has shape {images.shape}, but must be (count, height, width) or (count, "
            f"height, width, up to {MOST_CHANNELS} channels)"
        )
    return images


def _as_transforms(value: Any, images: Array, window: Shape) -> Array:
    count, height, width = images.shape[:3]
    if value is None:
        value = [[1, 0, (width - window[1]) / 2], [0, 1, (height - window[0]) / 2]]
    given = as_array(value, "transforms")
    check_real(given, "transforms")
    if given.shape[-2:] not in ((2, 3), (3, 3)) or given.shape[:-2] not in ((), (count,)):
        raise ValueError(
            f"transforms has shape {given.shape}, but must be a 3×3 or 2×3 matrix, or one for "
            f"each of the {count} images"
        )
    identities = jnp.tile(jnp.eye(3, dtype=given.dtype), (count, 1, 1))
    return identities.at[:, : given.shape[-2]].set(given)


@compiled
def _align(
    stack: Stack,
    schedule: Schedule,
    derivative: Implicit,
    init: Solution | None,
    shape: Shape,
    throw: bool,
) -> Solution:
    theta, inner = run_rounds(*trees.stop_gradient((stack, schedule, init)))
    failed = has_failed(inner.status)
    rough = math.prod(shape) >= LARGE and schedule.options["rtol"][0] >= ROUND_RTOL[0]
    rtol, enough = jnp.where(rough, ROUGH_RTOL, 1e-6), ENOUGH
    if derivative.rtol is not None:
        rtol, enough = lax.stop_gradient(derivative.rtol), 0.0
    rtol = jnp.maximum(rtol, eps(theta.dtype) ** 0.85).astype(theta.dtype)
    limits = Limits(rtol, derivative.max_steps, throw, enough)
    invert = functools.partial(least_squares, limits=limits)

    # Finite stand-ins keep a failed member's NaN from the gradients that a batch shares.
    tame = jax.tree.map(lambda leaf: jnp.where(failed, 1, leaf), stack)
    step = jnp.where(failed, 1, 1 / inner._restart.penalty[ONLY])
    fixed = trees.stop_gradient(tame)
    D, transforms = fixed.warped(theta), fixed.transforms(theta)
    found = (D, inner.x["low_rank"], inner.x["sparse"], transforms, inner.dual, inner.objective)
    S, Y = _refined(D, fixed.lam, inner, schedule.options["rtol"])
    theta, S, Y = differentiable(tame, theta, jnp.where(failed, 0, S - step * Y), step, invert)
    D = tame.warped(theta)
    moving = (D, D - S, S, tame.transforms(theta), Y, -jnp.sum(Y * D))
    D, L, S, transforms, Y, objective = map(_revalued, spoilt(moving, failed, stack), found)
    stacks = {"aligned": D, "low_rank": L, "sparse": S}
    x = {name: part.reshape(shape) for name, part in stacks.items()} | {"transforms": transforms}
    return trees.replace(inner, x=x, dual=Y.reshape(shape), objective=objective)


def _refined(D: Array, lam: Array, inner: Solution, rtol: Any) -> tuple[Array, Array]:
    """The sparse part of the aligned images and the multiplier, with the support settled."""
    blocks = {"low_rank": Block(NuclearNorm()), "sparse": Block(L1Norm(lam))}
    form = standard_form(Problem(blocks, D), rtol=lax.stop_gradient(rtol))
    x, dual = {name: inner.x[name] for name in blocks}, {ONLY: inner.dual}
    x, dual, _ = refine(form, Splitting.of(form), x, dual, inner.steps, inner.converged)
    return x["sparse"], dual[ONLY]


@jax.custom_jvp
def _revalued(moving: Array, value: Array) -> Array:
    """`value`, with the derivatives of `moving`, which is not computed unless they are needed."""
    return value


@_revalued.defjvp
def _revalued_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    moving, value = primals
    return lax.stop_gradient(value) + (moving - lax.stop_gradient(moving)), tangents[0]
