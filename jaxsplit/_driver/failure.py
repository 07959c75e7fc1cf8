"""Raising on a solve that did not converge, as helpfully as the transformations around it allow."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap

from .._core import trees
from .._core.arrays import is_traced
from .._core.batching import any_member
from .._core.errors import raise_if
from .._core.skeletons import is_transformed
from .solution import Solution, SolveError
from .status import Status


def raise_on_failure(solution: Solution) -> Solution:
    if not is_transformed(solution.status) and solution.status.is_fully_addressable:
        if (np.asarray(solution.status) != int(Status.converged)).any():
            _raise_for_batch(trees.stop_gradient(solution))
        return solution
    failed = ~solution.converged
    if not is_traced(some := any_member(failed) if is_traced(failed) else failed.any()):
        if some:
            _raise_for_batch(trees.stop_gradient(solution))
        return solution
    messages = [f"{status.name}: {status.message}" for status in Status]
    messages += [f"invalid_input: {fault}." for fault in solution._faults]
    invalid = solution.status == Status.invalid_input
    index = jnp.where(invalid, len(Status) + solution._fault, solution.status)
    return raise_if(solution, failed, index, messages)  # The index of success is zero.


def _raise_for_batch(solution: Solution) -> None:
    """Outside `jit` the numbers are known, and a batching rule is handed those of every member."""

    @custom_vmap
    def gather(solution: Solution) -> None:
        pass

    @gather.def_vmap
    def _(size: int, batched: Any, solution: Solution) -> Any:
        def spread(is_batched: bool, leaf: Any) -> Any:
            return leaf if is_batched else jnp.broadcast_to(leaf, (size, *jnp.shape(leaf)))

        _raise_for_batch(jax.tree.map(spread, batched[0], solution))

    if any(map(is_traced, jax.tree.leaves(solution))):
        gather(solution)
    raise SolveError(solution)
