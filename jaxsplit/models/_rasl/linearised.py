"""A stack of warped images, and the convex problem that approximates aligning it."""

import functools
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core import trees
from ..._core.arrays import Shape, eps
from ..._core.parameters import Parameterised
from ..._core.products import matmul, safe_divide
from ...functions import L1Norm, NuclearNorm
from ...operators import Operator

RIDGE = 1e-5
"""Stills the motions that an image cannot show, such as a slide along its stripes."""
_ENTRIES = np.eye(9).reshape(3, 3, 3, 3)
_SHIFTS = [_ENTRIES[0, 2], _ENTRIES[1, 2]]
_LINEAR = [_ENTRIES[0, 0], _ENTRIES[0, 1], _ENTRIES[1, 0], _ENTRIES[1, 1]]
FAMILIES = {
    "translation": _SHIFTS,
    "similarity": [*_SHIFTS, _ENTRIES[0, 0] + _ENTRIES[1, 1], _ENTRIES[1, 0] - _ENTRIES[0, 1]],
    "affine": [*_SHIFTS, *_LINEAR],
    "projective": [*_SHIFTS, *_LINEAR, _ENTRIES[2, 0], _ENTRIES[2, 1]],
}
"""A transform of a family is the identity plus a combination of these matrices."""


def generators(family: str, window: Shape) -> np.ndarray:
    """A family's matrices about the middle of a window; each moves its edge by about a pixel."""
    (height, width), radius = window, max(window) / 2
    to_pixels = np.array([[radius, 0, (width - 1) / 2], [0, radius, (height - 1) / 2], [0, 0, 1]])
    return to_pixels @ np.array(FAMILIES[family]) @ np.linalg.inv(to_pixels) / radius


def positions(transform: Array, window: Shape) -> Array:
    """Where a 3×3 matrix sends each pixel (column, row, 1) of a window; shape (2, pixels)."""
    rows, columns = jnp.indices(window, transform.dtype).reshape(2, -1)
    mapped = transform[:, :1] * columns + transform[:, 1:2] * rows + transform[:, 2:]
    return mapped[:2] / mapped[2]


def sample(image: Array, points: Array) -> Array:
    """An image (height, width, channels) at `points`, by Keys' cubic; shape (points, channels).

    Unlike linear interpolation this has a continuous gradient, so that Gauss-Newton steps can
    settle. Beyond the border the edge pixels repeat.
    """
    columns, across = _taps(points[0], image.shape[1])
    rows, down = _taps(points[1], image.shape[0])
    patches = image.at[rows[:, None], columns].get(mode="promise_in_bounds")
    return jnp.sum((down[:, None] * across)[..., None] * patches, (0, 1))


def _taps(position: Array, length: int) -> tuple[Array, Array]:
    """The four nearest pixels along one axis, and their weights."""
    floor = jnp.floor(position)
    t, s = position - floor, 1 - (position - floor)
    weights = [-t * s * s / 2, s + t * s * (1 - 1.5 * t), t + t * s * (1 - 1.5 * s), -t * t * s / 2]
    below = jnp.clip(floor, -2, length).astype(jnp.int32)
    nearest = below + np.arange(-1, 3, dtype=np.int32)[:, None]
    return jnp.clip(nearest, 0, length - 1), jnp.stack(weights)


def blur(images: Array, sigma: Array) -> Array:
    """Smooth a stack (count, height, width, channels) by a Gaussian; sigma may be zero."""
    for axis in (1, 2):
        line = jnp.arange(images.shape[axis], dtype=images.dtype)
        weights = jnp.exp(-(((line[:, None] - line) / jnp.maximum(sigma, 1e-2)) ** 2) / 2)
        smoothed = matmul(jnp.moveaxis(images, axis, -1), weights / weights.sum(0))
        images = jnp.moveaxis(smoothed, -1, axis)
    return images


class Stack(Parameterised):
    """Images (count, height, width, channels), each moved by start·(I + Σ θₖ generatorₖ)."""

    images: Array
    starts: Array
    lam: Array
    motion: str = eqx.field(static=True)
    window: Shape = eqx.field(static=True)
    _nonnegative = ("lam",)

    def transforms(self, theta: Array) -> Array:
        basis = jnp.asarray(generators(self.motion, self.window), theta.dtype)
        change = matmul(theta, basis.reshape(-1, 9)).reshape(-1, 3, 3)
        return self.starts + matmul(self.starts, change)

    def points(self, theta: Array) -> Array:
        return jax.vmap(lambda T: positions(T, self.window))(self.transforms(theta))

    def warped(self, theta: Array) -> Array:
        """The matrix with one warped image in each row."""
        return jax.vmap(sample)(self.images, self.points(theta)).reshape(len(theta), -1)

    def linearise(self, theta: Array) -> tuple[Array, Array]:
        """The warped images, and their Jacobians (count, parameters, pixels) at constant norm.

        Without that restriction, the objective would fall by zooming in on the darkest part.
        """
        D, points = self.warped(theta), self.points(theta)
        read = functools.partial(jax.vmap(sample), self.images)
        gradients = _slopes(read, points, jnp.eye(2, dtype=D.dtype)[..., None])
        flows = _slopes(self.points, theta, jnp.eye(theta.shape[1], dtype=D.dtype))[..., None]
        J = flows[:, :, 0] * gradients[:, :1] + flows[:, :, 1] * gradients[:, 1:]
        J = J.reshape(*theta.shape, -1)
        along = safe_divide(matmul(J, D[..., None]), jnp.sum(D * D, 1)[:, None, None])
        return D, J - along * D[:, None]


def _slopes(function: Callable[[Array], Array], at: Array, directions: Array) -> Array:
    """Directional derivatives, on axis 1. Each direction moves all the images at once."""

    def slope(direction: Array) -> Array:
        return jax.jvp(function, (at,), (jnp.broadcast_to(direction, at.shape),))[1]

    return jax.vmap(slope, out_axes=1)(directions)


class Motion(Operator):
    """Whitened steps of the parameters ↦ the change in the images.

    Attributes:
        rows: For each image, its Jacobian with orthonormal rows.
        unwhiten: For each image, the map from a whitened step to a step of its parameters.
        common: Orthonormal rows that span the whitened steps which move the mean parameters.
    """

    rows: Array
    unwhiten: Array
    common: Array

    @classmethod
    def of(cls, D: Array, J: Array) -> "Motion":
        unit = safe_divide(1, jnp.max(jnp.abs(D)))
        textured = jnp.sum((unit * J) ** 2, (1, 2)) > 1e3 * eps(D.dtype) ** 2 * D.shape[1]
        whiten = jnp.where(textured[:, None, None], _whitener(unit * J, RIDGE), 0)
        sums = whiten.transpose(2, 0, 1).reshape(J.shape[1], -1)
        common = matmul(_whitener(sums, 100 * eps(D.dtype)), sums)
        return cls(matmul(whiten, unit * J), unit * whiten.mT, common)

    def _centred(self, steps: Array) -> Array:
        return steps - matmul(matmul(self.common, steps.ravel()), self.common).reshape(steps.shape)

    def parameters(self, steps: Array) -> Array:
        return matmul(self.unwhiten, self._centred(steps)[..., None])[..., 0]

    def imbalance(self, gradients: Array) -> Array:
        """The adjoint of `parameters`."""
        return self._centred(matmul(gradients[:, None], self.unwhiten)[:, 0])

    def apply(self, x: Array, /) -> Array:
        steps = self._centred(x)
        first, *others = (steps[:, k, None] * self.rows[:, k] for k in range(x.shape[1]))
        return sum(others, first)

    def adjoint(self, y: Array, /) -> Array:
        return self._centred(matmul(self.rows, y[..., None])[..., 0])

    def norm_bound(self) -> Array:
        return jnp.asarray(1.0)


def _whitener(rows: Array, ridge: float) -> Array:
    """The matrices that make rows orthonormal, but for a ridge relative to their size."""
    gram = jnp.nan_to_num(matmul(rows, rows.mT), posinf=0, neginf=0)
    identity = jnp.eye(gram.shape[-1], dtype=gram.dtype)
    size = jnp.trace(gram, axis1=-2, axis2=-1)[..., None, None]
    factor = jnp.linalg.cholesky(gram + jnp.where(size > 0, ridge * size, 1) * identity)
    return lax.linalg.triangular_solve(
        factor, jnp.broadcast_to(identity, gram.shape), left_side=True, lower=True
    )


def differentiable(
    stack: Stack, theta: Array, point: Array, step: Array, solve: Callable[..., Array]
) -> tuple[Array, Array, Array]:
    """θ, S and the multiplier Y, with the derivatives of the point at which alignment rests.

    There L and S are the robust PCA of the warped images, and Y is orthogonal to their Jacobians.

    Args:
        point: S − step·Y, from which the proximal map of the l1 norm gives both.
        solve: `least_squares`, with its limits.
    """
    fixed = trees.stop_gradient(stack)
    D0, J0 = fixed.linearise(theta)
    motion, unknowns = Motion.of(D0, J0), (jnp.zeros_like(theta), point)

    def unpack(vector: Array, lam: Array) -> tuple[Array, Array, Array]:
        move, point = trees.unravel(vector, unknowns)
        S = L1Norm(lam).prox(point, step)
        return motion.parameters(move), S, (S - point) / step

    def pull(J: Array, Y: Array) -> Array:
        return matmul(J, step * Y[..., None])[..., 0]

    def conditions(D: Array, pulls: Array, S: Array, Y: Array) -> Array:
        low_rank = NuclearNorm().prox(D - S - step * Y, step)
        return trees.ravel((motion.imbalance(pulls), low_rank - (D - S)))

    def exactly(vector: Array) -> Array:
        move, S, Y = unpack(vector, stack.lam)
        D, J = stack.linearise(theta + move)
        return conditions(D, pull(J, Y), S, Y)

    def tangent_solve(apply: Callable[[Array], Array], rhs: Array) -> Array:
        """With the slopes in θ worked out once, so that no step interpolates the images."""
        axes, Y0 = jnp.eye(theta.shape[1], dtype=theta.dtype), unpack(start, fixed.lam)[2]
        slopes = _slopes(fixed.warped, theta, axes)
        hessians = _slopes(lambda at: pull(fixed.linearise(at)[1], Y0), theta, axes)

        def to_first_order(vector: Array) -> Array:
            move, S, Y = unpack(vector, fixed.lam)
            D, bend = (matmul(move[:, None], part)[:, 0] for part in (slopes, hessians))
            return conditions(D0 + D, pull(J0, Y) + bend, S, Y)

        return solve(apply, rhs, quick=jax.linearize(to_first_order, start)[1])

    start = lax.stop_gradient(trees.ravel(unknowns))
    move, S, Y = unpack(lax.custom_root(exactly, start, lambda _, x: x, tangent_solve), stack.lam)
    return theta + move, S, Y
