"""The ways to differentiate a solve."""

from typing import Any

import equinox as eqx
from jax import Array

from .._linalg.arrays import as_array


class Implicit(eqx.Module):
    """Differentiate the optimality conditions at the solution, whatever the steps that led there.

    Each derivative solves one matrix-free least-squares problem, so a singular system gives the
    minimum-norm answer, and memory does not grow with the number of steps.

    Args:
        rtol: The tolerance of that solve; by default a tenth of the solve's tightest.
        max_steps: Its step limit. Reaching it is a failure: an error with `throw=True`, and
            otherwise NaN for that member of a batch alone.
    """

    rtol: Array | None
    max_steps: int = eqx.field(static=True)

    def __init__(self, *, rtol: Any = None, max_steps: int = 10_000) -> None:
        if isinstance(rtol, int | float) and not rtol > 0:
            raise ValueError(f"rtol must be positive, but is {rtol}")
        if not isinstance(max_steps, int) or max_steps < 1:
            raise ValueError(f"max_steps must be a positive integer, but is {max_steps!r}")
        self.rtol = None if rtol is None else as_array(rtol, "rtol")
        self.max_steps = max_steps
