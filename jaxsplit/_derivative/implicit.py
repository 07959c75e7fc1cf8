"""The one derivative rule: the implicit function theorem at a fixed point of the splitting."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from .._linalg import trees
from .._linalg.arrays import eps
from .._linalg.parameters import Parameterised
from .._problem.form import StandardForm, Values
from ..solvers._auto import Auto
from ..solvers._base import Solver, State
from ..solvers._splitting import Splitting
from .linear import least_squares, spoil
from .options import Implicit


class Context(NamedTuple):
    """What the rule needs besides the problem and its solution. None of it is differentiated."""

    penalty: Array
    failed: Array
    options: Implicit
    throw: bool

    @classmethod
    def of(
        cls,
        form: StandardForm,
        solver: Solver,
        point: State,
        failed: Array,
        options: Implicit,
        throw: bool,
    ) -> "Context":
        """Only the default solver's penalties are tuned to the map that the rule linearises."""
        natural = jnp.array([form.units.penalty(name) for name in form.constraints])
        penalty = point.penalty if isinstance(solver, Auto) else natural
        return cls(penalty, failed, options, throw)


def attach(
    form: StandardForm, x: Values, dual: Values, objective: Array, context: Context
) -> tuple[Values, Values, Array]:
    """A solution found without derivatives, given those that it has in the numbers of `form`."""
    form = trees.replace(form, differentiated=True)
    x, dual = _solution(form, (x, dual), context)
    return x, dual, _optimal_value(form, (x, dual), objective, context)


@eqx.filter_custom_jvp
def _solution(form: StandardForm, pair: tuple[Values, Values], context: Context) -> Any:
    return pair


@_solution.def_jvp
def _solution_jvp(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
    form, pair, context = primals
    pair = _solution(form, pair, context)  # Through the rule again, for higher orders.
    form, (x, dual), penalty = _tamed(form, pair, context)
    numbers, rebuild = _perturbed(form, tangents[0])

    fixed = Splitting.of(trees.stop_gradient(form))
    state = fixed.lift(form, State(x, dual, {}, penalty, {}, jnp.zeros(())))
    metric = trees.stop_gradient(fixed.metric(state.penalty))
    anchored = list(dict.fromkeys([*fixed.linearised, *fixed.solved]))
    point = fixed.over(form).point_of(state.x, state.dual, metric, anchored)

    def conditions(change: Array, numbers: Any) -> tuple[Array, tuple[Values, Values]]:
        splitting = fixed.over(rebuild(numbers))
        moved = trees.add(point, fixed.colour(change, point, metric))
        swept = splitting.sweep(state, moved, metric).x
        multipliers = splitting.multipliers(swept, moved, metric)[2]
        outputs = {name: swept[name] for name in x}, {name: multipliers[name] for name in dual}
        return fixed.whiten(splitting.residual(swept, moved), metric), outputs

    zero = jnp.zeros_like(trees.ravel(point))
    _, linear = jax.linearize(conditions, zero, numbers)
    # Linearising once more drops the products with the zeros, which a call would compute.
    _, by_point = jax.linearize(lambda c: linear(c, trees.zeros_like(numbers)), zero)
    _, by_numbers = jax.linearize(lambda n: linear(zero, n), trees.zeros_like(numbers))

    push, direct = by_numbers(tangents[0])
    options, tolerance = context.options, form.tolerance
    rtol = jnp.minimum(tolerance.primal, tolerance.dual) if options.rtol is None else options.rtol
    rtol = jnp.clip(rtol / 10, max=1e-6) if options.rtol is None else rtol
    rtol = jax.lax.stop_gradient(jnp.maximum(rtol, eps(form.dtype) ** 0.85))
    change = least_squares(lambda c: by_point(c)[0], -push, rtol, options.max_steps, context.throw)
    return pair, spoil(context.failed, trees.add(direct, by_point(change)[1]))


@eqx.filter_custom_jvp
def _optimal_value(
    form: StandardForm, pair: tuple[Values, Values], value: Array, context: Context
) -> Array:
    return value


@_optimal_value.def_jvp
def _optimal_value_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """The envelope theorem: differentiate the Lagrangian with the solution held fixed.

    A function that is not smooth enters by its Moreau envelope about x + step·subgradient, whose
    derivative also sees a set's boundary move.
    """
    form, pair, value, context = primals
    value = _optimal_value(form, pair, value, context)
    form, (x, dual), penalty = _tamed(form, pair, context)
    numbers, rebuild = _perturbed(form, tangents[0])
    penalties = dict(zip(form.constraints, penalty, strict=True))
    weights = {i: sum(penalties[c] * n**2 for c, n in form.norms[i].items()) for i in x}
    steps = {i: 1 / jnp.where(weight > 0, weight, 1) for i, weight in weights.items()}
    centres = {i: x[i] - steps[i] * form.adjoint(i, dual) for i in x}

    def lagrangian(numbers: Any) -> Array:
        moved = rebuild(numbers)
        terms = [
            f.value(x[i]) if f.smooth else f.envelope(centres[i], steps[i])
            for i, f in moved.functions.items()
            if jax.tree.leaves(numbers.functions[i])
        ]
        return sum(terms) + trees.inner(dual, moved.residual(x))

    return value, spoil(context.failed, jax.jvp(lagrangian, (numbers,), (tangents[0],))[1])


def _perturbed(form: StandardForm, tangent: Any) -> tuple[Any, Callable[[Any], StandardForm]]:
    """The leaves of `form` that have a tangent, and how to put new values of them back."""
    moving = jax.tree.map(lambda _, t: t is not None, form, tangent)
    numbers, rest = eqx.partition(form, moving)
    return numbers, lambda numbers: eqx.combine(numbers, rest)


def _tamed(
    form: StandardForm, pair: tuple[Values, Values], context: Context
) -> tuple[StandardForm, tuple[Values, Values], Array]:
    """Finite stand-ins for a failed solve, whose NaN would reach gradients that a batch shares."""
    pair = trees.select(context.failed, trees.zeros_like(pair), pair)
    penalty = jnp.broadcast_to(jnp.where(context.failed, 1, context.penalty), len(form.constraints))
    return trees.replace(_finite(form), tolerance=form.tolerance), pair, penalty


def _finite(tree: Any, keep_inf: bool = False) -> Any:
    def tame(part: Any) -> Any:
        if isinstance(part, Parameterised):
            fields = {k: _finite(v, k in part._unbounded) for k, v in vars(part).items()}
            return trees.replace(part, **fields)
        if not eqx.is_inexact_array(part):
            return part
        return jnp.where(jnp.isnan(part) if keep_inf else ~jnp.isfinite(part), 1, part)

    return jax.tree.map(tame, tree, is_leaf=lambda part: isinstance(part, Parameterised))
