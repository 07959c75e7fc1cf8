"""What the matrix and statistical models make of their arguments."""

import numpy as np
import pytest
import scipy.sparse

import jaxsplit as js
from tests.models.table import CASES, MASK

models = js.models
A, b = np.ones((3, 4)), np.ones(3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: models.lasso(A, b[:, None], 1), "not a column"),
        (lambda: models.lasso(A.T, b, 1), "each of the 4 rows"),
        (lambda: models.lasso(A, b, b), "lam has shape"),
        (lambda: models.basis_pursuit(A, b, noise=b), "noise must be a scalar"),
        (lambda: models.graphical_lasso(A, 1), "data matrix"),
        (lambda: models.matrix_completion(A, A.T), "mask has shape"),
        (lambda: models.matrix_completion(A, 0 * A), "nothing is observed"),
        (lambda: models.matrix_completion(np.nan * A), "nothing is observed"),
        (lambda: models.matrix_completion(scipy.sparse.csr_array(A)), "missing or observed"),
        (lambda: models.stable_pcp(b, 1), "M must be a matrix"),
        (lambda: models.compressive_pcp(A, b, (2, 3)), "vector of its 6 entries"),
        (lambda: models.low_rank_regression(A, b, 4, 1), "shape must be that of a matrix"),
        (lambda: models.quadratic_program(A, b, None, None), "Q must be 3×3"),
        (lambda: models.quadratic_program(1, b[:, None], None, None), "c.ravel"),
        (lambda: models.quadratic_program(1, b, A, b), "c has shape"),
        (lambda: models.quadratic_program(1, b, A, None), "both A and b"),
        (lambda: models.quadratic_program(1, b, None, None, lower=b[:, None]), "lower has shape"),
    ],
)
def test_ambiguous_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_the_ways_to_mark_missing_entries_agree():
    M = CASES["matrix_completion"].data[0]
    wanted, holed = models.matrix_completion(M, MASK).x, np.where(MASK, M, np.nan)
    for given in [(holed,), (holed, MASK.astype(int)), (np.ma.masked_array(M, ~MASK),)]:
        np.testing.assert_allclose(models.matrix_completion(*given).x, wanted, atol=1e-10)


@pytest.mark.long
def test_negative_entries_cannot_be_completed_exactly_and_nonnegatively():
    case = CASES["matrix_completion-nonnegative"]
    assert "mu > 0" in case._replace(data=(case.data[0], 0.0)).solve(throw=False).message


@pytest.mark.long
def test_low_rank_regression_of_several_targets(rng):
    Q, Y = np.linalg.qr(rng.standard_normal((9, 5)))[0], rng.standard_normal((9, 4))
    U, values, Vh = np.linalg.svd(Q.T @ Y, full_matrices=False)
    solution = models.low_rank_regression(Q, Y, (5, 4), 1.5)
    np.testing.assert_allclose(solution.x, U * np.maximum(values - 1.5, 0) @ Vh, atol=1e-3)


@pytest.mark.long
def test_latent_lrr_of_a_wide_matrix_of_low_rank(rng):
    X = rng.standard_normal((6, 2)) @ rng.standard_normal((2, 12))
    case = CASES["latent_lrr"]._replace(data=(X, 10.0))
    objective, violation = case.judge(case.solve().x)
    assert objective == pytest.approx(2, rel=1e-4)  # With no error, the optimum is the rank.
    assert violation < 1e-3
