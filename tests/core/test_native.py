"""Loops that are compiled as one kernel, and batches whose members take turns."""

import jax
import numpy as np
import pytest
from jax import lax

from jaxsplit._core.batching import in_turn, largest_member
from jaxsplit._core.native import as_one_kernel, entry, with_entry


def running_sums(rows, count):
    def add(k, state):
        total = state[0] + entry(rows, k)
        return total, with_entry(state[1], k, total)

    return lax.fori_loop(0, count, add, (0 * rows[0], 0 * rows))[1]


@pytest.mark.parametrize(
    "width", [3, 400_000], ids=["short", "a large constant, long enough for threads"]
)
def test_a_batch_of_loops_of_different_lengths(rng, width):
    rows, counts = rng.normal(size=(4, width)), np.array([4, 1, 0])
    run = jax.jit(jax.vmap(lambda count: as_one_kernel(running_sums, rows, count)))
    expected = np.cumsum(rows, 0)[None] * (np.arange(4)[:, None] < counts[:, None, None])
    np.testing.assert_allclose(run(counts), expected, atol=1e-12)


def test_members_take_turns_only_if_they_differ_in_what_is_named():
    def largest(count, weight):
        return in_turn(largest_member, count, if_varying=[weight])

    counts = np.arange(3, dtype=np.int32)
    assert jax.jit(jax.vmap(largest, (0, None)))(counts, 1.0).tolist() == [2, 2, 2]
    assert jax.jit(jax.vmap(largest))(counts, np.ones(3)).tolist() == [0, 1, 2]
