"""Random matrices with a given spectrum."""

import numpy as np


def gaussian(rng, shape, kind=float):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if kind is complex else 0)


def orthonormal(rng, rows, columns, kind=float):
    return np.linalg.qr(gaussian(rng, (rows, columns), kind))[0]


def with_singular_values(rng, shape, values, kind=float):
    left, right = (orthonormal(rng, n, len(values), kind) for n in shape)
    return left * values @ right.conj().T


def hermitian_with(rng, values, kind=float):
    vectors = orthonormal(rng, len(values), len(values), kind)
    return vectors * values @ vectors.conj().T
