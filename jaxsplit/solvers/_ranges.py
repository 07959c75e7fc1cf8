"""The numbers that a solver is given, and the ranges that they must lie in."""

import math
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._linalg.arrays import as_array, check_real, check_scalar, is_traced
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
CEILING = Range(ends="(]")


class Ranged(Solver):
    """A solver whose numbers are refused at once if they are known, else at run time."""

    _ranges: ClassVar[dict[str, Range]]
    _by_name: ClassVar[tuple[str, ...]] = ()
    """Settings that may be a dict of numbers."""
    _listed: ClassVar[tuple[str, ...]] = ()
    """Settings that may be a list of numbers."""

    def _range(self, name: str) -> Range:
        allowed = self._ranges[name]
        lifted = allowed.proven and getattr(self, "unsafe", False)
        return Range(allowed.low, ends=allowed.ends[0] + ")") if lifted else allowed

    def _read(self, **settings: Any) -> None:
        """Check each setting and store it as an array. None stays None."""
        for name, value in settings.items():
            if name in self._by_name and isinstance(value, dict):
                setattr(self, name, {key: self._checked(name, part) for key, part in value.items()})
            else:
                setattr(self, name, None if value is None else self._checked(name, value))

    def _checked(self, name: str, value: Any) -> Array:
        with jax.ensure_compile_time_eval():  # Python numbers are checked under jit too.
            value, allowed = as_array(value, name), self._range(name)
        if name not in self._listed or value.ndim != 1 or not value.size:
            check_scalar(value, name)
        check_real(value, name)
        if not is_traced(value) and not allowed.holds(np.asarray(value)).all():
            raise ValueError(f"{name} is {value}, but must lie in {allowed}")
        return value

    def faults(self) -> dict[str, Array]:
        values = {name: jax.tree.leaves(getattr(self, name)) for name in self._ranges}
        return {
            f"{name} must lie in {self._range(name)}": ~self._range(name)
            .holds(jnp.array(parts))
            .all()
            for name, parts in values.items()
            if parts
        }
