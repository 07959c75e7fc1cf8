"""Whatever a solve claims of a random problem, CVXPY agrees."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.claims.problems import Instance, Units
from benchmarks.claims.terms import Draw

exponents = st.integers(-8, 8)


@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        ("quadratic program", np.float64),
        ("lasso", np.float32),
        pytest.param("two constraints", np.float32, marks=pytest.mark.long),
        pytest.param("noisy basis pursuit", np.float64, marks=pytest.mark.long),
    ],
)
@settings(max_examples=30, derandomize=True, database=None, deadline=None)
@given(
    seed=st.integers(0, 10_000),
    flavour=st.sampled_from(Draw.FLAVOURS),
    units=st.builds(Units, exponents, exponents, st.sampled_from([0, 4])),
)
def test_no_claim_is_false(name, dtype, seed, flavour, units):
    verdict = Instance(name, seed, flavour).judge(units, dtype)
    assert not verdict.false, verdict
