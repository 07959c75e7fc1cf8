import os
import time
from pathlib import Path

import jax
import numpy as np
import pytest

jax.config.update("jax_enable_x64", True)
# The tests are small, so nearly all their time is compilation.
jax.config.update("jax_disable_most_optimizations", True)
jax.config.update("jax_compilation_cache_dir", str(Path(__file__).parents[1] / ".cache" / "jax"))
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)

last_count = time.monotonic()


@pytest.fixture(autouse=True)
def room_to_compile():
    """Each compiled solve holds hundreds of memory maps, and XLA crashes at Linux's 65,530."""
    global last_count
    if time.monotonic() - last_count < 10:  # Counting takes longer than many tests do.
        return
    last_count, maps = time.monotonic(), Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 40_000:
        jax.clear_caches()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def data():
    """Loads a file of real data by name, or skips the test if JAXSPLIT_DATA is not set."""
    if "JAXSPLIT_DATA" not in os.environ:
        pytest.skip("needs the real data in JAXSPLIT_DATA")

    def load(name):
        with np.load(Path(os.environ["JAXSPLIT_DATA"]) / f"{name}.npz") as file:
            return dict(file)

    return load
