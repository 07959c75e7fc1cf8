"""Robust alignment by sparse and low-rank decomposition (RASL)."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from .._derivative.failures import spoilt
from .._derivative.linear import least_squares
from .._derivative.options import Implicit
from .._driver.failure import raise_on_failure
from .._driver.settings import DEFAULT_MAX_STEPS, read_max_steps, read_tolerance
from .._driver.solution import History, Solution
from .._driver.solve import solve
from .._driver.status import Status
from .._linalg import trees
from .._linalg.arrays import as_array, as_shape, check_real, eps, precision_of, with_precision
from .._linalg.batching import rarely
from .._linalg.parameters import Parameterised
from .._problem.statement import with_view
from ._images import MOST_CHANNELS, revalued
from ._inputs import as_weight
from ._linearised import Motion, Round, Stack, differentiable, linearised_problem
from ._warps import blur, generators

ROUND = 10
"""Steps on one linearisation. The next goes on from them, so it need not be solved to the end."""
COARSE = 0.1
"""The blur halves once the typical step is below this share of its width."""


class _Schedule(Parameterised):
    """The settings of the outer loop. Lengths are in pixels."""

    smoothing: Array
    tolerance: Array
    _nonnegative = ("smoothing", "tolerance")


class _Progress(NamedTuple):
    """The state of the outer loop.

    Attributes:
        move: The last step that the linearised problem asked for.
        gain: For each image, the share of that step to take. It halves when the step turns back.
        settled: Whether the transforms are final, so that only L and S still move.
        done: Whether they too have converged, or a solve has failed.
    """

    theta: Array
    move: Array
    gain: Array
    sigma: Array
    settled: Array
    done: Array
    solution: Solution


def align_images(
    images: Any,
    lam: Any = None,
    *,
    motion: str = "affine",
    transforms: Any = None,
    window: Any = None,
    smoothing: Any = None,
    tolerance: Any = 0.01,
    init: Any = None,
    max_steps: Any = DEFAULT_MAX_STEPS,
    derivative: Implicit = Implicit(),  # noqa: B008 (it is immutable)
    throw: bool = True,
    **options: Any,
) -> Solution:
    """Align images of one thing, despite occlusions and changes of light (Peng et al., RASL).

    Minimises ‖L‖* + lam·‖S‖₁ subject to images ∘ transforms = L + S, with one image a row, by
    linearising in the transforms again and again. The problem is not convex, so the result is a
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
        tolerance: The transforms are final once no step would move them by this many pixels.
        init: An earlier `Solution`, or a dict with "transforms".
        max_steps: The limit on the steps of all rounds together, which `steps` counts.
        derivative: A `js.Implicit`, for the conditions that hold where the rounds come to rest.
        throw: As in `js.solve`.
        **options: `solver`, and the other options of `js.solve`, for the linearised problems.

    Returns:
        A solution whose `x` has the stacks "aligned", "low_rank" and "sparse", and "transforms"
        of shape (count, 3, 3).
    """
    images = _as_stack(images)
    window = images.shape[1:3] if window is None else as_shape(window, "window")
    if len(window) != 2:
        raise ValueError(f"window must be (height, width), but is {window}")
    if not isinstance(derivative, Implicit):
        raise TypeError(f"align_images needs derivative=js.Implicit(), but got {derivative!r}")
    resumed = isinstance(init, Solution)
    if init is not None:
        values = init.x if resumed else init
        if not isinstance(values, dict) or "transforms" not in values:
            raise TypeError('init must be a Solution of align_images, or a dict with "transforms"')
        transforms = values["transforms"]
    shape = (len(images), *window, *images.shape[3:])
    if lam is None:
        lam = max(len(images), window[0] * window[1] * images[0, 0, 0].size) ** -0.5
    if smoothing is None:
        smoothing = 0.0 if resumed else min(window) / 32
    starts = _as_transforms(transforms, images.shape[:3], window)
    stack = Stack(
        images.reshape(*images.shape[:3], -1), starts, as_weight(lam, "lam"), motion, window
    )
    schedule = _Schedule(as_weight(smoothing, "smoothing"), as_weight(tolerance, "tolerance"))
    dtype = precision_of(images)
    rtol = options.pop("rtol", None)
    rtol = Round.rtol if rtol is None else rtol
    bounds = read_tolerance(rtol, options.pop("atol", 0.0), dtype)
    options |= {"rtol": (bounds.primal, bounds.dual), "atol": bounds.absolute}
    max_steps = read_max_steps(max_steps, static=bool(options.get("history")))
    numbers = with_precision((stack, schedule, derivative), dtype)
    solution = _align(*numbers, init if resumed else None, max_steps, shape, bool(throw), options)
    return raise_on_failure(solution) if throw else solution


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


def _as_transforms(value: Any, shape: tuple[int, ...], window: tuple[int, ...]) -> Array:
    count, height, width = shape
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


@eqx.filter_jit
def _align(
    stack: Stack,
    schedule: _Schedule,
    derivative: Implicit,
    init: Solution | None,
    max_steps: Any,
    shape: tuple[int, ...],
    throw: bool,
    options: dict[str, Any],
) -> Solution:
    fixed, schedule, init, options = trees.stop_gradient((stack, schedule, init, options))
    end = _iterate(fixed, schedule, init, max_steps, options)
    inner = end.solution
    failed = inner.status > Status.max_steps
    rtol = 1e-6 if derivative.rtol is None else lax.stop_gradient(derivative.rtol)
    rtol = jnp.maximum(rtol, eps(end.theta.dtype) ** 0.85)
    invert = functools.partial(
        least_squares, rtol=rtol, max_steps=derivative.max_steps, throw=throw
    )

    # Finite stand-ins keep a failed member's NaN from the gradients that a batch shares.
    stack = jax.tree.map(lambda leaf: jnp.where(failed, 1, leaf), stack)
    step = jnp.where(failed, 1, 1 / inner._restart.penalty["b"])
    point = jnp.where(failed, 0, inner.x["sparse"] - step * inner.dual)
    theta, S, Y = differentiable(stack, end.theta, point, step, invert)
    D = stack.warped(theta)
    moving = (D, D - S, S, stack.transforms(theta), Y, -jnp.sum(Y * D))
    found = (D, inner.x["low_rank"], inner.x["sparse"], moving[3], inner.dual, inner.objective)
    D, L, S, transforms, Y, objective = map(revalued, spoilt(moving, failed, moving), found)
    x = {"aligned": D, "low_rank": L, "sparse": S}
    return trees.replace(
        inner,
        x={name: part.reshape(shape) for name, part in x.items()} | {"transforms": transforms},
        dual=Y.reshape(shape),
        objective=objective,
        status=jnp.where(end.done, inner.status, Status.max_steps).astype(inner.status.dtype),
    )


def _iterate(
    stack: Stack,
    schedule: _Schedule,
    init: Solution | None,
    max_steps: Any,
    options: dict[str, Any],
) -> _Progress:
    """Linearise, take some steps and move the images, until they rest."""

    def relax(now: _Progress, start: Solution | None, count: Any) -> tuple[Solution, Motion]:
        smoothed = rarely(now.sigma > 0, lambda images: blur(images, now.sigma), stack.images)
        D, J = trees.replace(stack, images=smoothed).linearise(now.theta)
        motion = Motion.of(D, jnp.where(now.settled, 0, J))
        problem = with_view(linearised_problem(D, motion, stack.lam), Round((stack, schedule)))
        return solve(problem, init=start, max_steps=count, throw=False, **options), motion

    def one_round(now: _Progress) -> _Progress:
        last = now.solution
        count = ROUND if options.get("history") else jnp.clip(max_steps - last.steps, 1, ROUND)
        solution, motion = relax(now, _from_rest(last), count)
        failed = solution.status > Status.max_steps
        move = jnp.where(failed, 0, -motion.parameters(solution.x["step"]))
        turned = jnp.sum(move * now.move, 1, keepdims=True) < 0
        gain = jnp.where(turned, now.gain / 2, jnp.minimum(1.5 * now.gain, 1))
        lengths = jnp.linalg.norm(move, axis=1)
        sharper = jnp.sqrt(jnp.mean(lengths**2)) <= COARSE * now.sigma
        sigma = jnp.where(sharper, jnp.where(now.sigma > 1.5, now.sigma / 2, 0), now.sigma)
        resting = solution.converged & (now.sigma == 0) & (lengths.max() <= schedule.tolerance)
        history = last.history and History(
            *(
                past.at[last.steps + jnp.arange(ROUND)].set(new, mode="drop")
                for past, new in zip(
                    *map(jax.tree.leaves, (last.history, solution.history)), strict=True
                )
            )
        )
        return _Progress(
            now.theta + gain * move,
            move,
            gain,
            sigma,
            now.settled | resting,
            failed | (now.settled & solution.converged),
            trees.replace(solution, steps=last.steps + solution.steps, history=history),
        )

    count, dtype, no = len(stack.images), stack.images.dtype, jnp.array(False)
    theta = jnp.zeros((count, len(generators(stack.motion, stack.window))), dtype)
    start = _Progress(theta, theta, jnp.ones((count, 1), dtype), schedule.smoothing, no, no, init)
    # A restart that holds NaN is a cold start, so the first round needs no code of its own.
    like = eqx.filter_eval_shape(lambda: relax(start, init, ROUND)[0])
    blank = jax.tree.map(
        lambda a: jnp.full(a.shape, jnp.nan if a.dtype.kind == "f" else 0, a.dtype), like
    )
    if init is not None:
        blank = trees.replace(blank, _restart=with_precision(init._restart, dtype))
    if blank.history is not None:
        blank = trees.replace(blank, history=History(*[jnp.full(max_steps, jnp.nan, dtype)] * 3))
    return lax.while_loop(
        lambda now: ~now.done & (now.solution.steps < max_steps),
        one_round,
        start._replace(solution=blank),
    )


def _from_rest(solution: Solution) -> Solution:
    """The images have taken the last step, so the next starts from zero."""
    return eqx.tree_at(lambda s: s._restart.x["step"], solution, replace_fn=jnp.zeros_like)
