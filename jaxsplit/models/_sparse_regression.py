"""The lasso, sparse logistic regression and basis pursuit."""

from __future__ import annotations

from typing import Any, Unpack

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core import trees
from .._core.aliases import ArrayLike
from .._core.arrays import Shape, weak
from .._core.config import default_config
from .._core.skeletons import by_structure
from .._driver.options import SolveOptions
from .._driver.solution import Solution
from .._driver.solve import solve
from .._problem.form import StatedForm
from .._problem.statement import ONLY, AnyProblem, Block, Composite, Problem, with_view
from .._problem.view import View
from ..functions import (
    ElasticNet,
    Function,
    L1Norm,
    L2Ball,
    LeastSquares,
    Logistic,
    SquaredNorm,
    Zero,
)
from ..operators import Matrix, Operator, Reshape
from ..operators._base import OperatorLike
from ._inputs import as_system, as_weight, in_one_precision, is_plain_zero
from ._views import OneUnknown, faults_of, find_faults, one_start


class _Lasso(OneUnknown):
    """It reads the data from the problem, so that a large matrix is checked only once."""

    def over(self, form: StatedForm) -> View:
        (fit, penalty), stop = (form.functions[name] for name in "fg"), trees.stop_gradient
        A, b, _ = stop(fit)._least_squares() or (None, None, None)
        return trees.replace(self, found=_faults(A, {"b": b}, stop(penalty)))


class _Regression(View):
    """Shows the coefficients, and the intercept if there is one, of a loss of the "scores"."""

    data: str = eqx.field(static=True)
    form: StatedForm = None
    derived = definitions = (("scores", ONLY),)
    presolved = solvable = True

    @property
    def target(self) -> str:
        return self.data

    def over(self, form: StatedForm) -> View:
        return trees.replace(self, form=form)

    def faults(self) -> dict[str, Array]:
        A = self.form.operators["coefficients"][ONLY]
        return _faults(A, {}, self.form.functions["coefficients"])

    def x(self, x: Any) -> Any:
        if "intercept" not in x:
            return x["coefficients"]
        return {"coefficients": x["coefficients"], "intercept": x["intercept"][0]}

    def dual(self, dual: Any, x: Any) -> Array:
        return -self.form.adjoint("coefficients", {ONLY: dual})

    def start(self, values: Any) -> Any:
        shape = self.form.blocks["coefficients"].shape
        if "intercept" not in self.form.blocks or not isinstance(values, dict):
            values = {"coefficients": one_start(values, shape)}
        if unknown := set(values) - {"coefficients", "intercept"}:
            raise ValueError(f"init names {sorted(unknown)}, but x has coefficients and intercept")
        return values


def _faults(A: Any, data: dict[str, Any], penalty: Any) -> dict[str, Array]:
    flags = [flag for fault, flag in A.faults().items() if "NaN" in fault]
    found = find_faults(data, {"lam": penalty.weight}, infinite=("lam",))
    return {"A holds NaN or inf": jnp.array(flags, bool).any(), **found}


def _regression(
    A: Operator, loss: Function, b: Array, lam: Array, shape: Shape, intercept: bool
) -> Problem:
    """Minimise loss(A x + intercept − b) + lam·‖x‖₁."""
    blocks = {"coefficients": Block(L1Norm(lam), A, shape=shape)}
    if intercept:
        ones = Matrix(weak(jnp.asarray(np.ones((b.size, 1)))))
        spread = ones if b.ndim == 1 else Reshape((b.size,), b.shape) @ ones
        blocks["intercept"] = Block(Zero(), spread, shape=(1,))
    return Problem(blocks | {"scores": Block(loss, -1)}, b)


@default_config()
def lasso(
    A: OperatorLike,
    b: ArrayLike,
    lam: ArrayLike,
    *,
    intercept: bool = False,
    **options: Unpack[SolveOptions],
) -> Solution:
    """Sparse linear regression.

    Minimises ½‖Ax − b‖² + lam·‖x‖₁.

    Args:
        A: A dense or sparse matrix, or an operator.
        b: The observations.
        lam: The weight, or one for each entry of x. scikit-learn's alpha is lam / len(b).
            An infinite weight holds its entry at zero.
        intercept: Whether to add an unpenalised constant to Ax. A sparse A stays sparse.
        **options: `solver`, `rtol`, `atol`, `max_steps`, `init`, `derivative`, `throw`, `history`
            and `progress`, as for `js.solve`.

    Returns:
        A solution whose `x` has exact zeros, and whose `dual` is A*(b − Ax). With an intercept,
        `x` has the keys "coefficients" and "intercept".

    References:
        Goldfarb, Ma and Scheinberg (2009), equation 1.4. Tibshirani (1996).

    Example:
        ```python
        assert np.allclose(js.models.lasso(np.eye(3), [3, 0.5, -2], 1).x, [2, 0, -1], atol=1e-3)
        ```
    """
    A, b, shape = as_system(A, b)
    lam = as_weight(lam, "lam", shape)
    return solve(_lasso(A, b, lam, shape, _as_flag(intercept)), **options)


@by_structure
def _lasso(A: Operator, b: Array, lam: Array, shape: Shape, intercept: bool) -> AnyProblem:
    A, b, lam = in_one_precision((A, b, lam))
    if intercept:
        return with_view(_regression(A, SquaredNorm(), b, lam, shape, True), _Regression("b"))
    return with_view(Composite(LeastSquares(A, b), L1Norm(lam), shape), _Lasso({}, shape))


@default_config()
def logistic_regression(
    A: OperatorLike,
    labels: ArrayLike,
    lam: ArrayLike,
    *,
    intercept: bool = False,
    **options: Unpack[SolveOptions],
) -> Solution:
    """A sparse linear classifier.

    Minimises Σ log(1 + exp(−labels·Ax)) + lam·‖x‖₁.

    Args:
        A: A dense or sparse matrix with one sample a row, or an operator.
        labels: −1 or +1 for each sample. For classes 0 and 1, pass `2 * labels - 1`.
        lam: The weight, or one for each entry of x. scikit-learn's C is 1 / lam.
        intercept: Whether to add an unpenalised constant to Ax.
        **options: `solver`, `rtol`, `atol`, `max_steps`, `init`, `derivative`, `throw`, `history`
            and `progress`, as for `js.solve`.

    Returns:
        A solution laid out as that of `lasso`. Its `dual` is minus the loss's gradient in x.

    References:
        Lee, Sun and Saunders (2014), for the proximal Newton method that large ones get.

    Example:
        ```python
        x = js.models.logistic_regression([[2, 0], [0, 1], [-1, 1]], [1, -1, -1], 0.1).x
        assert x[0] > 0 > x[1]
        ```
    """
    A, labels, shape = as_system(A, labels, ("A", "labels"))
    A, labels, lam = in_one_precision((A, labels, as_weight(lam, "lam", shape)))
    zero = jnp.zeros_like(labels)
    problem = _regression(A, Logistic(labels), zero, lam, shape, _as_flag(intercept))
    return solve(with_view(problem, _Classifier("labels")), **options)


class _Classifier(_Regression):
    def faults(self) -> dict[str, Array]:
        loss: Any = self.form.functions["scores"]
        coded = "labels holds other values than -1 and +1; for 0 and 1, pass 2 * labels - 1"
        found = super().faults() | {coded: (jnp.abs(loss.labels) != 1).any()}
        if "intercept" in self.form.blocks:
            alike = loss.labels.min() == loss.labels.max()
            found["labels holds one class alone, so the intercept has no finite optimum"] = alike
        return found


def _as_flag(intercept: Any) -> bool:
    if not isinstance(intercept, bool | np.bool_):
        raise TypeError(f"intercept must be True or False, but is {intercept!r}")
    return bool(intercept)


@default_config()
def basis_pursuit(
    A: OperatorLike,
    b: ArrayLike,
    *,
    noise: ArrayLike = 0.0,
    ridge: ArrayLike = 0.0,
    **options: Unpack[SolveOptions],
) -> Solution:
    """Sparse recovery from linear measurements.

    Minimises ‖x‖₁ + (ridge/2)·‖x‖² subject to ‖Ax − b‖ ≤ noise.

    Args:
        A: A dense or sparse matrix, or an operator.
        b: The measurements.
        noise: A bound on the norm of their error.
        ridge: A weight that makes the solution unique.
        **options: `solver`, `rtol`, `atol`, `max_steps`, `init`, `derivative`, `throw`, `history`
            and `progress`, as for `js.solve`.

    Returns:
        A solution whose `x` has exact zeros, and whose `dual` has the shape of b.

    References:
        Sun and Liu (2017), equation 2, whose 1/μ is `ridge`.

    Example:
        ```python
        assert np.allclose(js.models.basis_pursuit([[1, 2]], [2]).x, [0, 1], atol=1e-3)
        ```
    """
    A, b, shape = as_system(A, b)
    weights = {"ridge": as_weight(ridge, "ridge")}
    f = L1Norm() if is_plain_zero(ridge) else ElasticNet(1, weights["ridge"])
    blocks = {"x": Block(f, A, shape=shape)}
    if not is_plain_zero(noise):
        weights["noise"] = as_weight(noise, "noise")
        blocks["residual"] = Block(L2Ball(weights["noise"]))
    view = OneUnknown(faults_of({"A": A, "b": b}, weights), shape, block="x")
    return solve(with_view(Problem(blocks, b), view), **options)
