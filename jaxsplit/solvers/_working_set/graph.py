"""The graphical lasso by updates of one column of the covariance at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.arrays import eps, like
from ..._core.native import as_one_kernel, entry, with_entry
from ..._core.products import adjoint_matmul, matmul, norm, safe_divide
from ..._linalg.probes import probe
from ..._problem.form import StandardForm
from ..._problem.graph import Graph
from .._base import Solver, State
from . import constants
from .neighbours import Column, Neighbours, capacity, is_fitted, regress


class Progress(NamedTuple):
    """Where the sweeps stand, in the problem divided by w.

    Attributes:
        W: The estimated covariance, which is dual feasible but for each column's violation.
        pivots: The diagonal of P. The rest of a row is −pivot·β.
        changes: For each row of W, the norm of its last change: as it is, and as a correlation.
        work: About how many entries the columns have read.
        failed: Whether a column could not be updated, or the work proved too much.
    """

    W: Array
    neighbours: Neighbours
    pivots: Array
    changes: Array
    sweeps: Array
    work: Array
    failed: Array


class ColumnUpdates(Solver):
    """Block coordinate ascent on the dual (Friedman, Hastie and Tibshirani 2008).

    Attributes:
        impatient: Whether to give up where ADMM would be faster.
    """

    impatient: bool

    def faults_on(self, form: StandardForm) -> dict[str, Array]:
        _, C, off, _ = _graph(form).terms()
        roots = jnp.sqrt(jnp.abs(jnp.diagonal(C)))
        # Products with a probe read each matrix in order, where a transpose would not.
        z = probe(like(roots)) / jnp.where(roots > 0, roots, 1)
        flags = [_is_skewed(M, z) for M in (C, *([jnp.minimum(off, C.max())] if off.ndim else []))]
        return {ASYMMETRIC: jnp.array(flags).any()}

    def init(self, form: StandardForm, start: State) -> State:
        graph, (dual,) = _graph(form), start.dual.values()
        w, C, off, on = graph.terms()
        diagonal, order = jnp.eye(graph.order, dtype=bool), graph.order
        # The way from C to an earlier W, or to its own diagonal, is positive definite.
        way = jnp.where(dual.any(), -form.adjoint(graph.kept, start.dual), -C)
        # Unpenalised entries cannot move, and must not hold the others back.
        way = jnp.where(diagonal | (off == 0), 0, way)
        way /= jnp.maximum(safe_divide(jnp.abs(way), off).max(), 1)
        W = (C + jnp.where(diagonal, on[None], way)) / w
        index = jnp.zeros((order, capacity(order)), jnp.int32)
        none = Neighbours(index, jnp.zeros(index.shape, W.dtype), jnp.zeros(order, jnp.int32))
        variances = (jnp.diagonal(C) + on) / w
        changes = jnp.zeros((order, 2), W.dtype)
        progress = Progress(
            W, none, 1 / variances, changes, jnp.int32(0), jnp.zeros((), W.dtype), jnp.array(False)
        )
        # It has no penalty, and the natural one does not follow the units of a log determinant.
        start = start.replace(penalty=jnp.full_like(start.penalty, jnp.inf))
        return start.replace(
            x={}, dual={}, subgradient={}, carry={}, extra=progress, setup=jnp.sqrt(variances)
        )

    def step(self, form: StandardForm, state: State) -> State:
        (w, C, off, _), roots = _graph(form).terms(), state.setup
        budget = np.polyval([*constants.ADMM_WORK, 0, 0], float(len(roots)))
        budget = jnp.asarray(budget if self.impatient else np.inf, C.dtype)
        return state.replace(extra=as_one_kernel(_sweep, state.extra, w, C, off, roots, budget))

    def iterate(self, form: StandardForm, state: State) -> State:
        graph, at = _graph(form), state.extra
        (w, C, *_), (index, beta, _) = graph.terms(), at.neighbours
        half, own = -at.pivots[:, None] * beta / 2, jnp.arange(graph.order)[:, None]
        P = jnp.diag(at.pivots).at[own, index].add(half).at[index, own].add(half)
        subgradient = w * at.W - C
        # W is the inverse of P but for about what the last sweep changed, which would take another
        # sweep to find entry by entry. The diagonal carries the norm of that error for each row.
        error = w * jnp.diag(at.changes[:, 0])
        return state.replace(
            x=dict.fromkeys(form.blocks, P),
            dual=graph.dual(subgradient),
            subgradient={graph.kept: subgradient, graph.smooth: error - subgradient},
            carry=None,
        )

    def may_stop(self, form: StandardForm, state: State) -> Array:
        """The duality gap is about ½‖P·(W − P⁻¹)‖², which may be large where W − P⁻¹ is not."""
        at, roots = state.extra, state.setup
        spread = (jnp.abs(at.neighbours.beta) * roots[at.neighbours.index]).sum(1) / roots
        gap = jnp.sum((at.pivots * roots**2 * (1 + spread) * at.changes[:, 1]) ** 2) / 2
        allowed = constants.GAP_SHARE * form.tolerance.of_certificate()[0] * len(roots)
        return (gap <= allowed) & ~at.failed

    def check_every(self, form: StandardForm) -> int:
        return constants.SWEEPS

    def _interval(
        self,
        form: StandardForm,
        state: State,
        record: Any,
        advance: Callable[..., tuple[State, Any]],
    ) -> tuple[State, Any]:
        """A check costs as much as a sweep, so none is made before the gap looks closed."""

        def enough(now: State) -> Array:
            now = now.replace(setup=state.setup)
            ended = self.may_stop(form, now) | self._gives_up(form, now)
            return ended & (now.extra.sweeps > state.extra.sweeps)

        return advance(state, record, enough)

    def _gives_up(self, form: StandardForm, state: State) -> Array:
        return state.extra.failed


def _sweep(at: Progress, w: Array, C: Array, off: Array, roots: Array, budget: Array) -> Progress:
    """Update each column in turn, until one fails or the work outruns its share of `budget`."""
    order, room = at.neighbours.index.shape
    places = jnp.arange(order, dtype=jnp.int32)

    def update(state: tuple[Progress, Array, Array]) -> tuple[Progress, Array, Array]:
        at, gram, j = state
        weight = jnp.where(places == j, jnp.inf, (entry(off, j) if off.ndim else off) / w)
        column = Column(at.W, entry(C, j) / w, weight, roots, entry(roots, j), j)
        fit = regress(column, Neighbours(*(entry(part, j) for part in at.neighbours)), gram)
        row, variance = fit.row, column.root**2
        W = with_entry(with_entry(at.W, j, row), j, row, axis=1)
        sound, work = is_fitted(fit), at.work + fit.work + constants.COLUMN_WORK * order
        sweeps = (at.sweeps + j / order + 0.5).astype(work.dtype)  # The first is the dearest.
        new = at._replace(
            W=W,
            neighbours=Neighbours(*map(with_entry, at.neighbours, [j] * 3, fit.own)),
            pivots=with_entry(at.pivots, j, 1 / jnp.where(sound, fit.left, variance)),
            changes=with_entry(at.changes, j, fit.change),
            work=work,
            failed=~sound | (work > budget * jnp.minimum(sweeps / constants.FEWEST_SWEEPS, 1)),
        )
        return new, fit.gram, j + 1

    gram = jnp.zeros((room * room // constants.CHUNK, constants.CHUNK), C.dtype)
    first = at, gram, jnp.int32(0)
    end = lax.while_loop(lambda s: (s[2] < order) & ~s[0].failed, update, first)[0]
    return end._replace(sweeps=end.sweeps + 1)


ASYMMETRIC = "WorkingSet needs a symmetric covariance and symmetric weights; use solver=None"


def _is_skewed(matrix: Array, z: Array) -> Array:
    left, right = matmul(matrix, z), adjoint_matmul(matrix, z)
    return norm((left - right) * z) > constants.VIOLATION * eps(z.dtype) * norm(left * z)


def _graph(form: StandardForm) -> Graph:
    graph = Graph.find(form)
    assert graph is not None
    return graph
