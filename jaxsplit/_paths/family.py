"""Solving one member of a family of problems, which a user gives as a function."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

from .._core import trees
from .._core.arrays import is_traced
from .._core.closures import Closure, staged
from .._core.skeletons import is_transformed
from .._driver.compiling import compiled
from .._driver.solution import Solution
from .._driver.solve import solve
from .._driver.status import has_failed

T = TypeVar("T")

Family = Callable[..., Any]
"""Returns a problem; or takes the options of `js.solve` as keywords and returns a `Solution`."""


def solve_member(family: Family, *arguments: Any, **options: Any) -> Solution:
    takes_options = _takes_options(family)
    result = family(*arguments, **options) if takes_options else family(*arguments)
    if not isinstance(result, Solution):
        return solve(result, **options)
    if options and not takes_options:
        raise TypeError(
            "problem returned a Solution, but takes no options to pass on. Write it as in "
            "`lambda lam, **options: js.models.lasso(A, b, lam, **options)`"
        )
    return result


def _takes_options(family: Family) -> bool:
    if not callable(family):
        raise TypeError(
            f"problem must be a function that returns a problem, but is a {type(family).__name__}"
        )
    parameters = inspect.signature(family).parameters.values()
    return any(p.kind is p.VAR_KEYWORD or p.name == "init" for p in parameters)


def first_start(
    family: Family, weights: Any, init: Solution | None, options: dict[str, Any]
) -> Solution:
    """A start with the structure of a solution, so that one compiled solve serves a whole loop.

    Without `init` it holds NaN, which a solve takes for a failed one's and replaces by zeros.
    """
    if init is not None and not isinstance(init, Solution):
        raise TypeError(f"init must be a Solution or None, but is a {type(init).__name__}")
    blank = blank_like(lambda w, s: solve_member(family, w, init=s, **options), weights, init)
    if init is None:
        return blank
    if jax.tree.structure(init._restart) != jax.tree.structure(blank._restart):
        raise ValueError("init must be a solution of the same problem, by the same solver")
    restart = jax.tree.map(lambda a, b: a.astype(b.dtype), init._restart, blank._restart)
    return trees.replace(blank, _restart=restart)


def blank_like(solved: Callable[..., Solution], *arguments: Any) -> Solution:
    """What `solved` would return, with NaN for its floating-point numbers and zero for the rest."""
    return jax.tree.map(
        lambda like: jnp.full(like.shape, jnp.nan if like.dtype.kind in "fc" else 0, like.dtype),
        eqx.filter_eval_shape(solved, *arguments),
    )


def as_start(solution: Solution) -> Solution:
    """`solution` as the next start of a loop; blank if it failed."""
    useless = has_failed(solution.status)
    blanked = jax.tree.map(lambda part: jnp.where(useless, jnp.nan, part), solution._restart)
    return trees.stop_gradient(trees.replace(solution, _restart=blanked))


def run_compiled(loop: Callable[..., T], *arguments: Any) -> T:
    """`loop(*arguments)`, compiled once however often it is made anew from the same code.

    Called directly, a scan would compile at each call, and JAX would keep every one.
    """
    if is_transformed(arguments):
        return loop(*arguments)
    closure = staged(loop, *arguments)
    return loop(*arguments) if any(map(is_traced, closure.values)) else _call(closure)


@compiled
def _call(closure: Closure) -> Any:
    return closure()
