"""Reading and checking the arguments that models share."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from .._linalg.arrays import Shape, as_array, check_broadcast, weak


def as_matrix(value: Any, name: str) -> Array:
    matrix = as_array(value, name)
    if matrix.ndim != 2 or matrix.size == 0:
        raise ValueError(
            f"{name} must be a matrix with at least one entry, but has shape {matrix.shape}. "
            "Reshape it, or use jax.vmap for a batch"
        )
    return matrix


def as_weight(value: Any, name: str, shape: Shape = ()) -> Array:
    """A real weight that broadcasts to `shape`. It takes on the precision of the data."""
    weight = as_array(value, name)
    if jnp.iscomplexobj(weight):
        raise TypeError(f"{name} must be real, but has dtype {weight.dtype}")
    if weight.ndim and not shape:
        raise ValueError(
            f"{name} must be a scalar, but has shape {weight.shape}. Use jax.vmap to sweep it"
        )
    check_broadcast(weight, shape, name)
    return weak(weight)
