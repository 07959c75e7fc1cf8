"""Low-rank regression and low-rank representation."""

from typing import Any

from .._driver.solution import Solution
from .._driver.solve import solve
from .._linalg.arrays import as_shape
from .._problem.statement import Block, Composite, Problem, with_view
from ..functions import L1Norm, LeastSquares, NuclearNorm
from ..operators import RightMultiply
from ._inputs import as_matrix, as_measurements, as_weight, on_matrices
from ._views import Checked, faults_of


def low_rank_regression(A: Any, b: Any, shape: Any, lam: Any, **options: Any) -> Solution:
    """Fit a matrix of low rank to linear measurements.

    Minimises ½‖A(X) − b‖² + lam·‖X‖*.

    Args:
        A: An operator, or a dense or sparse matrix that acts on the row-major flattening of X.
            If b has a column for each column of X, a matrix acts as A @ X.
        b: The measurements.
        shape: The shape of X.
        lam: The weight of the nuclear norm.
        **options: `solver`, and the options of `js.solve`.
    """
    (A, b, taken), shape = as_measurements(A, b, shape), as_shape(shape)
    lam = as_weight(lam, "lam")
    problem = Composite(LeastSquares(on_matrices(A, taken, shape), b), NuclearNorm(lam), shape)
    return solve(with_view(problem, Checked(faults_of({"A": A, "b": b}, {"lam": lam}))), **options)


def latent_lrr(X: Any, lam: Any, **options: Any) -> Solution:
    """Latent low-rank representation, for clustering samples that lie near a few subspaces.

    Minimises ‖Z‖* + ‖L‖* + lam·‖E‖₁ subject to X = XZ + LX + E.

    Args:
        X: The data, with one sample a column.
        lam: The weight of the error. It has the units of 1 / X.
        **options: `solver`, and the options of `js.solve`.

    Returns:
        A solution whose `x` has the keys "coefficients" (Z), "projection" (L) and "error" (E).
    """
    X = as_matrix(X, "X")
    lam = as_weight(lam, "lam", X.shape)
    blocks = {
        "coefficients": Block(NuclearNorm(), X),
        "projection": Block(NuclearNorm(), RightMultiply(X)),
        "error": Block(L1Norm(lam)),
    }
    return solve(
        with_view(Problem(blocks, X), Checked(faults_of({"X": X}, {"lam": lam}))), **options
    )
