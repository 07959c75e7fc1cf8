"""Compilation takes a fixed time for each fused kernel, so their number must not creep up."""

import jax
import pytest

from benchmarks import first_calls
from jaxsplit._driver.compiling import OLD_EMITTERS

MOST = {"lasso": 150, "robust_pca": 130, "total_variation": 185, "program_gradient": 560}


@pytest.mark.long
@pytest.mark.skipif(not jax.__version__.startswith("0.10."), reason="each XLA fuses in its own way")
@pytest.mark.parametrize("name", MOST)
def test_a_small_solve_has_no_more_kernels_than_it_needs(name):
    text = jax.jit(first_calls.CASES[name]()).lower().compile(OLD_EMITTERS).as_text()
    assert 50 < text.count(" fusion(") <= MOST[name]
