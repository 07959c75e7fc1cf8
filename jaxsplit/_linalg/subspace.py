"""Thresholding the spectrum of a large matrix, of which few values survive.

A subspace from the last call is improved until the residuals of its Ritz pairs meet the accuracy,
and a random probe then shows that nothing above the threshold lies outside it. If that fails the
subspace is widened, and at last the whole matrix is decomposed.
"""

import abc
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from .arrays import Like, eps, real_dtype
from .batching import any_member, largest_member
from .decompositions import Pairs, adjoint, orthonormalised
from .probes import compare_spectrum, noise
from .products import matmul, norm, safe_divide

WIDTHS = (24, 72, 216)
"""Shapes are static and each width is compiled, so there are few."""
MAX_SWEEPS, MAX_ATTEMPTS, MAX_PROBES = 8, 6, 80
"""Beyond these a wider subspace, or the whole decomposition, is the cheaper way."""


class Tracker(NamedTuple):
    """What one call leaves for the next."""

    basis: Array
    """The leading vectors, filled up with noise."""
    rank: Array
    """How many values were above the threshold."""
    total: Array
    """Their summed excess over the threshold."""
    seed: Array
    whole: Any
    """What `Thresholding.decompose` keeps."""


class Trial(NamedTuple):
    """An approximation left·rightᴴ from a subspace, and a `basis` for the next."""

    left: Array
    """Orthonormal columns for the values above the threshold, and zeros for the others."""
    right: Array
    basis: Array
    excess: Array
    error: Array
    """A bound that holds if nothing above the threshold lies outside the subspace."""


class Thresholding(eqx.Module):
    """The task of lowering the values of `matrix` by `t`, and dropping those that do not reach it."""

    matrix: Array
    t: Array
    accuracy: Array
    size: Array
    """The Frobenius norm of the matrix."""

    def __init__(self, matrix: Array, t: ArrayLike, accuracy: ArrayLike) -> None:
        self.matrix, self.size = matrix, norm(matrix)
        self.t, self.accuracy = (jnp.asarray(n, self.size.dtype) for n in (t, accuracy))

    @abc.abstractmethod
    def sweep(self, basis: Array) -> Trial:
        """Approximate from orthonormal columns."""

    @abc.abstractmethod
    def remainder(self, left: Array, bound: Array) -> tuple[Callable[[Array], Array], Array]:
        """A Hermitian map, and a level that it stays under if the values outside `left` do."""

    @abc.abstractmethod
    def decompose(self, kept: Any) -> tuple[Array, Pairs, Any]:
        """The answer from all values and vectors, those pairs, and what to keep for next time."""

    def excess(self, values: Array) -> Array:
        return jnp.maximum(values - self.t, 0)

    def moved(self, excess: Array) -> Array:
        """A lower bound of ‖matrix − answer‖."""
        lowered = jnp.sum(excess > 0) * self.t**2
        rest = self.size**2 * (1 - 32 * eps(excess.dtype))
        rest -= jnp.sum(jnp.where(excess > 0, excess + self.t, 0) ** 2)
        return jnp.sqrt(lowered + jnp.maximum(rest, 0))

    def crowd(self, excess: Array) -> Array:
        """The root of the most values that could pass t unseen: each adds t² to moved²."""
        return jnp.clip(
            safe_divide(self.moved(excess), self.t, jnp.inf), 1, self.matrix.shape[1] ** 0.5
        )

    def allowed(self, excess: Array) -> Array:
        """The error that the answer may have."""
        wanted = self.accuracy * jnp.minimum(norm(excess), self.moved(excess))
        return jnp.maximum(wanted, 32 * eps(excess.dtype) * self.size)


def widths_for(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(width for width in WIDTHS if 4 * width <= min(shape) >= 256)


def start_tracking(matrix: Like, rank: int, whole: Any) -> Tracker:
    """The tracker before the first call, which expects `rank` values above the threshold."""
    width = max(widths_for(matrix.shape), default=0)
    basis = noise(jnp.uint32(0), Like((matrix.shape[1], width), matrix.dtype))
    total = jnp.zeros((), real_dtype(matrix.dtype))
    return Tracker(basis, jnp.int32(rank), total, jnp.uint32(1), whole)


def threshold(task: Thresholding, tracker: Tracker) -> tuple[Array, Tracker]:
    """The answer to `task`, within its accuracy."""
    widths = widths_for(task.matrix.shape)

    def whole(_: Any) -> tuple[Array, Tracker]:
        x, (values, vectors), kept = task.decompose(tracker.whole)
        return x, _tracked(tracker, vectors[:, : max(widths, default=0)], task.excess(values), kept)

    def low_rank(width: int, trial: Trial) -> tuple[Array, Tracker]:
        x = matmul(trial.left[:, :width], adjoint(trial.right[:, :width]))
        return x, _tracked(tracker, trial.basis, trial.excess, tracker.whole)

    if not widths:
        return whole(None)
    level, trial = _search(task, tracker, widths)
    return lax.switch(level, [*(functools.partial(low_rank, w) for w in widths), whole], trial)


def _tracked(tracker: Tracker, basis: Array, excess: Array, whole: Any) -> Tracker:
    rank = jnp.sum(excess > 0, dtype=jnp.int32)
    return Tracker(basis, rank, jnp.sum(excess), tracker.seed + MAX_ATTEMPTS, whole)


def _is_crowded(rank: Array, width: Array | int) -> Array:
    """Convergence needs some columns to spare."""
    return rank > width - 4 - width // 12


def _search(task: Thresholding, tracker: Tracker, widths: tuple[int, ...]) -> tuple[Array, Trial]:
    """A proven trial and the index of its width; or one past the last index.

    The members of a batch share the index, so that only one branch runs.
    """
    sizes, broken = jnp.array(widths), ~jnp.isfinite(task.size)

    def unsettled(state: tuple[Array, Array, Array, Trial]) -> Array:
        level, attempt, failed, _ = state
        return failed & (level < len(widths)) & (attempt < MAX_ATTEMPTS)

    def attempt(state: tuple[Array, Array, Array, Trial]) -> tuple[Array, Array, Array, Trial]:
        level, count, _, trial = state
        spare = noise(tracker.seed + count, Like((len(trial.basis), widths[-1] + 1), dtype))
        branches = [functools.partial(_converge, task, width) for width in widths]
        trial = lax.switch(level, branches, trial.basis, spare[:, 1:])
        allowed = task.allowed(trial.excess)
        crowded = _is_crowded(jnp.sum(trial.excess > 0), sizes[level])
        converged = (trial.error <= allowed / 2) & ~crowded
        apply, bound = task.remainder(trial.left, task.t + allowed / 2 / task.crowd(trial.excess))
        verdict = compare_spectrum(apply, bound, spare[:, 0], MAX_PROBES * converged)
        last = jnp.arange(widths[-1]) == sizes[level] - 1
        basis = jnp.where(last & verdict.above, verdict.witness[:, None], trial.basis)
        jump = jnp.where(converged, jnp.where(verdict.above, 0, len(widths)), 1)
        failed = ~(verdict.below | broken)
        level += largest_member((failed * jump).astype(jnp.int32))
        return level, count + 1, any_member(failed), trial._replace(basis=basis)

    dtype = task.matrix.dtype
    first = largest_member(jnp.sum(_is_crowded(tracker.rank, sizes), dtype=jnp.int32))
    start = (first, jnp.uint32(0), jnp.array(True), _blank(task, tracker.basis))
    level, _, failed, trial = lax.while_loop(unsettled, attempt, start)
    return jnp.where(failed, len(widths), level), trial


def _blank(task: Thresholding, basis: Array) -> Trial:
    left = jnp.zeros((len(task.matrix), basis.shape[1]), basis.dtype)
    excess = jnp.zeros(basis.shape[1], task.t.dtype)
    return Trial(left, jnp.zeros_like(basis), basis, excess, jnp.array(jnp.inf, task.t.dtype))


def _converge(task: Thresholding, width: int, basis: Array, spare: Array) -> Trial:
    """Sweep the first `width` columns of `basis`, and pad the trial to the widest shape."""

    def improvable(state: tuple[Array, Trial]) -> Array:
        count, trial = state
        roomy = ~_is_crowded(jnp.sum(trial.excess > 0), width)
        unmet = (trial.error > task.allowed(trial.excess) / 2) & roomy
        return (count == 0) | (unmet & (count < MAX_SWEEPS))

    def improve(state: tuple[Array, Trial]) -> tuple[Array, Trial]:
        return state[0] + 1, task.sweep(orthonormalised(state[1].basis))

    _, trial = lax.while_loop(improvable, improve, (jnp.int32(0), _blank(task, basis[:, :width])))
    padded = _blank(task, spare)
    return Trial(
        *(lax.dynamic_update_slice(p, t, (0,) * t.ndim) for p, t in zip(padded, trial, strict=True))
    )
