"""Rerun the matrix and statistical models on real data, with default settings.

JAXSPLIT_DATA=folder python -m benchmarks.real_data [check ...]
"""

from collections.abc import Callable

import numpy as np
from sklearn.cluster import spectral_clustering

import jaxsplit as js
from examples.completion import cut_to_rank
from examples.subspace_clustering import accuracy_of, affinity_of

from .checks import Figures, run_checks
from .speed import load


def stock_returns() -> np.ndarray:
    """Daily log returns, clipped because the prices are not adjusted for splits."""
    return np.clip(np.diff(np.log(load("stocks_sp500_452")["prices"]), axis=0), -0.2, 0.2)


def _graph(cov: np.ndarray, lam: float) -> Figures:
    """The figures of a graphical lasso, with a duality gap that NumPy alone computes."""
    solution = js.models.graphical_lasso(cov, lam)
    P, weight = np.asarray(solution.x), lam * (1 - np.eye(len(cov)))
    logdet = 2 * np.log(np.diag(np.linalg.cholesky(P))).sum()
    objective = np.sum(cov * P) - logdet + np.sum(weight * np.abs(P))
    feasible = cov + np.clip(solution.dual, -weight, weight)
    bound = 2 * np.log(np.diag(np.linalg.cholesky(feasible))).sum() + len(cov)
    return {
        "steps": int(solution.steps),
        "objective": objective,
        "duality gap": objective - bound,
        "share of zeros": np.mean(P == 0),
        "asymmetry": np.abs(P - P.T).max(),
    }


def stocks() -> Figures:
    return _graph(np.corrcoef(stock_returns(), rowvar=False), 0.1)


def raw_stocks() -> Figures:
    return _graph(np.cov(stock_returns(), rowvar=False), 4e-5)


def scaled_stocks() -> Figures:
    returns = stock_returns()
    scales = np.random.default_rng(0).permutation(np.geomspace(1, 1e5, returns.shape[1]))
    return _graph(np.cov(returns * scales, rowvar=False), 4.0)


def colon() -> Figures:
    return _graph(np.corrcoef(np.log(load("genes_colon")["X"].astype(float)), rowvar=False), 0.5)


def latent_stocks() -> Figures:
    solution = js.models.latent_graphical_lasso(np.corrcoef(stock_returns(), rowvar=False), 0.1, 2)
    sectors = load("stocks_sp500_452")["sectors"]
    alike = sectors == sectors[:, None]
    edges = np.triu(np.asarray(solution.x["sparse"]) != 0, 1)
    values = np.linalg.eigvalsh(solution.x["low_rank"])
    return {
        "steps": int(solution.steps),
        "rank": np.sum(values > 1e-6 * values.max()),
        "edges": edges.sum(),
        "edges inside sectors": alike[edges].mean(),
        "pairs inside sectors": alike[np.triu_indices(len(alike), 1)].mean(),
    }


def man() -> Figures:
    """The setting of Liu, Lin and Su's Table 3, on grey levels from 0 to 255."""
    rng, truth = np.random.default_rng(0), cut_to_rank(load("man1024")["image"].astype(float), 40)
    noisy, mask = truth + 0.1 * rng.normal(size=truth.shape), rng.random(truth.shape) < 0.2
    solution = js.models.matrix_completion(noisy, mask, mu=3.0, nonnegative=True)
    X = np.asarray(solution.x)
    psnr = 10 * np.log10(255**2 / np.mean((X - truth) ** 2))
    return {"steps": int(solution.steps), "psnr": psnr, "least entry": X.min()}


def video() -> Figures:
    frames = load("video_hall24")["frames"]
    M = frames.reshape(len(frames), -1).T / 255
    noise = 0.005 * M.size**0.5
    solution = js.models.stable_pcp(M, noise, nonnegative=True)
    L, S = (np.asarray(solution.x[part]) for part in ("low_rank", "sparse"))
    values = np.linalg.svd(L, compute_uv=False)
    return {
        "steps": int(solution.steps),
        "least of background": L.min(),
        "rank at 1%": np.sum(values > 0.01 * values[0]),
        "share of foreground": np.mean(S != 0),
        "misfit / noise": np.linalg.norm(M - L - S) / noise,
    }


def hopkins(lam: float = 0.3, every: int = 1) -> Figures:
    """Three motions span at most 12 dimensions, so each sequence is first projected on 12."""
    data = load("hopkins155_3motions")
    width = max(len(data[f"{name}_X"]) for name in data["names"])
    rows = []
    for name in data["names"][::every]:
        _, values, Vh = np.linalg.svd(data[f"{name}_X"].T.astype(float), full_matrices=False)
        X, count = values[:12, None] * Vh[:12], Vh.shape[1]
        # Columns of zeros change no solution, and let all sequences share one compilation.
        solution = js.models.latent_lrr(np.pad(X, [(0, 0), (0, width - count)]), lam, throw=False)
        affinity = affinity_of(np.asarray(solution.x["coefficients"])[:count, :count])
        labels = spectral_clustering(affinity, n_clusters=3, random_state=0)
        accuracy = accuracy_of(labels, data[f"{name}_labels"])
        rows.append((accuracy, int(solution.steps), bool(solution.converged)))
    accuracy, steps, converged = np.transpose(rows)
    return {
        "sequences": len(rows),
        "converged": converged.sum(),
        "median steps": np.median(steps),
        "mean accuracy": accuracy.mean(),
        "median accuracy": np.median(accuracy),
    }


CHECKS: dict[str, Callable[[], Figures]] = {
    check.__name__: check
    for check in (stocks, raw_stocks, scaled_stocks, latent_stocks, man, video, hopkins, colon)
}


if __name__ == "__main__":
    run_checks(__doc__, CHECKS)
