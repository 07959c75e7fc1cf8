"""Graphical models of 452 stocks, beside GGLasso and scikit-learn."""

from functools import partial
from typing import Any

import numpy as np

from . import Call, Data, Peer, Row, load, tolerances


def stocks(**weights: float) -> Data:
    returns = np.diff(np.log(load("stocks_sp500_452")["prices"].astype(float)), axis=0)
    return {"cov": np.corrcoef(np.clip(returns, -0.2, 0.2), rowvar=False), **weights}


def objective(data: Data, parts: tuple[np.ndarray, np.ndarray | None]) -> float:
    sparse, low_rank = parts
    precision = sparse if low_rank is None else sparse - low_rank
    eigenvalues = np.linalg.eigvalsh(precision)
    if eigenvalues[0] <= 0:
        return np.inf
    penalty = data["lam"] * (np.abs(sparse).sum() - np.abs(np.diag(sparse)).sum())
    if low_rank is not None:
        penalty += data["beta"] * np.abs(np.linalg.eigvalsh(low_rank)).sum()
    return float(np.sum(data["cov"] * precision) - np.log(eigenvalues).sum() + penalty)


def ours(data: Data, **options: Any) -> tuple[Any, Any]:
    import jaxsplit as js

    if "beta" not in data:
        solution = js.models.graphical_lasso(data["cov"], data["lam"], **options)
        return (solution.x, None), solution.steps
    solution = js.models.latent_graphical_lasso(data["cov"], data["lam"], data["beta"], **options)
    return (solution.x["sparse"], solution.x["low_rank"]), solution.steps


def gglasso(data: Data) -> Call:
    from gglasso.solver.single_admm_solver import ADMM_SGL

    def call() -> tuple[np.ndarray, np.ndarray | None]:
        cov, beta = data["cov"], data.get("beta")
        found, _ = ADMM_SGL(cov, data["lam"], np.eye(len(cov)), latent=beta is not None, mu1=beta)
        return found["Theta"], None if beta is None else found["L"]

    return call


def scikit_learn(data: Data) -> Call:
    from sklearn.covariance import graphical_lasso

    return lambda: (graphical_lasso(data["cov"], data["lam"])[1], None)


GGLASSO = Peer("GGLasso", gglasso, ("gglasso", "scikit-learn"))
SCIKIT_LEARN = Peer("scikit-learn", scikit_learn, GGLASSO.requirements)
ROWS = [
    *(
        Row(
            f"graph-{lam}",
            f"graphical lasso, 452 stocks, lam {lam}",
            partial(stocks, lam=lam),
            objective,
            ours,
            tolerances(),
            (GGLASSO, SCIKIT_LEARN),
            8,
        )
        for lam in (0.1, 0.3)
    ),
    Row(
        "latent",
        "latent graphical lasso, 452 stocks",
        partial(stocks, lam=0.1, beta=2.0),
        objective,
        ours,
        tolerances(),
        (GGLASSO,),
        2,
    ),
]
