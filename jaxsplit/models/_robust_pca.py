"""Robust principal component analysis."""

from __future__ import annotations

from typing import Any, Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.aliases import ArrayLike
from .._core.arrays import as_mask
from .._core.config import default_config
from .._core.skeletons import by_structure
from .._driver.options import SolveOptions
from .._driver.solution import Solution
from .._driver.solve import solve
from .._problem.statement import Block, Problem, with_view
from .._problem.view import View
from ..functions import L1Norm, NuclearNorm
from ._inputs import as_matrix, as_weight


class _Separation(View):
    mask: Array | None

    target = "M"

    def x(self, x: Any) -> Any:
        if self.mask is None:
            return x
        return {**x, "sparse": jnp.where(self.mask, x["sparse"], 0)}


@default_config()
def robust_pca(
    M: ArrayLike,
    lam: ArrayLike | None = None,
    *,
    mask: ArrayLike | None = None,
    **options: Unpack[SolveOptions],
) -> Solution:
    """Split a matrix into a low-rank and a sparse part.

    Minimises ‖L‖* + lam·‖S‖₁ subject to L + S = M where `mask` is true.

    Args:
        M: The matrix. For a video, one frame a column.
        lam: The weight of the sparse part; 1/√max(m, n) by default.
        mask: Which entries were observed. The others may hold anything, NaN too; there L fills
            in and S is zero. A masked array brings its own.
        **options: `solver`, `rtol`, `atol`, `max_steps`, `init`, `derivative`, `throw`, `history`
            and `progress`, as for `js.solve`.

    Returns:
        A solution whose `x` has the keys "low_rank" and "sparse".

    References:
        Ma (2012), equation 2.9, after Candès, Li, Ma and Wright (2011).

    Example:
        ```python
        M = np.ones((8, 8))
        M[2, 3] += 20
        assert np.allclose(js.models.robust_pca(M).x["low_rank"], 1, atol=1e-2)
        ```
    """
    if mask is None and isinstance(M, np.ma.MaskedArray) and np.ma.is_masked(M):
        mask = ~np.ma.getmaskarray(M)
    M = as_matrix(M, "M")
    weight = as_weight(max(M.shape) ** -0.5 if lam is None else lam, "lam", M.shape)
    if mask is not None:
        # Where S costs nothing, it absorbs whatever L puts there.
        mask = as_mask(mask, M.shape, "mask")
        M, weight = jnp.where(mask, M, 0), jnp.where(mask, weight, 0)
    return solve(_separation(M, weight, mask), **options)


@by_structure
def _separation(M: Array, weight: Array, mask: Array | None) -> Problem:
    problem = Problem({"low_rank": Block(NuclearNorm()), "sparse": Block(L1Norm(weight))}, b=M)
    return with_view(problem, _Separation(mask))
