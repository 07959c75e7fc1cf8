"""The one derivative rule: the implicit function theorem at a fixed point of Douglas-Rachford."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core import trees
from .._core.arrays import eps
from .._core.config import default_config
from .._core.products import safe_divide
from .._problem.form import StandardForm, Values
from .._problem.graph import large_graph
from .._problem.tolerances import ESTIMATED
from ..operators._matrix import Matrix, RightMultiply
from ..solvers._auto.douglas_rachford import Point, Splitting
from ..solvers._base import Solver, State
from .active_set import ActiveSet, move_on_active_set
from .failures import finite, spoil
from .graph import move_on_edges
from .linear import PATIENCE, Limits, least_squares
from .local import localised
from .options import Implicit
from .pursuit import Pursuit, move_on_active_columns
from .refinement import Terms, may_need_refining, refine
from .support import move_on_support, separable_pair
from .working_set import move_on_working_set, sparse_regression

Pair = tuple[Values, Values]
Result = tuple[Values, Values, Array, Array | None]
"""The blocks, the multipliers, the objective, and the point of an active set's KKT system."""

LOOSEST_RTOL = 1e-5
"""The linear solve's default tolerance follows that of the solve only below this."""
LARGE, SLACK, ROUGHEST_RTOL = 4096, 20, 2e-2
"""But a spectral or imaging problem with a block of this size gets 20 times its looser tolerance,
up to 2%. Its solution is too rough for further digits of the gradient to be true."""
BUDGETS = {"imaging": (0, 50), "separation": (2.5, 60), "spectral": (2.5, 60)}
"""Further digits are still sought for this multiple of the solve's steps, or this many if that is
more. They come quickly at exact recovery, where a gradient in a weight needs them."""
ENOUGH = 1e-3
"""What an ill-conditioned system settles for. On an image the next digit takes ten times the steps,
and moves a gradient by a part in 10⁴."""
PENALTY_CAPS = {"imaging": 15, "separation": 50, "spectral": 20}
"""On such problems the solver's penalty rises for as long as it runs. Any penalty gives the same
derivative, and the linear solve comes closest in a given time at these multiples of the natural."""
ORDINARY_RATIO = 10
"""The natural penalty goes by a constraint's largest term. Beyond this many times its sparse one,
as with an offset, the caps go by that."""
LARGEST_CUT = 500
"""But that holds only at an exact solution. A cut magnifies the multiplier's error in the point,
until entries and singular values fall on the wrong side of their thresholds."""


class Context(NamedTuple):
    """What the rule needs besides the problem and its solution. None of it is differentiated."""

    penalty: Array
    splitting: Splitting | None
    active: ActiveSet | None
    failed: Array
    converged: Array
    steps: Array
    options: Implicit
    throw: bool

    @classmethod
    def of(
        cls,
        form: StandardForm,
        solver: Solver,
        point: State,
        failed: Array,
        converged: Array,
        steps: Array,
        options: Implicit,
        throw: bool,
    ) -> "Context":
        active = solver._active_set(form, point)
        penalty, splitting = solver._fixed_point_map(form, point)
        return cls(penalty, splitting, active, failed, converged, steps, options, throw)


def attach(
    form: StandardForm, x: Values, dual: Values, objective: Array, context: Context
) -> tuple[Values, Values, Array]:
    """A solution found without derivatives, given those that it has in the numbers of `form`."""
    point = context.active and jnp.concatenate([context.active[1].u, context.active[1].z])
    form = trees.replace(form, differentiated=True)
    return _solution(form, (x, dual, objective, point), context)[:3]


@eqx.filter_custom_jvp
def _solution(form: StandardForm, result: Result, context: Context) -> Result:
    return result


@_solution.def_jvp
@default_config()
def _solution_jvp(primals: tuple, tangents: tuple) -> tuple[Result, Result]:
    # Through the rule again, for higher orders. Reverse mode through a scan would strip the rules
    # from all that is called here, and second derivatives would be wrong without a sign. What a
    # checkpoint holds keeps its rules; the outer of two is used up by the first linearisation.
    result = _sealed(_sealed(_solution))(*primals)
    return result, _sealed(_move)(primals[0], result, primals[2], tangents[0])


def _sealed(function: Callable[..., Result]) -> Callable[..., Result]:
    return eqx.filter_checkpoint(function, prevent_cse=False)


def _move(form: StandardForm, result: Result, context: Context, tangent: Any) -> Result:
    """The tangent of the result, from that of the form."""
    failed, active = context.failed, context.active
    form, context = finite((form, context._replace(active=None)))
    x, dual, _, point = trees.select(failed, trees.zeros_like(result), result)
    context = context._replace(penalty=jnp.where(failed, 1, context.penalty))

    numbers, rest = eqx.partition(form, jax.tree.map(lambda _, t: t is not None, form, tangent))

    def rebuild(numbers: Any) -> StandardForm:
        return eqx.combine(numbers, rest)

    if active is None or point is None:
        moves = *_move_solution(rebuild, numbers, tangent, (x, dual), context), None
    else:
        limits = _limits(form, context)
        moves = move_on_active_set(rebuild, numbers, tangent, point, active, failed, limits)
    change = _move_objective(rebuild, numbers, tangent, (x, dual), context.penalty)
    # Apart, so that a loss of the objective alone leaves the linear solve out.
    moves, change = spoil(failed, moves, tangent), spoil(failed, change, tangent)
    return moves[0], moves[1], change, moves[2]


def _move_solution(
    rebuild: Callable[[Any], StandardForm], numbers: Any, tangent: Any, pair: Pair, context: Context
) -> Pair:
    """Keep the residual of one sweep zero to first order, by moving the point that it starts at."""
    form, (x, dual) = rebuild(numbers), pair
    limits = _limits(form, context)
    if (fit := sparse_regression(form)) is not None:
        return move_on_working_set(fit, rebuild, numbers, tangent, pair, limits)
    if (graph := large_graph(form)) is not None:
        return move_on_edges(graph, rebuild, numbers, tangent, x, context.failed, limits)
    if not limits.iterate and (terms := separable_pair(form)) is not None:
        return move_on_support(terms, rebuild, numbers, tangent, pair, context.penalty, limits)
    if (pursuit := Pursuit.find(form)) is not None:
        return move_on_active_columns(pursuit, rebuild, numbers, tangent, pair, limits)
    fixed = context.splitting or Splitting.of(trees.stop_gradient(form))
    penalty = context.penalty
    if form.structure in ESTIMATED:
        natural = trees.stop_gradient(fixed.form).natural_penalties()[: penalty.size]
        if may_need_refining(form):
            terms = Terms.of(*trees.stop_gradient((form, x)))
            natural *= jnp.fmax(1, safe_divide(terms.largest, terms.sparse) / ORDINARY_RATIO)
        cap = jnp.maximum(PENALTY_CAPS[form.structure] * natural, penalty / LARGEST_CUT)
        penalty = jnp.minimum(penalty, cap)
    # An inner solve that fails gives NaN, and so fails the outer one.
    finer = jnp.maximum(limits.rtol / 100, eps(form.dtype) ** 0.85)
    inner = limits._replace(rtol=finer, throw=False)
    if may_need_refining(form):
        local = localised(form, x, inner)
        x, dual, refined = refine(local, fixed, x, dual, context.steps, context.converged)
        # The point is now worth further digits, and its flat directions need them.
        limits = limits._replace(budget=jnp.where(refined, PATIENCE, limits.budget))
    state = fixed.lift(form, State(x, dual, {}, penalty, {}, jnp.zeros(())))
    metric = trees.stop_gradient(fixed.metric(state.penalty))
    anchored = list(dict.fromkeys([*fixed.linearised, *fixed.solved]))
    point = fixed.over(form).point_of(state.x, state.dual, metric, anchored)
    rescale = functools.partial(fixed.rescale, metric=metric, cheaply=limits.iterate)

    def conditions(change: Point, numbers: Any) -> tuple[Point, Pair]:
        splitting = fixed.over(localised(rebuild(numbers), x, inner))
        moved = trees.add(point, rescale(change, power=-0.5))
        # Where one group alone meets a constraint, the unknown is made the multiplier itself.
        # A change that no x can follow then stays out of it.
        b, s = splitting.form.b, dict(moved.s)
        s |= {c: s[c] + (b[c] - form.b[c]) for c in dual if c not in fixed.crowding(0)}
        moved = moved._replace(s=s)
        swept = splitting.sweep(state, moved, metric).x
        multipliers = splitting.multipliers(swept, moved, metric)[0]
        multipliers |= {c: metric.penalty[c] * s[c] for c in dual if c not in fixed.crowding(1)}
        outputs = {name: swept[name] for name in x}, {name: multipliers[name] for name in dual}
        return rescale(splitting.residual(swept, moved), power=0.5), outputs

    zero = trees.zeros_like(point)
    _, linear = jax.linearize(conditions, zero, numbers)
    # Linearising once more drops the products with the zeros, which a call would compute.
    _, by_point = jax.linearize(lambda c: linear(c, trees.zeros_like(numbers)), zero)
    _, by_numbers = jax.linearize(lambda n: linear(zero, n), trees.zeros_like(numbers))

    rhs, direct = by_numbers(tangent)
    change = least_squares(lambda c: by_point(c)[0], rhs, limits)
    return trees.subtract(direct, by_point(change)[1])


def _limits(form: StandardForm, context: Context) -> Limits:
    options, (primal, dual) = context.options, (form.tolerance.primal, form.tolerance.dual)
    size = max(like.size for like in form.blocks.values())
    # A data matrix in a constraint makes a small residual say little of the gradient's error.
    parts = jax.tree.leaves(form.operators, lambda A: isinstance(A, Matrix | RightMultiply))
    uneven = form.structure == "spectral" and any(
        isinstance(A, Matrix | RightMultiply) for A in parts
    )
    large = form.structure in ESTIMATED and size >= LARGE and not uneven
    rtol, enough, budget = options.rtol, 0.0, 0
    if rtol is None:
        rtol = jnp.minimum(jnp.minimum(primal, dual), LOOSEST_RTOL)
        rough = jnp.minimum(SLACK * jnp.maximum(primal, dual), ROUGHEST_RTOL)
        rtol = jnp.where(large & (rough >= ENOUGH), rough, rtol)
        if large:
            share, least = BUDGETS[form.structure]
            budget = jnp.clip(share * context.steps, least, min(PATIENCE, options.max_steps) // 2)
        enough = ENOUGH if form.structure == "imaging" else ENOUGH * form.tolerance.default
    rtol = lax.stop_gradient(jnp.maximum(rtol, eps(form.dtype) ** 0.85))
    # On a small problem the steps are cheap, and a tight solve asks for a gradient to match.
    tight = (not large) & ~form.tolerance.default & (rtol < LOOSEST_RTOL)
    patience = jnp.where(tight, max(PATIENCE, options.max_steps // 2), PATIENCE)
    # Inpainting is a degenerate linear program, whose system has no accurate solution to find.
    damped = form.structure == "imaging" and options.rtol is None
    return Limits(rtol, options.max_steps, context.throw, enough, large, budget, patience, damped)


def _move_objective(
    rebuild: Callable[[Any], StandardForm], numbers: Any, tangent: Any, pair: Pair, penalty: Array
) -> Array:
    """The envelope theorem: differentiate the Lagrangian with the solution held fixed.

    A function that is not smooth enters by its Moreau envelope about x + step·subgradient, whose
    derivative also sees a set's boundary move.
    """
    form, (x, dual) = rebuild(numbers), pair
    penalties = dict(zip(form.constraints, penalty, strict=True))

    def term(name: str, moved: StandardForm) -> Array:
        f = moved.functions[name]
        if f.smooth:
            return f.value(x[name])
        weight = sum(penalties[c] * norm**2 for c, norm in form.norms[name].items())
        step = 1 / jnp.where(weight > 0, weight, 1)
        return f._envelope(x[name] - step * form.adjoint(name, dual), step)

    def lagrangian(numbers: Any) -> Array:
        moved = rebuild(numbers)
        terms = [term(name, moved) for name in x if jax.tree.leaves(numbers.functions[name])]
        return sum(terms) + trees.inner(dual, moved.residual(x))

    return jax.jvp(lagrangian, (numbers,), (tangent,))[1]
