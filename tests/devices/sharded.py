"""Sharded solves against those on one device, as a program of its own.

JAX fixes its devices when it starts, so the tests run this in fresh processes:

    python -m tests.devices.sharded CASE              four virtual devices
    python -m tests.devices.sharded CASE PROCESS_ID   one of two processes, with two devices each
"""

import json
import math
import re
import sys

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxsplit as js
import tests.conftest  # noqa: F401 (for its configuration of JAX)

COLLECTIVE = re.compile(
    r"= (.*?) (all-gather|all-reduce|all-to-all|collective-permute|reduce-scatter)(-start)?\("
)
OPTIONS = {"rtol": 1e-9, "throw": False}
normal = np.random.default_rng(0).normal
DICTIONARY = normal(size=(12, 20))


def batch(targets, lam):
    return jax.vmap(lambda b: js.models.lasso(DICTIONARY, b, lam, **OPTIONS))(targets)


def lasso(table, lam):
    return js.models.lasso(table[:, 1:], table[:, 0], lam, **OPTIONS)


def robust_pca(M, lam):
    return js.models.robust_pca(M, lam, **OPTIONS)


def stable_pcp(M, lam):
    return js.models.stable_pcp(M, 3.0, lam, nonnegative=True, **OPTIONS)


CASES = {
    "batch": (batch, normal(size=(8, 12)), 0.5),
    "lasso": (lasso, normal(size=(2048, 9)), 20.0),
    "robust_pca": (robust_pca, normal(size=(2048, 6)), 0.025),
    "stable_pcp": (stable_pcp, 1 + normal(size=(2048, 6)), 0.025),
}


def largest_message(program):
    """The most numbers in one array that crosses devices."""
    results = " ".join(match[1] for match in COLLECTIVE.finditer(program))
    shapes = re.findall(r"\[([\d,]*)\]", results)
    return max(math.prod(int(n) for n in shape.split(",") if n) for shape in shapes)


def compare(solve, data, lam):
    def loss(data, lam):
        solution = solve(data, lam)
        total = sum(jnp.sum(jnp.sin(part)) for part in jax.tree.leaves(solution.x))
        return total + solution.objective.sum(), solution.converged.all()

    run = jax.jit(jax.value_and_grad(loss, (0, 1), has_aux=True))
    mesh = jax.make_mesh((4,), ("rows",), axis_types=(AxisType.Auto,))
    rows = NamedSharding(mesh, PartitionSpec("rows"))
    spread = jax.make_array_from_callback(data.shape, rows, lambda index: data[index])
    compiled = run.lower(spread, lam).compile()
    found, expected = compiled(spread, lam), run(data, lam)
    errors = [
        np.abs(shard.data - np.asarray(whole)[shard.index]).max() / np.abs(whole).max()
        for part, whole in zip(
            *(jax.tree.leaves((r[0][0], r[1])) for r in (found, expected)), strict=True
        )
        for shard in part.addressable_shards
    ]
    return {
        "converged": bool(found[0][1]),
        "error": float(np.max(errors)),
        "largest_message": largest_message(compiled.as_text()),
        "gradient_is_sharded": found[1][0].sharding.is_equivalent_to(rows, data.ndim),
        "processes": jax.process_count(),
    }


def main(case, process=None):
    jax.config.update("jax_num_cpu_devices", 4 if process is None else 2)
    if process is not None:
        address = "127.0.0.1:29500"  # In a network namespace that holds nothing else.
        jax.distributed.initialize(address, 2, int(process), coordinator_bind_address=address)
    print(json.dumps(compare(*CASES[case])))


if __name__ == "__main__":
    main(*sys.argv[1:])
