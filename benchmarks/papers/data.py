"""The real data, where it is at hand."""

import os

import numpy as np

from .. import speed


def load(name: str, key: str) -> np.ndarray | None:
    """An array from a file in the folder JAXSPLIT_DATA, or None if that is not set."""
    return speed.load(name)[key].astype(float) if "JAXSPLIT_DATA" in os.environ else None
