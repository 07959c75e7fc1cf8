"""One unit for each block and constraint, so that no result depends on those of the data."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.products import safe_divide
from .._core.reductions import greatest, least
from .._problem.units import Part, Units
from ..functions._base import Function
from ..functions._defaults import Scales

ORDINARY_SPREAD = 10
"""Bounds or weights within this ratio of each other are of one scale."""
_BOUNDS = ("lower", "upper", "radius")
_WEIGHTS = ("weight", "l1", "c")


def find_scaling(
    norms: dict[str, dict[str, Array]],
    targets: dict[str, Array],
    scales: dict[str, Scales],
    functions: dict[str, Function],
) -> Units:
    """The units, from the norms of the operators and right-hand sides, and each block's scales."""
    block, constraint = _fit_norms(norms, list(targets))
    dtype = next(iter(block.values())).dtype

    def typical(blocks: list[str]) -> tuple[Array, Array, Array]:
        hints = (
            [jnp.asarray(scales[i][kind] * block[i] ** power, dtype) for i in blocks]
            for kind, power in enumerate((-1, 1, 2))
        )
        own = [targets[c] / constraint[c] for i in blocks for c in norms[i]]
        return _typical(greatest(own).astype(dtype), *hints)

    size, slope, _ = whole = typical(list(block))
    parts = []
    for names in _connected(norms):
        constraints = tuple(dict.fromkeys(c for i in names for c in norms[i]))
        own_size, own_slope, data_slope = whole
        if len(names) < len(block):
            own_size, own_slope, data_slope = typical(names)
            # Each part is free to take the units in which it has the penalty of the whole.
            shift = jnp.sqrt(slope / own_slope) * jnp.sqrt(own_size / size)
            block |= {i: block[i] * shift for i in names}
            constraint |= {c: constraint[c] * shift for c in constraints}
            own_size, own_slope, data_slope = (
                own_size / shift,
                own_slope * shift,
                data_slope * shift,
            )
        own = [functions[i] for i in names]
        least_size = own_size / size * _evenness(own, _BOUNDS)
        least_slope = own_slope / slope * _evenness(own, _WEIGHTS)
        parts.append(Part(least_size, least_slope, data_slope / slope, tuple(names), constraints))
    return Units(block, constraint, size, slope, tuple(parts))


def _typical(
    target: Array, sizes: list[Array], slopes: list[Array], curvatures: list[Array]
) -> tuple[Array, Array, Array]:
    # A right-hand side is a size that the blocks must reach, so it outranks their own hints.
    size = jnp.where(target > 0, target, _least(sizes, 0))
    gentlest, pairs = _least(slopes, 0), list(zip(slopes, curvatures, strict=True))
    size = _least([size], _least([safe_divide(gentlest, h) for h in curvatures], 1))
    slope = _least([jnp.where(g > 0, g, h * size) for g, h in pairs], size)
    return size, slope, greatest(jnp.where(h > 0, g, 0) for g, h in pairs)


def _connected(norms: dict[str, dict[str, Array]]) -> list[list[str]]:
    """The blocks, in parts that share no constraint."""
    parts: list[list[str]] = []
    for name, row in norms.items():
        linked = [part for part in parts if any(row.keys() & norms[i].keys() for i in part)]
        parts = [part for part in parts if part not in linked] + [[*sum(linked, []), name]]
    return parts


def _evenness(functions: list[Function], fields: tuple[str, ...]) -> Array | float:
    """The share of a scale that is left if the smallest of these numbers, not the largest, sets it.

    A bound of 1e9 that stands for none, or a prohibitive cost, says nothing about the solution.
    """
    shares = []
    for f in functions:
        inner = [g for g in jax.tree.leaves(vars(f), _is_function) if _is_function(g)]
        shares += [_evenness(inner, fields)] if inner else []
        sizes = [jnp.abs(vars(f)[k]) for k in fields if eqx.is_inexact_array(vars(f).get(k))]
        if sum(size.size for size in sizes) > 1:
            top = greatest(jnp.where(jnp.isfinite(s), s, 0).max() for s in sizes)
            bottom = least(jnp.where(s > 0, s, jnp.inf).min() for s in sizes)
            shares.append(safe_divide(ORDINARY_SPREAD * bottom, top, 1))
    return least([1.0, *shares]) if shares else 1.0


def _is_function(value: object) -> bool:
    return isinstance(value, Function)


def _least(values: list[Array], otherwise: Array | float) -> Array:
    found = least(jnp.where(value > 0, value, jnp.inf) for value in values)
    return jnp.where(jnp.isfinite(found), found, otherwise)


def _fit_norms(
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
    units = list(jnp.exp((fit.astype(values.dtype) * logs).sum(1)))
    return (
        dict(zip(blocks, units[: len(blocks)], strict=True)),
        dict(zip(constraints, units[len(blocks) :], strict=True)),
    )
