"""The numbers that a solver is given, and the ranges that they must lie in."""

import math
from typing import Any, ClassVar, NamedTuple

import jax
from jax import Array

from .._linalg.arrays import as_array, check_real, check_scalar
from ._base import Solver


class Range(NamedTuple):
    """An interval, whose `ends` are brackets such as "(]". `unsafe=True` lifts `proven` tops."""

    low: float = 0
    high: float = math.inf
    ends: str = "()"
    proven: bool = False

    def holds(self, value: Any) -> Any:
        above = value >= self.low if self.ends[0] == "[" else value > self.low
        return above & (value <= self.high if self.ends[1] == "]" else value < self.high)

    def __str__(self) -> str:
        interval = f"{self.ends[0]}{self.low:g}, {self.high:g}{self.ends[1]}"
        return interval + (" unless unsafe=True" if self.proven else "")


POSITIVE = Range()
AT_LEAST_ONE = Range(1, ends="[)")


class Ranged(Solver):
    """A solver whose numbers are refused at once if they are known, else at run time."""

    _ranges: ClassVar[dict[str, Range]]

    def _range(self, name: str) -> Range:
        allowed = self._ranges[name]
        lifted = allowed.proven and getattr(self, "unsafe", False)
        return Range(allowed.low, ends=allowed.ends[0] + ")") if lifted else allowed

    def _read(self, **settings: Any) -> None:
        """Check each setting and store it as an array. None stays None."""
        for name, value in settings.items():
            if value is not None:
                with jax.ensure_compile_time_eval():  # Python numbers are checked under jit too.
                    value, allowed = as_array(value, name), self._range(name)
                check_scalar(value, name)
                check_real(value, name)
                if not isinstance(value, jax.core.Tracer) and not allowed.holds(float(value)):
                    raise ValueError(f"{name} is {float(value):g}, but must lie in {allowed}")
            setattr(self, name, value)

    def faults(self) -> dict[str, Array]:
        values = {name: getattr(self, name) for name in self._ranges}
        return {
            f"{name} must lie in {self._range(name)}": ~self._range(name).holds(value)
            for name, value in values.items()
            if value is not None
        }
