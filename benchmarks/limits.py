"""How far a step of robust PCA is from the machine's limit: `python -m benchmarks.limits`.

The limit is the step's unavoidable work, timed alone in a compiled loop: its matrix products, and
its passes over memory. A step itself is timed as the slope of a solve's time in its steps, so it
includes the tests of the residuals and the retuning.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

import jaxsplit as js

from .speed.low_rank import escalator, planted
from .speed.worker import median_time

REPEATS = 20
WIDTH = 60
"""The width of the subspace that a rank of 50 takes."""


def loop_time(body: Callable[[Array, Array], Array], M: Array) -> float:
    run = jax.jit(lambda M: lax.fori_loop(0, REPEATS, lambda _, x: body(x, M), M))
    run(M).block_until_ready()
    return median_time(lambda: run(M).block_until_ready()) / REPEATS


def one_pass(x: Array, M: Array) -> Array:
    """Two reads and a write. A step needs seven such transfers."""
    return M - 0.5 * x


def tall_products(x: Array, M: Array) -> Array:
    """The Gram matrix, and the product with a function of it."""
    gram = lax.optimization_barrier(x.T) @ x
    return x @ (gram / jnp.trace(gram) + jnp.eye(len(gram)))  # Kept clear of underflow.


def subspace_products(x: Array, M: Array) -> Array:
    """Into the subspace, back, and out to the full matrix."""
    image = x @ M[:, :WIDTH]
    left = image / jnp.linalg.norm(image)
    right = lax.optimization_barrier(left.T) @ x
    return left @ (right / jnp.linalg.norm(right))


def step_time(M: Array, first: int, last: int) -> float:
    def solve(steps: int) -> Array:
        solution = js.models.robust_pca(M, rtol=(1e-9, 1e-2), max_steps=steps, throw=False)
        return solution.steps.block_until_ready()

    assert solve(last) == last
    return (median_time(lambda: solve(last)) - median_time(lambda: solve(first))) / (last - first)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print("| matrix | products, ms | memory passes, ms | a step, ms | step / limit |")
    print("|---" * 5 + "|")
    for make, products in ((escalator, tall_products), (planted, subspace_products)):
        M = jnp.asarray(make()["M"])
        times = loop_time(products, M), loop_time(one_pass, M) * 7 / 3, step_time(M, 2, 26)
        cells = " | ".join(f"{1e3 * seconds:.1f}" for seconds in times)
        print(f"| {M.shape[0]}×{M.shape[1]} | {cells} | {times[2] / sum(times[:2]):.2f} |")


if __name__ == "__main__":
    main()
