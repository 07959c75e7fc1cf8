"""Robust PCA beside pyrpca."""

from typing import Any

import numpy as np

from . import Call, Data, Peer, Row, load, step_limits


def escalator() -> Data:
    frames = load("video_escalator")["frames"]
    return {"M": np.ascontiguousarray(frames.reshape(len(frames), -1).T) / 255}


def planted(rows: int = 1000, columns: int = 1000, rank: int = 50) -> Data:
    rng = np.random.default_rng(0)
    low_rank = rng.normal(size=(rows, rank)) @ rng.normal(size=(rank, columns))
    outliers = (rng.random(low_rank.shape) < 0.05) * rng.uniform(-50, 50, low_rank.shape)
    return {"M": low_rank + outliers, "low_rank": low_rank}


def objective(data: Data, low_rank: np.ndarray) -> float:
    """With the sparse part taken as M − L, so that nobody gains by missing the constraint."""
    lam = max(low_rank.shape) ** -0.5
    return float(np.linalg.norm(low_rank, "nuc") + lam * np.abs(data["M"] - low_rank).sum())


def recovery_error(data: Data, low_rank: np.ndarray) -> float:
    return float(np.linalg.norm(low_rank - data["low_rank"]) / np.linalg.norm(data["low_rank"]))


def ours(data: Data, **options: Any) -> tuple[Any, Any]:
    import jaxsplit as js

    solution = js.models.robust_pca(data["M"], **options)
    return solution.x["low_rank"], solution.steps


def pyrpca(data: Data) -> Call:
    from pyrpca import rpca_pcp_ialm

    return lambda: rpca_pcp_ialm(data["M"], max(data["M"].shape) ** -0.5, verbose=False)[0]


PYRPCA = (Peer("pyrpca", pyrpca, ("pyrpca",)),)
ROWS = [
    Row(
        "video",
        "robust PCA, escalator video, 20800×200",
        escalator,
        objective,
        ours,
        step_limits(*range(16, 40), 48, 64, 100),
        PYRPCA,
        8,
    ),
    Row(
        "square",
        "robust PCA, 1000×1000, rank 50",
        planted,
        recovery_error,
        ours,
        tuple({"rtol": (float(t), 1e-2)} for t in np.geomspace(1e-5, 1e-9, 9)),
        PYRPCA,
        15,
    ),
]
