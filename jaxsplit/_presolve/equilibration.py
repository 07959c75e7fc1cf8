"""Ruiz equilibration: a factor for each row and column, so that none is lost beside another."""

import collections
import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core import trees
from .._core.arrays import Like
from .._core.products import safe_divide
from .._core.reductions import greatest, maxima, sums
from .._linalg import lapack
from .._problem.form import StatedForm, Values
from ..functions._base import Function
from ..functions._calculus.precomposed import rescale
from ..operators._base import Operator, can_equilibrate
from ..operators._elementwise import Scalar
from ..operators._matrix import Undecomposed

Node = tuple[str, str]
"""("block", name) or ("constraint", name)."""
Family = list[Node]
"""Blocks and constraints that scalar operators tie, and that share factors to keep them scalar."""

UNEVEN = 4.0
"""A problem is left as it is unless some row or column is this many times off the usual length."""
EVEN = 1.15
"""The passes end when no factor changes by more than this."""
FREE_PASSES = 8
"""Each pass halves the logarithm of the spread, so these even out sixteen decades."""
DAMPING = 0.3
"""Later passes are drawn back by this share, which gives a fixed point to any pattern of zeros."""
MAX_PASSES = 30
LARGEST_EXPONENT = 30
LEAST_RIDGE = 1e-4
"""Keeps a singular correlation matrix definite, in float32 too."""


def equilibrate(form: StatedForm, *, factorise: bool = True) -> tuple[StatedForm, Values, Values]:
    """The problem in x / columns with its constraints multiplied by rows; columns; and rows.

    Args:
        factorise: Whether better factors are worth a Cholesky factorisation.
    """
    fixed, factors, coupled = trees.stop_gradient(form), {}, []
    for family in _families(fixed):
        if (own := _jacobi(fixed, family, factorise)) is not None:
            factors |= dict.fromkeys(family, own)
        elif _is_entrywise(fixed, family) and _has_matrix(fixed, family):
            coupled.append(family)
    factors |= _ruiz(fixed, coupled) if coupled else {}
    columns, rows = _split(factors)
    functions = form.functions | {i: rescale(form.functions[i], d) for i, d in columns.items()}
    targets = form._targets | {c: form._targets[c] * d for c, d in rows.items()}
    operators = _rescaled_operators(form, columns, rows)
    return StatedForm(functions, operators, targets, form.layout), columns, rows


def relative_factors(form: StatedForm) -> tuple[Values, Values]:
    """The columns and rows of `equilibrate`, to judge an unscaled solve by.

    Columns are about their mean. Rows keep the norm of a residual, from which its unit was taken.
    """
    # Only norms count, and those of a large matrix's magnitudes need no rescaled copy.
    operators = {
        i: {c: A._absolute() if type(A) is Undecomposed else A for c, A in row.items()}
        for i, row in form.operators.items()
    }
    _, columns, rows = equilibrate(trees.replace(form, operators=operators), factorise=False)
    return (
        {i: d / jnp.exp(jnp.log(d).mean()) for i, d in columns.items()},
        {c: d * jnp.sqrt(jnp.mean(d**-2)) for c, d in rows.items()},
    )


def _split(factors: dict[Node, Array]) -> tuple[Values, Values]:
    return (
        {name: d for (kind, name), d in factors.items() if kind == "block"},
        {name: 1 / d for (kind, name), d in factors.items() if kind == "constraint"},
    )


def _rescaled_operators(form: StatedForm, columns: Values, rows: Values) -> dict:
    def one(i: str, c: str, A: Operator) -> Operator:
        if type(A) is Scalar or not (i in columns or c in rows):
            return A
        like, unit = form.blocks[i], jnp.ones((), form.dtype)
        return A.rescaled(rows.get(c, unit), jnp.broadcast_to(columns.get(i, unit), like.shape))

    return {i: {c: one(i, c, A) for c, A in row.items()} for i, row in form.operators.items()}


def _families(form: StatedForm) -> list[Family]:
    """Those whose functions and operators all allow rescaling."""
    nodes = [*(("block", i) for i in form.blocks), *(("constraint", c) for c in form.constraints)]
    family, pinned = {node: [node] for node in nodes}, set()
    for i, like in form.blocks.items():
        if form.functions[i].rescaling(like) is None:
            pinned.add(("block", i))
        for c, A in form.operators[i].items():
            ends = ("block", i), ("constraint", c)
            if type(A) is not Scalar:
                pinned.update(() if can_equilibrate(A, like) else ends)
            elif family[ends[0]] is not family[ends[1]]:
                joined = family[ends[0]] + family[ends[1]]
                family.update(dict.fromkeys(joined, joined))
    return [own for node, own in family.items() if node == own[0] and not pinned & set(own)]


def _members(form: StatedForm, family: Family) -> list[tuple[Function, Like]]:
    return [(form.functions[i], form.blocks[i]) for kind, i in family if kind == "block"]


def _is_entrywise(form: StatedForm, family: Family) -> bool:
    return all(f.rescaling(like) == "entrywise" for f, like in _members(form, family))


def _couples(form: StatedForm, family: Family) -> bool:
    """Whether an operator of a constraint, other than a scalar, touches the family."""
    return any(
        type(A) is not Scalar and (("block", i) in family or ("constraint", c) in family)
        for i, row in form.operators.items()
        for c, A in row.items()
    )


def _has_matrix(form: StatedForm, family: Family) -> bool:
    parts = jax.tree.leaves(_members(form, family), lambda part: isinstance(part, Operator))
    inside = any(isinstance(A, Operator) and type(A) is not Scalar for A in parts)
    return inside or _couples(form, family)


def _hessian_diagonals(form: StatedForm, family: Family) -> list[Array]:
    """That of the objective, then one for each affine set."""
    found = [(f, f.hessian_diagonal(like)) for f, like in _members(form, family)]
    costs = [h for f, h in found if h is not None and not f.is_indicator]
    sets = [h for f, h in found if h is not None and f.is_indicator]
    return [sum(costs[1:], costs[0]), *sets] if costs else sets


def _jacobi(form: StatedForm, family: Family, factorise: bool) -> Array | None:
    """With no matrix in a constraint, the factors that give the Hessian a unit diagonal."""
    members = _members(form, family)
    if _couples(form, family):
        return None
    if weights := [w for f, _ in members for w in f._barrier_weights()]:
        if any(f.smooth and not f.homogeneous for f, _ in members):
            return None
        # At the solution, the diagonal of a log determinant's gradient balances the other slopes.
        slopes = [
            f._diagonal_slopes(like) for f, like in members if f.separable or f._barrier_weights()
        ]
        diagonal = jnp.abs(sum(slopes, jnp.zeros(members[0][1].shape[0], form.dtype)))
        if factorise:
            diagonal = _partial_variances([f for f, _ in members], diagonal)
        roots = _exact(form, family, _inverse_roots(safe_divide(diagonal, sum(weights))))
        return roots * roots[:, None]
    if not (_is_entrywise(form, family) and _has_matrix(form, family)):
        return None
    if any(f.is_indicator and not f.separable for f, _ in members):
        return None
    diagonals = _hessian_diagonals(form, family)
    if not diagonals:
        return None
    # A weight in front of a fit is no unit of its unknowns.
    fits = [fit[2] for f, _ in members if (fit := f._least_squares())]
    diagonal = safe_divide(diagonals[0], fits[0]) if fits else diagonals[0]
    return _exact(form, family, _inverse_roots(jnp.broadcast_to(diagonal, members[0][1].shape)))


def _partial_variances(functions: list[Function], variances: Array) -> Array:
    """A guess of 1 / diag(P) for a graphical model, from its covariance with the weight as a ridge.

    Strongly correlated variables have variances that say little of the precision P.
    """
    likelihoods = [found for f in functions if (found := f._likelihood()) is not None]
    norms = [found for f in functions if (found := f._l1_weights()) is not None]
    if len(likelihoods) != 1 or len(norms) != 1 or jnp.iscomplexobj(likelihoods[0][1]):
        return variances
    shape, roots = (len(variances),) * 2, _inverse_roots(variances)
    cov, weights = (jnp.broadcast_to(part, shape) for part in (likelihoods[0][1], norms[0][0]))
    ridge = jnp.nan_to_num(weights, posinf=0).mean(1) * roots**2 + LEAST_RIDGE
    identity = jnp.eye(len(roots), dtype=bool)
    lower = lapack.factor(jnp.where(identity, 1 + ridge, roots * cov * roots[:, None]))
    inflation = (lapack.substitute(lower, identity) ** 2).sum(0)
    return variances / jnp.fmax(inflation, 1)  # NaN, from an indefinite matrix, counts as one.


def _inverse_roots(squares: Array) -> Array:
    """An empty column takes the factor of the longest, so that it follows the units of the rest."""
    squares = jnp.where(jnp.isfinite(squares), squares, 0)
    return safe_divide(1, jnp.sqrt(jnp.where(squares > 0, squares, squares.max())), 1)


def _exact(form: StatedForm, family: Family, factors: Array) -> Array:
    """Powers of two if a function has bounds or kinks away from zero, which x must meet exactly."""
    if not any(f.separable and not (f.homogeneous or f.smooth) for f, _ in _members(form, family)):
        return factors
    logs = jnp.log2(factors)
    middle = jnp.mean(logs)  # Rounding about it keeps equal factors equal.
    exponent = jnp.round(middle) + jnp.clip(
        jnp.round(logs - middle), -LARGEST_EXPONENT, LARGEST_EXPONENT
    )
    bits = jnp.finfo(factors.dtype)
    biased = (exponent + (bits.maxexp - 1)).astype(f"int{bits.bits}") << bits.nmant
    return lax.bitcast_convert_type(biased, factors.dtype)


def _ruiz(form: StatedForm, families: list[Family], passes: int = MAX_PASSES) -> dict[Node, Array]:
    """Ruiz's iteration in the Euclidean norm, in which each matrix has an equal say."""
    likes = {"block": form.blocks, "constraint": form.constraints}
    diagonals = [_hessian_diagonals(form, family) for family in families]

    def spread(factors: list[Array]) -> dict[Node, Array]:
        return {node: d for family, d in zip(families, factors, strict=True) for node in family}

    def excess(logs: list[Array]) -> list[Array]:
        """For each factor, the log of how much too long its row is, or too short its column."""
        factors, lengths = list(map(jnp.exp, logs)), collections.defaultdict(list)
        for i, row in _rescaled_operators(form, *_split(spread(factors))).items():
            for c, A in row.items():
                if type(form.operators[i][c]) is not Scalar and (
                    norms := A.row_column_norms(form.blocks[i])
                ):
                    lengths["constraint", c].append(norms[0])
                    lengths["block", i].append(norms[1])
        sides: dict[tuple[int, int], list[Array]] = {}
        for k, (family, d, own) in enumerate(zip(families, factors, diagonals, strict=True)):
            sides[k, 1] = [n for node in family if node[0] == "constraint" for n in lengths[node]]
            sides[k, -1] = [n for node in family if node[0] == "block" for n in lengths[node]]
            sides[k, -1] += [jnp.sqrt(h) * d for h in own]
        sides = {side: own for side, own in sides.items() if own}
        found = trees.zeros_like(logs)
        centred = _log_lengths(list(sides.values()), [logs[k] for k, _ in sides])
        for (k, sign), log in zip(sides, centred, strict=True):
            found[k] += sign * log
        return found

    def improve(state: tuple) -> tuple:
        logs, anchor, count, _ = state
        anchor = trees.select(count <= FREE_PASSES, logs, anchor)
        damping = jnp.where(count >= FREE_PASSES, DAMPING, 0).astype(form.dtype)
        new = trees.mix(trees.add(logs, excess(logs), 0.5), anchor, damping)
        change = greatest(maxima(*map(jnp.abs, trees.subtract(new, logs))))
        uneven = change > jnp.where(count == 0, math.log(UNEVEN) / 2, math.log(EVEN))
        return trees.select(uneven, new, logs), anchor, count + 1, uneven

    start = [jnp.zeros(likes[kind][name].shape, form.dtype) for (kind, name), *_ in families]
    first = start, start, jnp.array(0), jnp.array(True)
    logs = lax.while_loop(lambda state: state[3] & (state[2] < passes), improve, first)[0]
    return spread(
        [_exact(form, own, jnp.exp(log)) for own, log in zip(families, logs, strict=True)]
    )


def _log_lengths(groups: list[list[Array]], likes: list[Array]) -> list[Array]:
    """For each group the centred log of its lengths, as a mean over the matrices with an entry."""
    tops = maxima(groups)[0]
    squares = jax.tree.map(lambda length, top: safe_divide(length, top) ** 2, groups, tops)
    present = jax.tree.map(lambda own: own > 0, squares)
    shares = jax.tree.map(
        lambda own, count, total: safe_divide(own * count, total),
        squares,
        *sums(present, squares),
    )
    totals = [sum(own, jnp.zeros_like(like)) for own, like in zip(shares, likes, strict=True)]
    seen = [(total > 0) & jnp.isfinite(total) for total in totals]
    logs = [
        jnp.log(jnp.where(mask, safe_divide(total, sum(own)), 1)) / 2
        for mask, total, own in zip(seen, totals, present, strict=True)
    ]
    return jax.tree.map(
        lambda log, mask, total, count: jnp.where(mask, log - total / jnp.maximum(count, 1), 0),
        logs,
        seen,
        *sums(logs, seen),
    )
