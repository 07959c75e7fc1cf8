"""The protocol of a linear operator."""

import abc
from typing import Any

from jax import Array

from .._linalg.arrays import Like
from .._linalg.parameters import Parameterised, coercing
from ._gram import Gram


class Symbolic(abc.ABC):
    """A stand-in for an array, which records the operators and functions applied to it."""

    @abc.abstractmethod
    def _through(self, operator: "Operator") -> Any:
        """The expression `operator(self)`."""

    @abc.abstractmethod
    def _into(self, function: Any) -> Any:
        """The term `function(self)`."""


class Operator(Parameterised):
    """A linear map between arrays.

    A subclass defines `apply`, `adjoint` and `norm_bound`. Their arguments arrive as arrays, and
    the fields are cast to the argument's precision. Declaring `grams` lets solvers take exact
    steps where they would otherwise linearise.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for name in ("apply", "adjoint"):
            if name in vars(cls):
                setattr(cls, name, coercing(vars(cls)[name]))

    @abc.abstractmethod
    def apply(self, x: Array, /) -> Array:
        """A x."""

    @abc.abstractmethod
    def adjoint(self, y: Array, /) -> Array:
        """A* y, where Re⟨A x, y⟩ = Re⟨x, A* y⟩."""

    @abc.abstractmethod
    def norm_bound(self) -> Array:
        """An upper bound of the largest singular value."""

    def grams(self, like: Like) -> tuple[Gram, ...]:
        """Ways to write A*A, or an upper bound of it, for inputs like `like`; the best first."""
        return (Gram(self.norm_bound() ** 2, exact=False),)

    def cograms(self, like: Like) -> tuple[Gram, ...]:
        """As `grams`, for A A*. `like` still describes the input of A."""
        return (Gram(self.norm_bound() ** 2, exact=False),)

    def __call__(self, x: Any) -> Any:
        return x._through(self) if isinstance(x, Symbolic) else self.apply(x)

    def __matmul__(self, x: Any) -> Any:
        return self(x)
