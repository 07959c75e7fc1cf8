"""Reductions that share a kernel give what they give apart."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsplit._core.reductions import PADDED, SHORT, maxima, sums, sums_and_maxima

SHAPES = [(), (3,), (4, 5), (PADDED,), (PADDED + 1,), (PADDED + 1,), (SHORT + 1,)]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_arrays_of_any_sizes_are_reduced_as_numpy_does(dtype):
    rng = np.random.default_rng(0)
    arrays = [jnp.asarray(-1 - rng.random(shape), dtype) for shape in SHAPES]
    totals, tops = jax.jit(sums_and_maxima)(arrays, {"negative": arrays})
    assert {part.dtype for part in totals + tops["negative"]} == {np.dtype(dtype)}
    np.testing.assert_allclose(totals, [np.sum(a) for a in arrays], rtol=100 * np.finfo(dtype).eps)
    np.testing.assert_array_equal(tops["negative"], [np.max(a) for a in arrays])


def test_masks_count_and_empty_arrays_add_nothing():
    mask, empty = jnp.array([True, False, True]), jnp.zeros(0, np.float32)
    assert sums(mask, empty) == (2, 0)
    assert maxima(mask, empty) == (1, -np.inf)
    assert maxima(empty) == (-np.inf,)


def test_nan_reaches_its_own_result_alone():
    bad, good = jnp.array([1, np.nan, 2]), jnp.array([1.0, 2.0])
    found = jax.jit(sums_and_maxima)((bad, good), (bad, good))
    np.testing.assert_array_equal(found, [[np.nan, 3], [np.nan, 2]])


def test_each_member_of_a_batch_has_its_own_results():
    rows, shared = jnp.arange(6.0).reshape(2, 3), jnp.ones(5)
    found = jax.vmap(lambda row: sums(row, shared))(rows)
    np.testing.assert_array_equal(found, [[3, 12], [5, 5]])
