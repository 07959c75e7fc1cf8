"""Derivatives and batches: their agreement with cvxpylayers, their memory and their time.

python -m benchmarks.derivatives [agreement] [memory] [video] [time] [batch]

`agreement` needs cvxpylayers, and `video` the escalator video in the folder JAXSPLIT_DATA.
"""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxsplit as js

from .checks import run_checks
from .speed import load

models = js.models


def loss(x: Any) -> jax.Array:
    """A smooth function that weighs every entry of the first unknown differently."""
    first = jax.tree.leaves(x)[0]
    return jnp.sum(jnp.sin(first + jnp.arange(first.size).reshape(first.shape) % 7))


def agreement() -> None:
    import cvxpy as cp
    from cvxpylayers.jax import CvxpyLayer

    normal = np.random.default_rng(0).normal
    x, X, S = cp.Variable(12), cp.Variable((6, 5)), cp.Variable((6, 5))
    A, b, lam = cp.Parameter((8, 12)), cp.Parameter(8), cp.Parameter(nonneg=True)
    root, c, M = cp.Parameter((12, 12)), cp.Parameter(12), cp.Parameter(X.shape)
    rows = normal(size=A.shape)
    cases = {
        "lasso": (
            lambda A, b, lam: models.lasso(A, b, lam, rtol=1e-9),
            cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + lam * cp.norm1(x))),
            {A: rows, b: normal(size=8), lam: 0.5},
        ),
        "quadratic program": (
            lambda R, c, A, b: models.quadratic_program(R.T @ R, c, A, b, lower=0, rtol=1e-9),
            cp.Problem(cp.Minimize(cp.sum_squares(root @ x) / 2 + c @ x), [A @ x == b, x >= 0]),
            {root: normal(size=root.shape), c: normal(size=12), A: rows, b: rows.sum(1) / 4},
        ),
        "nuclear norm": (
            lambda M, lam: models.robust_pca(M, lam, rtol=1e-9),
            cp.Problem(cp.Minimize(cp.normNuc(X) + lam * cp.sum(cp.abs(S))), [X + S == M]),
            {M: normal(size=X.shape), lam: 0.5},
        ),
    }
    for name, (model, problem, values) in cases.items():
        layer = CvxpyLayer(problem, list(values), problem.variables()[:1])
        settings = {"eps": 1e-10, "max_iters": 200_000, "mode": "dense"}
        data = [jnp.asarray(value) for value in values.values()]
        theirs = jax.grad(lambda d, f=layer, s=settings: loss(f(*d, solver_args=s)))(data)
        ours = jax.jit(jax.grad(lambda d, f=model: loss(f(*d).x)))(data)
        gap = max(
            np.linalg.norm(p - q) / np.linalg.norm(q) for p, q in zip(ours, theirs, strict=True)
        )
        print(f"{name}: gradients differ from those of cvxpylayers by {gap:.1e} at most")


def memory() -> None:
    """XLA's own account of the working memory, for a gradient in the matrix of basis pursuit."""
    A, b = np.zeros((300, 1000)), np.zeros(300)
    for steps in (100, 10_000):
        for options in ({"max_steps": steps}, {"derivative": js.Unrolled(steps)}):
            run = jax.grad(lambda A, b, o=options: loss(models.basis_pursuit(A, b, **o).x))
            size = jax.jit(run).lower(A, b).compile().memory_analysis().temp_size_in_bytes
            kind = "unrolled" if "derivative" in options else "implicit"
            print(f"{kind}, {steps} steps: {size / 1e6:.1f} MB, {size / A.nbytes:.1f} times A")


def video() -> None:
    frames = load("video_escalator")["frames"]
    M = np.float32(frames.reshape(len(frames), -1).T / 255)

    def value(M: jax.Array, lam: jax.Array) -> jax.Array:
        return loss(models.robust_pca(M, lam, derivative=js.Implicit(rtol=1e-2)).x)

    run = jax.jit(jax.grad(value, (0, 1))).lower(M, len(M) ** -0.5).compile()
    start = time.perf_counter()
    by_pixels, by_weight = jax.block_until_ready(run(M, len(M) ** -0.5))
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    print(f"escalator {M.shape}: {seconds:.0f} s, and the process peaked at {peak / 1e9:.2f} GB")
    print(f"  gradient in lam {by_weight:.4g}; in the pixels, norm {np.linalg.norm(by_pixels):.4g}")


def best_time(run: Callable[[], Any]) -> float:
    def once() -> float:
        start = time.perf_counter()
        jax.block_until_ready(run())
        return time.perf_counter() - start

    once()
    return min(once() for _ in range(3))


def timed_cases() -> dict[str, tuple[Callable[..., js.Solution], tuple]]:
    rng = np.random.default_rng(0)
    normal = rng.standard_normal
    A = normal((500, 2000)) / 500**0.5
    b = A[:, :50] @ normal(50) + 0.02 * normal(500)
    samples = normal((400, 100)) @ (
        np.eye(100) + normal((100, 100)) * (rng.random((100, 100)) < 0.02)
    )
    M = normal((200, 5)) @ normal((5, 100)) + 0.1 * normal((200, 100))
    M += 10 * normal(M.shape) * (rng.random(M.shape) < 0.05)
    return {
        "lasso 500×2000": (models.lasso, (A, b, 0.05)),
        "graphical lasso 100×100": (models.graphical_lasso, (np.corrcoef(samples.T), 0.1)),
        "noisy robust PCA 200×100": (models.robust_pca, (M, 200**-0.5)),
    }


def timing() -> None:
    for name, (model, data) in timed_cases().items():
        data = jax.device_put(data)

        def value(data: tuple, model: Callable[..., js.Solution] = model) -> jax.Array:
            return loss(model(*data).x)

        alone, both = (
            best_time(jax.tree_util.Partial(jax.jit(f), data))
            for f in (value, jax.value_and_grad(value))
        )
        print(f"{name}: solve {alone * 1e3:.1f} ms, with gradient {both / alone:.1f} times that")


def batch() -> None:
    rng = np.random.default_rng(0)
    A = jnp.asarray(rng.standard_normal((64, 128)) / 8)
    B = (rng.standard_normal((64, 128)) * (rng.random((64, 128)) < 0.08)) @ A.T
    one, rows = jax.jit(lambda A, b: models.lasso(A, b, 0.05).x), list(B)
    many = jax.jit(jax.vmap(one, (None, 0)))
    looped, batched = best_time(lambda: [one(A, b) for b in rows]), best_time(lambda: many(A, B))
    print(f"64 lassos that share A: loop {looped * 1e3:.0f} ms, vmap {batched * 1e3:.0f} ms")


PARTS = {"video": video, "agreement": agreement, "memory": memory, "time": timing, "batch": batch}


if __name__ == "__main__":
    run_checks(__doc__, PARTS)
