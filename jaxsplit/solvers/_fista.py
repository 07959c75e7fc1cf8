"""Proximal gradient methods: ISTA and FISTA."""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from .._linalg import trees
from .._linalg.arrays import eps
from .._linalg.products import inner, safe_divide
from .._problem.form import StandardForm
from ._base import State
from ._pair import SEARCH_LIMIT, Pair, next_momentum, strain
from ._ranges import AT_LEAST_ONE, POSITIVE, Range, Ranged

# A search only shortens a step quickly, so a guessed one starts this much too long.
_OVERSHOOT = 1024
# A guessed step may lengthen by this factor while the curvature leaves room.
_LENGTHEN = 1.2


class _Progress(NamedTuple):
    """What the method tracks besides x.

    Attributes:
        step: The step that the next iteration tries first.
        weight: The multiple of g in the next iteration.
        move: The last change in x; None without momentum.
        t: The momentum sequence; zero before the first step.
    """

    step: Array
    weight: Array
    move: Array | None
    t: Array


class _ProximalGradient(Ranged):
    """What ISTA and FISTA share: all but the momentum."""

    step_size: Array | None
    continuation: Array | None
    decay: Array
    backtracking: bool | None = eqx.field(static=True)
    restart: bool = eqx.field(static=True)
    unsafe: bool = eqx.field(static=True)
    _accelerated: ClassVar[bool]
    _ranges: ClassVar = {"step_size": POSITIVE, "continuation": AT_LEAST_ONE, "decay": Range(0, 1)}
    merges_sets = True

    def __init__(
        self,
        *,
        step_size: Any = None,
        backtracking: bool | None = None,
        restart: bool = False,
        continuation: Any = None,
        decay: Any = 0.7,
        unsafe: bool = False,
    ) -> None:
        if restart and not self._accelerated:
            raise ValueError("restart is True, but ISTA has no momentum to restart; use FISTA")
        self.backtracking, self.restart, self.unsafe = backtracking, restart, unsafe
        self._read(step_size=step_size, continuation=continuation, decay=decay)

    def _pair(self, form: StandardForm) -> Pair:
        if (pair := Pair.find(form)) is None:
            raise ValueError(
                f"{type(self).__name__} needs a js.Composite with one smooth term, or two blocks "
                "of which one is smooth and has a scalar A. Use ADMM or LADMPSAP"
            )
        return pair

    def _searches(self, pair: Pair) -> bool:
        return pair.lipschitz() is None if self.backtracking is None else self.backtracking

    def faults_on(self, form: StandardForm) -> dict[str, Array]:
        pair = self._pair(form)
        lipschitz = pair.lipschitz()
        if self.unsafe or self.step_size is None or lipschitz is None or self._searches(pair):
            return {}
        ratio = self.step_size * lipschitz
        long = ratio > 1 + eps(form.dtype) ** 0.5 if self._accelerated else ratio >= 2
        limit = "above 1 / L" if self._accelerated else "not below 2 / L"
        fault = f"step_size is {limit}, for the smooth term's curvature L; shorten it, or pass "
        return {fault + "backtracking=True or unsafe=True": long}

    def init(self, form: StandardForm, start: State) -> State:
        pair = self._pair(form)
        lipschitz, one = pair.lipschitz(), jnp.ones((), form.dtype)
        guess = 1 / (start.penalty[0] * pair.gain(pair.kept))
        if self.step_size is not None:
            step = self.step_size
        elif lipschitz is not None:
            step = safe_divide(1, lipschitz, guess)
        elif self._searches(pair):
            step = _OVERSHOOT * guess
        else:
            raise ValueError(
                "backtracking is False, but the smooth term has no bound on its curvature. Pass "
                "step_size, or lipschitz to js.functions.Smooth"
            )
        weight = one if self.continuation is None else one * self.continuation
        move = jnp.zeros_like(start.x[pair.kept]) if self._accelerated else None
        return start.replace(penalty=one / step, extra=_Progress(one * step, weight, move, 0 * one))

    def step(self, form: StandardForm, state: State) -> State:
        pair = self._pair(form)
        x, last = state.x[pair.kept], state.extra
        found, step, t, next_step = None, last.step, last.t, last.step
        if self._searches(pair):
            fixed_form, fixed = trees.stop_gradient((form, state))
            found, step, t, next_step = self._search(self._pair(fixed_form), fixed)
        y, t = self._ahead(pair, state, step, t)
        if found is None or form.differentiated:
            found = state.prox(form, pair.kept, y - step * pair.gradient(y), step * last.weight)
        state = found
        move = state.x[pair.kept] - x if self._accelerated else None
        if self.restart and move is not None:
            t = jnp.where(inner(y - state.x[pair.kept], move) > 0, 1, t)
        weight = jnp.maximum(self.decay * last.weight, 1)
        return state.replace(penalty=1 / step, extra=_Progress(next_step, weight, move, t))

    def _ahead(self, pair: Pair, state: State, step: Array, t: Array) -> tuple[Array, Array]:
        """The point to step from, and the next t."""
        x, move = state.x[pair.kept], state.extra.move
        if move is None:
            return x, t
        # The rate is kept under a lengthening step if the momentum gives way (Scheinberg et al.).
        slowing = lax.stop_gradient(jnp.minimum(1 / (state.penalty * step), 1))
        new = next_momentum(t, slowing)
        return x + jnp.maximum(t - 1, 0) / new * move, new

    def _search(self, pair: Pair, state: State) -> tuple[State, Array, Array, Array]:
        """Backtrack: the state reached, the step and the t that led there, and the next step."""

        def attempt(trial: tuple[Any, ...]) -> tuple[Any, ...]:
            _, step, t, _, inside, count = trial
            # Momentum, which no shorter step undoes, may have left the domain of f.
            step, t = jnp.where(inside & (count > 0), step / 2, step), jnp.where(inside, t, 1)
            start = pair.tangent(self._ahead(pair, state, step, t)[0])
            v = start.point - step * start.gradient
            new = state.prox(pair.form, pair.kept, v, step * state.extra.weight)
            ratio = strain(start, pair.tangent(new.x[pair.kept]), step)
            return new, step, t, ratio, trees.all_finite(start), count + 1

        step, t = state.extra.step, state.extra.t
        first = (state, step, t, jnp.full_like(step, jnp.inf), jnp.array(True), jnp.array(0))
        found, step, t, ratio, *_ = lax.while_loop(
            lambda trial: (trial[3] > 1) & (trial[5] < SEARCH_LIMIT), attempt, first
        )
        roomy = (ratio * _LENGTHEN <= 1) & (self.step_size is None)
        onward = jnp.where(roomy, _LENGTHEN * step, step)
        return found, step, t, jnp.where(ratio > 1, jnp.nan, onward)  # No step works: diverge.

    def iterate(self, form: StandardForm, state: State) -> State:
        pair = self._pair(form)
        return pair.certified(state).replace(penalty=state.penalty / pair.gain(pair.kept))

    def check_every(self, form: StandardForm) -> int:
        # A test costs about two steps, unless the prox outweighs the gradient.
        return 1 if form.functions[self._pair(form).kept].costly else 10


class ISTA(_ProximalGradient):
    """Proximal gradient descent on f + g with f smooth: x ← prox_g(x − step·∇f(x), step).

    This is (1.14) of Goldfarb, Ma and Scheinberg, whose μ is `step_size`. It converges for steps
    below 2 / L, where L bounds the curvature of f. With `continuation` it is FPCA. It takes the
    problems and the arguments of `FISTA`, but for `restart`.
    """

    _accelerated = False


class FISTA(_ProximalGradient):
    """Accelerated proximal gradient descent on f + g with f smooth (Beck and Teboulle).

        x⁺ = prox_g(y − step·∇f(y), step)
        t⁺ = (1 + √(1 + 4t²)) / 2
        y⁺ = x⁺ + (t − 1) / t⁺ · (x⁺ − x)

    This is (1.16) of Goldfarb, Ma and Scheinberg, whose μ is `step_size`. With `continuation` it
    is APG. It takes a `Composite` with a smooth term on either side, or two blocks under one
    constraint if one of them is smooth and has a scalar A. Unless the prox of g is costly, the
    residuals are tested at every tenth step.

    Args:
        step_size: At most 1 / L, where L bounds the curvature of f; that is the default.
        backtracking: Halve the step until f lies below its quadratic model. By default this is on
            if f has no known L. Unless `step_size` is given, the step may also lengthen.
        restart: Drop the momentum when it points uphill (O'Donoghue and Candès). This is much
            faster to high accuracy on most problems.
        continuation: Start with this multiple of g, at least one.
        decay: The factor by which that multiple falls at each step, until it is one.
        unsafe: Allow a longer `step_size`.
    """

    _accelerated = True
