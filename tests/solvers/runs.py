"""Driving a solver by hand."""

import equinox as eqx
import jax
import numpy as np

import jaxsplit as js


@eqx.filter_jit
def _scan(problem, solver, steps):
    form = js.standard_form(problem)

    def step(state, _):
        state = solver.step(form, state)
        return state, solver.iterate(form, state).replace(setup=None, carry=None)

    return jax.lax.scan(step, solver.init(form, js.solvers.State.zero(form)), length=steps)[1]


def points(problem, solver, steps):
    """The state that the solver would return after each step from zero, stacked, in NumPy."""
    return jax.tree.map(np.asarray, _scan(problem, solver, steps))


def shrink(v, threshold):
    return np.sign(v) * np.maximum(np.abs(v) - threshold, 0)
