"""Running a solver by hand, to watch what a paper watches and to stop where it stops."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxsplit as js

Watch = Callable[[js.solvers.State, js.solvers.State, Any], Any]


def trace(
    problem: js.Problem | js.Composite,
    solver: js.solvers.Solver,
    steps: int,
    watch: Watch,
    data: Any = None,
    *,
    start: dict[str, Any] | None = None,
    goal: float = -np.inf,
) -> tuple[np.ndarray, js.solvers.State]:
    """The number `watch(state, point, data)` after each step, and the last state.

    `point` is what the solver would return. The run ends early once the number is at most `goal`.
    """
    values, count, state = _trace(problem, solver, steps, watch, data, start or {}, np.array(goal))
    return np.asarray(values)[: int(count)], state


@eqx.filter_jit
def _trace(
    problem: Any, solver: Any, steps: int, watch: Watch, data: Any, start: Any, goal: Any
) -> tuple[Any, ...]:
    form = js.standard_form(problem)
    zero = js.solvers.State.zero(form)

    def advance(run: tuple[Any, ...]) -> tuple[Any, ...]:
        values, count, state = run
        state = solver.step(form, state)
        return (
            values.at[count].set(watch(state, solver.iterate(form, state), data)),
            count + 1,
            state,
        )

    first = jnp.full(steps, jnp.inf), 0, solver.init(form, zero.replace(x=zero.x | start))
    return jax.lax.while_loop(
        lambda run: (run[1] < steps) & (run[0][run[1] - 1] > goal), advance, first
    )
