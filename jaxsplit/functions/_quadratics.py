"""Linear and quadratic functions."""

import abc
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .._linalg import trees
from .._linalg.arrays import Like, as_array, check_broadcast, eps, project, real_dtype
from .._linalg.arrays import like as like_of
from .._linalg.cg import cg, stationary_point
from .._linalg.products import inner, norm, safe_divide, spread_norm
from ..operators._base import Operator
from ..operators._convert import as_operator
from ..operators._gram import Gram
from ._base import Function, Scales


def first_exact(grams: tuple[Gram, ...]) -> Gram | None:
    return next((gram for gram in grams if gram.exact), None)


def typical_eigenvalue(gram: Gram) -> Array:
    """The mean of the eigenvalues that are not zero."""
    counted = gram.values > 100 * eps(gram.values.dtype) * gram.bound()
    return safe_divide(jnp.sum(jnp.where(counted, gram.values, 0)), counted.sum(), gram.bound())


def resolvent(gram: Gram, step: ArrayLike, x: Array) -> Array:
    """(I + step·gram)⁻¹ x."""
    values, rest = (1 / (1 + step * jnp.asarray(part)) for part in (gram.values, gram.rest))
    return Gram(values, gram.basis, rest=rest.astype(values.dtype)).apply(x)


class Linear(Function):
    """f(x) = Re⟨c, x⟩."""

    c: Array
    homogeneous = True
    separable = True
    smooth = True

    def __init__(self, c: Any) -> None:
        self.c = as_array(c, "c")

    def value(self, x: Array, /) -> Array:
        return inner(self.gradient(x), x)

    def gradient(self, x: Array, /) -> Array:
        check_broadcast(self.c, x.shape, "Linear's c")
        return jnp.broadcast_to(project(self.c, x.dtype), x.shape)

    def prox(self, v: Array, /, step: ArrayLike) -> Array:
        return v - step * self.gradient(v)

    def curvature(self, like: Like) -> tuple[Gram, ...]:
        return (Gram(jnp.zeros((), real_dtype(like.dtype))),)

    def scales(self, like: Like) -> Scales:
        return Scales(slope=spread_norm(self.c, like))


class Factors(eqx.Module):
    """What a quadratic works out once for every step size.

    Attributes:
        grams: Its Hessian, or bounds of it.
        pull: Minus its gradient at zero, in the basis of the first exact Gram if there is one.
        cogram: For least squares with no exact Gram, A A* if that is known exactly.
    """

    grams: tuple[Gram, ...]
    pull: Array
    cogram: Gram | None


class QuadraticForm(Function):
    """A quadratic, whose prox solves (I + step·Hessian) x = v − step·∇f(0)."""

    factors: eqx.AbstractVar[Factors | None]
    smooth = True

    @abc.abstractmethod
    def _hessian(self, x: Array) -> Array: ...

    @abc.abstractmethod
    def _decompose(self, like: Like) -> tuple[tuple[Gram, ...], Gram | None]:
        """The `grams` and `cogram` of `Factors`."""

    def _factors(self, like: Like) -> Factors:
        if self.factors is not None:
            return self.factors
        fixed = trees.stop_gradient(self)
        grams, cogram = fixed._decompose(like)
        pull = -fixed.gradient(jnp.zeros(like.shape, like.dtype))
        gram = first_exact(grams)
        if gram is not None and gram.basis is not None:
            pull = gram.basis.forward(pull)
        return Factors(grams, pull, cogram)

    def prepare(self, like: Like) -> Self:
        return trees.replace(self, factors=self._factors(like))

    def curvature(self, like: Like) -> tuple[Gram, ...]:
        return self._factors(like).grams

    def _invert(self, factors: Factors, step: ArrayLike, rhs: Array) -> Array:
        """(I + step·Hessian)⁻¹ rhs."""
        if (gram := first_exact(factors.grams)) is not None:
            return resolvent(gram, step, rhs)
        return cg(lambda x: x + step * self._hessian(x), rhs)

    def _minimise(self, factors: Factors, step: ArrayLike, v: Array) -> Array:
        gram = first_exact(factors.grams)
        if gram is None:
            return self._invert(factors, step, v + step * factors.pull)
        if gram.basis is None:
            return (v + step * factors.pull) / (1 + step * gram.values)
        # As a move within the basis, so that a long step leaks no rounding into the null space.
        move = (factors.pull - gram.values * gram.basis.forward(v)) / (1 / step + gram.values)
        return v + project(gram.basis.backward(move), v.dtype)

    def prox(self, v: Array, /, step: ArrayLike) -> Array:
        factors = self._factors(like_of(v))
        fixed, fixed_step, fixed_v = trees.stop_gradient((self, step, v))
        return stationary_point(
            lambda x: x - v + step * self.gradient(x),
            fixed._minimise(factors, fixed_step, fixed_v),
            lambda _, rhs: fixed._invert(factors, fixed_step, rhs),
        )

    def init_carry(self, like: Like) -> Any:
        return None if self.exact_prox else jnp.zeros(like.shape, like.dtype)

    def warm_prox(
        self, v: Array, step: ArrayLike, carry: Any, accuracy: ArrayLike
    ) -> tuple[Array, Any]:
        factors = self._factors(like_of(v))
        if carry is None:
            return self._minimise(factors, step, v), None
        # No eigenvalue is below one, so the residual bounds the error.
        x = cg(
            lambda x: x + step * self._hessian(x),
            v + step * factors.pull,
            carry,
            tolerance=lambda x: accuracy * jnp.minimum(norm(x), norm(v - x)),
        )
        return x, x


class LeastSquares(QuadraticForm):
    """f(x) = ½‖A x − b‖², for a scalar, a matrix (dense or sparse) or an operator A."""

    A: Operator
    b: Array
    factors: Factors | None

    def __init__(self, A: Any, b: Any) -> None:
        self.A = as_operator(A)
        self.b = as_array(b, "b")
        self.factors = None

    @property
    def exact_prox(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        factors = self.factors or eqx.filter_eval_shape(
            lambda f: f._factors(like_of(f.A.adjoint(f.b))), self
        )
        return first_exact(factors.grams) is not None or factors.cogram is not None

    def _residual(self, x: Array) -> Array:
        image = self.A.apply(x)
        check_broadcast(self.b, image.shape, "LeastSquares' b")
        return image - self.b

    def value(self, x: Array, /) -> Array:
        residual = self._residual(x)
        return inner(residual, residual) / 2

    def gradient(self, x: Array, /) -> Array:
        return project(self.A.adjoint(self._residual(x)), x.dtype)

    def _hessian(self, x: Array) -> Array:
        return project(self.A.adjoint(self.A.apply(x)), x.dtype)

    def _decompose(self, like: Like) -> tuple[tuple[Gram, ...], Gram | None]:
        grams = self.A.grams(like)
        return grams, None if first_exact(grams) else first_exact(self.A.cograms(like))

    def _woodbury(self, cogram: Gram, step: ArrayLike, v: Array, residual: Array) -> Array:
        return v - step * project(self.A.adjoint(resolvent(cogram, step, residual)), v.dtype)

    def _invert(self, factors: Factors, step: ArrayLike, rhs: Array) -> Array:
        if factors.cogram is None:
            return super()._invert(factors, step, rhs)
        return self._woodbury(factors.cogram, step, rhs, self.A.apply(rhs))

    def _minimise(self, factors: Factors, step: ArrayLike, v: Array) -> Array:
        if factors.cogram is None:
            return super()._minimise(factors, step, v)
        return self._woodbury(factors.cogram, step, v, self._residual(v))

    def scales(self, like: Like) -> Scales:
        factors = self._factors(like)
        curvature = typical_eigenvalue(factors.cogram or factors.grams[0])
        size = safe_divide(spread_norm(self.b, jax.eval_shape(self.A.apply, like)), curvature**0.5)
        return Scales(size, norm(factors.pull), curvature)
