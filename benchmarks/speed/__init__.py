"""jaxsplit beside the best tool for each job: `python -m benchmarks.speed [row ...]`.

A row is a `Row` in the list `ROWS` of one of the modules that `__main__` names. Every contender
runs in a process of its own, and peers in a virtual environment of their own, where jaxsplit is
not installed. So a module imports only NumPy at its top, and all else inside its functions.
"""

import dataclasses
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

Data = dict[str, Any]
Call = Callable[[], Any]


@dataclasses.dataclass(frozen=True)
class Peer:
    """Another tool, at its best fair settings.

    Attributes:
        prepare: Takes the data, does the imports, and returns the call to time. That call returns
            what `Row.error` takes, as NumPy arrays.
        requirements: What to install. Peers with equal requirements share an environment.
        target: The speed-up over this peer to aim for, if it is not that of the row.
    """

    name: str
    prepare: Callable[[Data], Call]
    requirements: tuple[str, ...]
    target: float | None = None


@dataclasses.dataclass(frozen=True)
class Row:
    """One piece of work.

    Attributes:
        data: Makes the input, the same every time. Float64 arrays in it reach `ours` as JAX
            arrays of the precision being measured.
        error: An independent measure of an answer, in NumPy; lower is better.
        ours: Takes the data and options for `js.solve`, and returns the answer and the steps.
        efforts: Options for `ours`, from least work to most. The first whose answer is as good as
            the fastest peer's is timed. They must differ only in values, which do not recompile.
        target: The speed-up over the fastest peer to aim for.
    """

    name: str
    title: str
    data: Callable[[], Data]
    error: Callable[[Data, Any], float]
    ours: Callable[..., tuple[Any, Any]]
    efforts: tuple[dict[str, Any], ...]
    peers: tuple[Peer, ...]
    target: float | None


def tolerances(first: float = 1e-2, last: float = 1e-10) -> tuple[dict[str, Any], ...]:
    """Efforts that tighten `rtol` by √10 each, in the ratio of the default's two tolerances."""
    count = round(2 * np.log10(first / last)) + 1
    return tuple({"rtol": (float(t), float(10 * t))} for t in np.geomspace(first, last, count))


def step_limits(*limits: int) -> tuple[dict[str, Any], ...]:
    """Efforts that stop the default solve after so many steps."""
    return tuple({"max_steps": limit} for limit in limits)


def load(name: str) -> Data:
    """A file of real data, from the folder that JAXSPLIT_DATA names."""
    if "JAXSPLIT_DATA" not in os.environ:
        raise FileNotFoundError(f"{name}.npz is needed: set JAXSPLIT_DATA to its folder")
    with np.load(Path(os.environ["JAXSPLIT_DATA"]) / f"{name}.npz") as file:
        return dict(file)
