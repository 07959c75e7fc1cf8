"""The largest problems: `python -m benchmarks.large [completion] [video]`. Linux only.

Each runs in a process of its own, in float64. The peak memory is the whole process's.
"""

import resource
import subprocess
import sys
import time
from collections.abc import Callable

import jax
import numpy as np

import jaxsplit as js

Case = tuple[Callable[[], js.Solution], Callable[[js.Solution], jax.Array], np.ndarray, np.ndarray]
"""The solve, how to read its low-rank matrix, and the factors of the true one."""


def completion() -> Case:
    """5000×5000 of rank 10, from 10% of its entries."""
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(5000, 10)), rng.normal(size=(10, 5000))
    M = left @ right
    M[rng.random(M.shape, np.float32) >= 0.1] = np.nan
    M = jax.numpy.asarray(M)
    return lambda: js.models.matrix_completion(M, rtol=(2e-6, 1e-3)), lambda s: s.x, left, right


def video() -> Case:
    """Robust PCA of 20480×960, of rank 10 with 5% outliers."""
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(20480, 10)), rng.normal(size=(10, 960))
    M = left @ right
    outliers = rng.random(M.shape, np.float32) < 0.05
    M[outliers] += rng.uniform(-20, 20, outliers.sum())
    M = jax.numpy.asarray(M)
    return lambda: js.models.robust_pca(M), lambda s: s.x["low_rank"], left, right


def run(case: Callable[[], Case]) -> None:
    jax.config.update("jax_enable_x64", True)
    solve, read, left, right = case()
    start = time.perf_counter()
    solution = solve()
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    truth = left @ right
    error = np.linalg.norm(np.asarray(read(solution)) - truth) / np.linalg.norm(truth)
    print(f"| {case.__doc__} | {solution.steps} | {seconds:.0f} | {peak:.2f} | {error:.0e} |")


CASES = {"completion": completion, "video": video}

if __name__ == "__main__":
    if len(sys.argv) == 2:
        run(CASES[sys.argv[1]])
    else:
        print(
            "| problem | steps | seconds, with compilation | peak GB | error |\n" + "|---" * 5 + "|"
        )
        for name in sys.argv[1:] or CASES:
            subprocess.run([sys.executable, "-m", "benchmarks.large", name], check=True)
