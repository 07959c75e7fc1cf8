"""The real data, where it is at hand."""

import os
from pathlib import Path

import numpy as np


def load(name: str, key: str) -> np.ndarray | None:
    """An array from a file in the folder JAXSPLIT_DATA, or None if that is not set."""
    if "JAXSPLIT_DATA" not in os.environ:
        return None
    with np.load(Path(os.environ["JAXSPLIT_DATA"]) / f"{name}.npz") as file:
        return file[key].astype(float)
