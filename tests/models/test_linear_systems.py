"""The lasso, basis pursuit and quadratic programs, on awkward matrices."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.optimize import linprog

import jaxsplit as js
from tests.models.table import CASES

models = js.models


def spread(rng, count):
    return rng.permutation(np.geomspace(1e-2, 1e2, count))


def test_lasso_with_columns_far_apart_and_one_empty(rng):
    case = CASES["lasso"]
    A, b, lam = case.data
    case = case._replace(data=(A * spread(rng, 40) * (np.arange(40) != 3), b, lam))
    solution = case.solve()
    assert float(solution.objective) == pytest.approx(case.optimum(), rel=1e-4)
    assert int(solution.steps) < 300
    A, x = case.data[0], np.asarray(solution.x)
    lengths = np.linalg.norm(A, axis=0)
    error = np.abs(np.asarray(solution.dual) - A.T @ (b - A @ x))
    assert (error <= 1e-3 * lengths + 1e-12).all()


def test_lasso_takes_input_as_people_have_it():
    A, b, lam = CASES["lasso"].data
    wanted = np.asarray(models.lasso(A, b, lam).x)
    for given in [(pd.DataFrame(A), pd.Series(b)), (A.tolist(), b.tolist()), (A.astype(">f8"), b)]:
        np.testing.assert_allclose(models.lasso(*given, 1).x, wanted, atol=1e-10)


@pytest.mark.long
def test_lasso_of_a_large_sparse_matrix(rng):
    A = scipy.sparse.random_array((2000, 10_000), density=1e-3, format="csr", rng=rng)
    b = A[:, :50] @ rng.standard_normal(50)
    x = np.asarray(models.lasso(A, b, 0.05).x)
    slope = A.T @ (b - A @ x)
    assert np.abs(slope).max() <= 0.05 * 1.01
    np.testing.assert_allclose(slope[x != 0], 0.05 * np.sign(x[x != 0]), rtol=1e-2)


def test_basis_pursuit_of_nothing_is_zero():
    A, b = CASES["basis_pursuit"].data
    assert not np.asarray(models.basis_pursuit(A, 0 * b).x).any()


def test_basis_pursuit_with_a_zero_that_is_an_array():
    noisy, exact = CASES["basis_pursuit-noisy"], CASES["basis_pursuit"]
    solution = noisy._replace(data=(*exact.data, 0.0, 0.0)).solve()
    assert float(solution.objective) == pytest.approx(exact.optimum(), rel=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["plain", "offset", "scaled", "ill", "repeated"])
def test_basis_pursuit_of_a_large_dense_matrix(kind, rng):
    G = rng.standard_normal((60, 420))
    A = {
        "plain": G,
        "offset": G + 3,
        "scaled": spread(rng, 60)[:, None] * G * spread(rng, 420),
        "ill": np.linalg.qr(G[:, :60])[0] * spread(rng, 60) @ G,
        "repeated": np.vstack([G[:45], G[:15]]),
    }[kind]
    b = A[:, :4] @ rng.standard_normal(4)
    optimum = linprog(np.ones(840), A_eq=np.hstack([A, -A]), b_eq=b).fun
    solution = models.basis_pursuit(A, b)
    dual = np.asarray(solution.dual)
    assert float(solution.objective) == pytest.approx(optimum, rel=1e-4)
    assert -b @ dual == pytest.approx(optimum, rel=1e-3)
    assert np.abs(A.T @ dual).max() == pytest.approx(1, rel=1e-2)


@pytest.mark.parametrize("curvature", [1, 0])
def test_quadratic_program_with_rows_and_columns_far_apart(curvature, rng):
    case = CASES["quadratic_program"]
    Q, c, A, b, lower, upper = case.data
    Q, d, r = curvature * Q, spread(rng, 12), spread(rng, 4)
    scaled = Q * d * d[:, None], c * d, r[:, None] * A * d, r * b, lower / d, upper / d
    solution = case._replace(data=scaled).solve()
    optimum = case._replace(data=(Q, c, A, b, lower, upper)).optimum()
    x = np.asarray(solution.x)
    assert float(solution.objective) == pytest.approx(optimum, rel=1e-4)
    assert int(solution.steps) < 500
    assert ((lower / d <= x) & (x <= upper / d)).all()
    slope = Q @ (d * x) + c + A.T @ (r * np.asarray(solution.dual))
    np.testing.assert_allclose(np.clip(d * x - slope, 0, 1), d * x, atol=1e-3)


@pytest.mark.long
def test_quadratic_program_with_only_bounds():
    bounds = {"lower": [0, -np.inf, -np.inf], "upper": [np.inf, np.inf, 1]}
    solution = models.quadratic_program(1, [3, -0.5, -7], None, None, **bounds)
    np.testing.assert_allclose(solution.x, [0, 0.5, 1], atol=1e-5)
