"""Proximal maps of spectral functions, straight from NumPy's decompositions."""

import numpy as np


def singular_prox(v, t):
    u, values, rows = np.linalg.svd(v, full_matrices=False)
    return u * np.maximum(values - t, 0) @ rows


def map_eigenvalues(v, h):
    values, vectors = np.linalg.eigh((v + v.conj().T) / 2)
    return vectors * h(values) @ vectors.conj().T


def psd_prox(v, t):
    return map_eigenvalues(v, lambda values: np.maximum(values - t, 0))


def log_det_prox(v, t):
    return map_eigenvalues(v, lambda values: (values + np.sqrt(values**2 + 4 * t)) / 2)
