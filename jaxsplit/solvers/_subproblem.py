"""Minimising over one block: exactly where its structure allows, else a majorant."""

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from .._linalg import trees
from .._problem.form import StandardForm, Values
from ..operators._gram import Gram, add_grams, align
from ._base import State


class Subproblem(eqx.Module):
    """One block's part of the augmented Lagrangian, f(x) + Σ_c (penalty_c / 2)‖A_c x + t_c‖².

    About an anchor x̄ this is f(x) + ⟨pull, x − x̄⟩ + ½‖x − x̄‖²_G, with G = Σ_c penalty_c A_c* A_c.
    Where G is awkward, a simpler upper bound takes its place, which linearises the step. Build
    it once, in `init`, and keep it in `State.setup`.

    Attributes:
        grams: For each constraint A_c* A_c, or the bound in its place.
        hessian: The Hessian of f, or a bound of it, if the step is a linear solve. None if the
            step is a proximal map.
    """

    grams: dict[str, Gram]
    hessian: Gram | None
    block: str = eqx.field(static=True)

    @classmethod
    def of(cls, form: StandardForm, block: str) -> "Subproblem":
        """The most exact step that the block's structure allows."""
        f, like = form.functions[block], form.blocks[block]
        names = list(form.operators[block])
        choices = [form.operators[block][name].grams(like) for name in names]
        grams = align(choices, bases=False)
        if not f.separable:
            grams = [g if g.is_scalar else Gram(g.bound(), exact=False) for g in grams]
        by_prox = cls(dict(zip(names, grams, strict=True)), None, block)
        if by_prox.exact and f.exact_prox or not (curvature := f.curvature(like)):
            return by_prox
        hessian, *grams = align([curvature, *choices])
        by_solve = cls(dict(zip(names, grams, strict=True)), hessian, block)
        if f.exact_prox and not hessian.exact and all(g.basis is None for g in grams):
            return by_prox
        return by_prox if by_prox.exact and not hessian.exact and f.exact_prox else by_solve

    @property
    def exact(self) -> bool:
        """Whether the step minimises the augmented Lagrangian itself, whatever the anchor."""
        parts = [*self.grams.values(), *([self.hessian] if self.hessian else [])]
        return all(gram.exact for gram in parts)

    def metric(self, form: StandardForm, penalty: Values) -> Gram:
        """G, for these penalties."""
        return add_grams([gram.scaled(penalty[name]) for name, gram in self.grams.items()])

    def minimise(
        self, form: StandardForm, state: State, anchor: Array | None, pull: Array, penalty: Values
    ) -> State:
        """Move the block to the minimiser, and record its subgradient.

        Args:
            anchor: x̄. An exact step may take None, for zero.
            pull: The gradient of the quadratic at the anchor, Σ_c penalty_c A_c*(A_c x̄ + t_c).
            penalty: By constraint.
        """
        block, metric = self.block, self.metric(form, penalty)
        if self.hessian is None:
            step = 1 / self._positive(form, metric.values)
            return state.prox(form, block, -step * pull if anchor is None else anchor - step * pull, step)
        f = form.functions[block]
        anchor = jnp.zeros_like(pull) if anchor is None else anchor
        x = anchor - add_grams([self.hessian, metric]).solve(f.gradient(anchor) + pull)
        return state.replace(
            x={**state.x, block: x}, subgradient={**state.subgradient, block: f.gradient(x)}
        )

    def _positive(self, form: StandardForm, values: Array) -> Array:
        """An entry that no constraint sees takes a step so long that it minimises f alone."""
        units = form.units
        natural = units.slope / units.size / units.block[self.block] ** 2
        return jnp.where(values > 0, values, trees.stop_gradient(natural) * 1e-12)
