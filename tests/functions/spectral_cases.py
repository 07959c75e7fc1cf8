"""The spectral rows of the table of functions."""

import cvxpy as cp

from jaxsplit import functions as F
from tests.functions.case import Case


def hermitian(x, model):
    """`model` of a Hermitian variable that equals `x`."""
    z = cp.Variable(x.shape, **{"hermitian" if x.is_complex() else "symmetric": True})
    return [x == z, *model(z)]


def trace(z):
    return cp.real(cp.trace(z)) if z.is_complex() else cp.trace(z)


SPECTRAL_CASES = [
    Case(
        "nuclear",
        lambda r: F.NuclearNorm(r.positive()),
        lambda f, x: [f.weight * cp.normNuc(x)],
        (4, 3),
    ),
    Case(
        "spectral",
        lambda r: F.SpectralNorm(r.positive()),
        lambda f, x: [f.weight * cp.sigma_max(x)],
        (4, 3),
        long=True,
    ),
    Case(
        "nuclear ball",
        lambda r: F.NuclearBall(r.positive()),
        lambda f, x: [cp.normNuc(x) <= f.radius],
        (3, 4),
        long=True,
    ),
    Case(
        "psd cone",
        lambda r: F.PSDCone(),
        lambda f, x: hermitian(x, lambda z: [z >> 0]),
        (3, 3),
        long=True,
    ),
    Case(
        "psd trace",
        lambda r: F.PSDTrace(r.positive()),
        lambda f, x: hermitian(x, lambda z: [z >> 0, f.weight * trace(z)]),
        (3, 3),
    ),
    Case(
        "log det",
        lambda r: F.NegLogDet(r.positive()),
        lambda f, x: hermitian(x, lambda z: [-f.weight * cp.log_det(z)]),
        (3, 3),
    ),
]
