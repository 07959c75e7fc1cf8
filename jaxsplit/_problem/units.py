"""The natural units of a problem, so that no result depends on those of its data."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._linalg.products import matmul, safe_divide
from ..functions._base import Scales


class Units(eqx.Module):
    """Scalings that bring every operator near norm one, and typical magnitudes after them.

    In these units a block is x / block, a constraint's residual is r / constraint, its multiplier
    is y · constraint, and a subgradient is g · block.

    Attributes:
        size: The typical norm of a block or a residual. Of several candidates this is the
            smallest, since too large a value would let a wrong point pass for zero.
        slope: The same for a subgradient or a multiplier.
        data_slope: The largest gradient of a smooth term at zero, which sets the rounding error
            of its gradient near a minimum.
    """

    block: dict[str, Array]
    constraint: dict[str, Array]
    size: Array
    slope: Array
    data_slope: Array

    def penalty(self, constraint: str) -> Array:
        """The penalty at which a typical residual makes a typical multiplier."""
        return self.slope / self.size / self.constraint[constraint] ** 2


def find_units(
    norms: dict[str, dict[str, Array]], targets: dict[str, Array], scales: dict[str, Scales]
) -> Units:
    """The units, from the norms of the operators and right-hand sides, and each block's scales."""
    block, constraint = _balance(norms, list(targets))
    dtype = next(iter(block.values())).dtype
    sizes, slopes, curvatures = (
        jnp.array([scales[i][kind] * block[i] ** power for i in block], dtype)
        for kind, power in enumerate((-1, 1, 2))
    )
    target = jnp.max(jnp.array([targets[c] / constraint[c] for c in targets], dtype))
    # A right-hand side is a size that the blocks must reach, so it outranks their own hints.
    size = jnp.where(target > 0, target, _least(sizes, 0))
    size = _least(size[None], _least(safe_divide(_least(slopes, 0), curvatures), 1))
    slope = _least(jnp.where(slopes > 0, slopes, curvatures * size), size)
    data_slope = jnp.max(jnp.where(curvatures > 0, slopes, 0))
    return Units(block, constraint, size, slope, data_slope)


def _least(values: Array, otherwise: Array | float) -> Array:
    least = jnp.min(jnp.where(values > 0, values, jnp.inf))
    return jnp.where(jnp.isfinite(least), least, otherwise)


def _balance(
    norms: dict[str, dict[str, Array]], constraints: list[str]
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Fit log ‖A_ci‖ ≈ log constraint_c − log block_i by least squares."""
    blocks = list(norms)
    terms = [(i, c) for i in blocks for c in norms[i]]
    design = np.zeros((len(terms), len(blocks) + len(constraints)))
    for row, (i, c) in enumerate(terms):
        design[row, blocks.index(i)] = -1
        design[row, len(blocks) + constraints.index(c)] = 1
    fit = np.linalg.pinv(design)
    fit -= fit[len(blocks) :].mean(axis=0)  # A lone constraint keeps the user's units.
    values = jnp.array([norms[i][c] for i, c in terms])
    logs = jnp.log(jnp.where(values > 0, values, 1))
    units = list(jnp.exp(matmul(jnp.asarray(fit, values.dtype), logs)))
    return (
        dict(zip(blocks, units[: len(blocks)], strict=True)),
        dict(zip(constraints, units[len(blocks) :], strict=True)),
    )
