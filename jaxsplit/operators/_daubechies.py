"""The filters of Daubechies' orthogonal wavelets."""

import functools
import math

import numpy as np

MAX_ORDER = 20


@functools.cache
def filter_bank(order: int) -> np.ndarray:
    """The low-pass and high-pass filters with `order` vanishing moments, as two rows."""
    low = _orthonormalise(_minimum_phase(order))
    return np.stack([low, (-1) ** np.arange(low.size) * low[::-1]])


def _minimum_phase(order: int) -> np.ndarray:
    """Factor |H|² = 2 (1 − y)^order P(y), where y = sin²(ω/2), keeping the roots in the disc."""
    y = np.roots([math.comb(order - 1 + k, k) for k in reversed(range(order))]).astype(complex)
    z = 1 - 2 * y + 2 * np.sqrt(y * (y - 1))
    low = np.poly(np.concatenate([-np.ones(order), np.where(abs(z) < 1, z, 1 / z)])).real
    return low * math.sqrt(2) / low.sum()


def _orthonormalise(low: np.ndarray) -> np.ndarray:
    """One Newton step toward orthonormal even shifts: long filters lose digits in their roots."""
    shifts = np.stack([np.eye(low.size, k=k) for k in range(0, low.size, 2)])
    error = shifts @ low @ low - (np.arange(len(shifts)) == 0)
    jacobian = shifts @ low + low @ shifts
    return low - np.linalg.lstsq(jacobian, error, rcond=1e-5)[0]
