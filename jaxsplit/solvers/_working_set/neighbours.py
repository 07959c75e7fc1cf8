"""One column of the graphical lasso: a lasso of one variable on its neighbours.

Every loop runs as far as the working set reaches, so the cost follows the degree. All of it keeps
to what `as_one_kernel` takes.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..._core import trees
from ..._core.arrays import eps
from ..._core.native import entry, gathered, with_entry
from . import constants

CHUNK = constants.CHUNK


class Neighbours(NamedTuple):
    """A variable's working set: the first `count` of `index`, with the coefficients `beta`."""

    index: Array
    beta: Array
    count: Array


class Column(NamedTuple):
    """The lasso: minimise ½βᵀWβ − ⟨target, β⟩ + Σ weight·|β|.

    Attributes:
        weight: Infinite for the variable itself.
        roots, root: Those of the diagonal of W, and that of the variable j.
    """

    W: Array
    target: Array
    weight: Array
    roots: Array
    root: Array
    j: Array


class Fit(NamedTuple):
    """Where that lasso stands. A violation is in units of a correlation.

    Attributes:
        row: W β, with the variable's own variance.
        change: The norm of its difference from the row of W, as it is and in correlations.
        left: The variance that β leaves unexplained.
        aim: The violation that is good enough. NaN until the first epoch has shown the present one.
        violation: The largest that was last met.
        gram: Scratch, for W on the working set.
        work: About how many entries have been read.
    """

    own: Neighbours
    row: Array
    change: Array
    left: Array
    aim: Array
    violation: Array
    gram: Array
    work: Array


def capacity(order: int) -> int:
    """The room of a working set, in whole chunks."""
    return -(-min(order, constants.LARGEST_DEGREE) // CHUNK) * CHUNK


def regress(column: Column, own: Neighbours, gram: Array) -> Fit:
    """Coordinate descent on the working set, which the worst violations join one by one."""
    unknown, zero = jnp.full_like(column.root, jnp.nan), jnp.zeros_like(column.root)

    def advance(state: tuple[Fit, Array]) -> tuple[Fit, Array]:
        fit, barred = _pruned(column, _descend(column, state[0]))
        fit = _admit(column, fit, barred)
        # Were the old row read outside this loop, XLA would copy all of W to write the new one.
        row = with_entry(fit.row, column.j, column.root**2)
        change = row - entry(column.W, column.j)
        squares = change**2, (change / column.roots / column.root) ** 2
        norms = jnp.sqrt(jnp.stack(lax.reduce(squares, (zero, zero), trees.add, [0])))
        return fit._replace(row=row, change=norms), state[1] + 1

    def going(state: tuple[Fit, Array]) -> Array:
        return ~is_fitted(state[0]) & (state[1] < constants.PASSES)

    first = Fit(own, column.target, jnp.stack([zero, zero]), zero, unknown, unknown, gram, zero)
    return lax.while_loop(going, advance, (first, jnp.int32(0)))[0]


def is_fitted(fit: Fit) -> Array:
    return (fit.violation <= fit.aim) & (fit.left > 0)


def _descend(column: Column, fit: Fit) -> Fit:
    """Epochs on the Gram matrix of the working set."""
    index, beta, count = fit.own
    chunks = lax.div(count + (CHUNK - 1), jnp.int32(CHUNK))
    target, weight, roots = (
        gathered(v, index) for v in (column.target, column.weight, column.roots)
    )
    inverse = roots**-2

    def gather(a: Array, gram: Array) -> Array:
        def part(c: Array, gram: Array) -> Array:
            others = _chunk(index, c * CHUNK)
            values = gathered(column.W, (entry(index, a), others))
            return with_entry(gram, a * (len(index) // CHUNK) + c, values)

        return lax.fori_loop(0, chunks, part, gram)

    gram = lax.fori_loop(0, count, gather, fit.gram)

    def subtract(descent: Array, a: Array, times: Array) -> Array:
        def part(c: Array, descent: Array) -> Array:
            row = entry(gram, a * (len(index) // CHUNK) + c)
            new = _chunk(descent, c * CHUNK) - times * row
            return lax.dynamic_update_slice(descent, new, [c * CHUNK], allow_negative_indices=False)

        return lax.fori_loop(0, jnp.where(times != 0, chunks, 0), part, descent)

    def epoch(state: tuple) -> tuple:
        old, descent, aim, _, epochs = state

        def coordinate(a: Array, state: tuple) -> tuple:
            beta, descent, worst = state
            v = entry(descent, a) + entry(old, a) * entry(roots, a) ** 2
            new = _shrunk(v, entry(weight, a)) * entry(inverse, a)
            move = new - entry(old, a)
            worst = jnp.maximum(worst, jnp.abs(move) * entry(roots, a))
            return with_entry(beta, a, new), subtract(descent, a, move), worst

        start = jnp.zeros_like(old), descent, jnp.zeros_like(aim)
        beta, descent, worst = lax.fori_loop(0, count, coordinate, start)
        worst /= column.root
        return beta, descent, _aim(aim, worst), worst, epochs + 1

    def going(state: tuple) -> Array:
        return ~(state[3] <= state[2]) & (state[4] < constants.EPOCHS) & (count > 0)

    descent = lax.fori_loop(0, count, lambda a, d: subtract(d, a, entry(beta, a)), target)
    # A fit that explains more than the whole variance was too rough.
    aim = jnp.where(fit.left < 0, _rounded(fit.aim * constants.COLUMN_FORCING), fit.aim)
    start = beta, descent, aim, jnp.where(count > 0, jnp.inf, 0).astype(aim.dtype), jnp.int32(0)
    beta, _, aim, worst, epochs = lax.while_loop(going, epoch, start)
    work = fit.work + (epochs + 4.0) * count * (chunks + 2) * CHUNK
    return fit._replace(
        own=Neighbours(index, beta, count), aim=aim, violation=worst, gram=gram, work=work
    )


def _pruned(column: Column, fit: Fit) -> tuple[Fit, Array]:
    """Without its zeros, and with its row; and weights that keep its members from joining again."""
    old = fit.own

    def keep(a: Array, state: tuple) -> tuple:
        own, row, barred = state
        i, beta = entry(old.index, a), entry(old.beta, a)
        bar = jnp.where(beta != 0, jnp.inf, entry(column.weight, i))
        return _joined(own, i, beta), row + beta * entry(column.W, i), with_entry(barred, i, bar)

    start = trees.zeros_like(old), jnp.zeros_like(column.target), column.weight
    own, row, barred = lax.fori_loop(0, old.count, keep, start)

    def explain(a: Array, left: Array) -> Array:
        return left - entry(own.beta, a) * entry(row, entry(own.index, a))

    left = lax.fori_loop(0, own.count, explain, column.root**2)
    return fit._replace(own=own, row=row, left=left, work=fit.work + old.count * len(row)), barred


def _admit(column: Column, fit: Fit, barred: Array) -> Fit:
    """Steps of greedy coordinate descent among the variables outside the working set."""
    places, room = jnp.arange(len(barred), dtype=jnp.int32), len(fit.own.index)
    limit = jnp.minimum(2 * fit.own.count + constants.NEWCOMERS, room)

    def worst(row: Array, barred: Array) -> tuple[Array, Array]:
        excess = (jnp.abs(column.target - row) - barred) / column.roots
        value, i = lax.reduce((excess, places), (row.dtype.type(0), jnp.int32(0)), _larger, [0])
        return value / column.root, i

    def join(state: tuple) -> tuple:
        own, row, left, barred, _, i = state
        diagonal = entry(column.roots, i) ** 2
        beta = _shrunk(entry(column.target, i) - entry(row, i), entry(column.weight, i)) / diagonal
        left -= beta * (2 * entry(row, i) + beta * diagonal)
        row, barred = row + beta * entry(column.W, i), with_entry(barred, i, jnp.inf)
        return _joined(own, i, beta), row, left, barred, *worst(row, barred)

    excess, i = worst(fit.row, barred)
    aim = _aim(fit.aim, excess)
    own, row, left, *_ = lax.while_loop(
        lambda state: (state[4] > aim) & (state[0].count < limit),
        join,
        (fit.own, fit.row, fit.left, barred, excess, i),
    )
    work = fit.work + 8.0 * (1 + own.count - fit.own.count) * len(row)
    violation = jnp.maximum(fit.violation, excess)
    return fit._replace(own=own, row=row, left=left, aim=aim, violation=violation, work=work)


def _aim(aim: Array, violation: Array) -> Array:
    """That which is set, or else a share of the first violation."""
    first = jnp.minimum(constants.COLUMN_FORCING * violation, constants.ROUGHEST_COLUMN)
    return jnp.where(jnp.isnan(aim), _rounded(first), aim)


def _rounded(aim: Array) -> Array:
    return jnp.maximum(aim, constants.VIOLATION * eps(aim.dtype))


def _joined(own: Neighbours, i: Array, beta: Array) -> Neighbours:
    """With one more member, unless its coefficient is zero."""
    count = own.count + (beta != 0).astype(jnp.int32)
    return Neighbours(
        with_entry(own.index, own.count, i), with_entry(own.beta, own.count, beta), count
    )


def _larger(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
    return trees.select(b[0] > a[0], b, a)


def _shrunk(v: Array, weight: Array) -> Array:
    return v - lax.clamp(-weight, v, weight)


def _chunk(values: Array, start: Array) -> Array:
    return lax.dynamic_slice(values, [start], [CHUNK], allow_negative_indices=False)
