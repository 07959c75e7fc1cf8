"""The format of a row in the table of functions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Draws:
    """Seeded numbers for a row's parameters."""

    def __init__(self, seed, dtype=np.float64):
        self.rng, self.dtype = np.random.default_rng(seed), np.dtype(dtype)

    def data(self, *shape):
        """Normal numbers, complex when the argument is."""
        real, imaginary = self.rng.normal(size=(2, *shape))
        return np.asarray(real + 1j * imaginary if self.dtype.kind == "c" else real, self.dtype)

    def positive(self, *shape):
        return np.asarray(self.rng.uniform(0.3, 1.5, shape), np.finfo(self.dtype).dtype)


class Case(NamedTuple):
    """One function, for the contract in test_contract.py.

    Attributes:
        build: Makes the function from `Draws`. Shapes must not depend on the draws.
        model: Takes that function and a CVXPY variable, and returns the function's formula as a
            list of CVXPY terms and constraints.
        long: Leaves the compiled checks to `make test-long`.
    """

    name: str
    build: Callable
    model: Callable
    shape: tuple = (6,)
    long: bool = False
