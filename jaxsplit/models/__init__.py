"""Ready-made problems. Each is one call, and passes its options on to `js.solve`."""

from ._completion import matrix_completion
from ._graphical import graphical_lasso, latent_graphical_lasso
from ._low_rank import latent_lrr, low_rank_regression
from ._pursuit import compressive_pcp, stable_pcp
from ._quadratic_program import quadratic_program
from ._robust_pca import robust_pca
from ._sparse_regression import basis_pursuit, lasso

__all__ = [
    "basis_pursuit",
    "compressive_pcp",
    "graphical_lasso",
    "lasso",
    "latent_graphical_lasso",
    "latent_lrr",
    "low_rank_regression",
    "matrix_completion",
    "quadratic_program",
    "robust_pca",
    "stable_pcp",
]
