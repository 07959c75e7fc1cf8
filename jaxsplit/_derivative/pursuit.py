"""The implicit rule for a sparse solution of a wide system, as in basis pursuit.

For g(x) + h(u) subject to A x + a·u = b, write x = prox_g(v) and u = prox_h(w), so that w gives the
multiplier. With D and J the Jacobians of those maps, the scaled KKT conditions have the derivative

    I − D    −Cᵀ(I − J)
    C D       J

in v and w, where C holds the active columns of A. Made orthonormal, those leave CGLS a few steps.
The general rule takes hundreds, since it projects with all the columns.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core import trees
from .._core.arrays import eps
from .._core.products import adjoint_matmul, matmul, norm, safe_divide
from .._linalg.decompositions import eigenpairs
from .._linalg.krylov import Map
from .._problem.form import StandardForm, Values
from ..operators._elementwise import Scalar
from ..operators._matrix import Matrix
from .linear import Limits, least_squares


class Pursuit(NamedTuple):
    """The names of x, of the constraint, and of u. With no such block, u is zero."""

    kept: str
    row: str
    slack: str | None

    @classmethod
    def find(cls, form: StandardForm) -> "Pursuit | None":
        """The problem as a pursuit, if it is one."""
        likes = [*form.blocks.values(), *form.constraints.values()]
        if len(form.constraints) != 1 or any(v.dtype.kind == "c" or v.ndim != 1 for v in likes):
            return None
        (row,) = form.constraints
        slack = next((i for i in form.blocks if type(form.operators[i][row]) is Scalar), None)
        rest = [i for i in form.blocks if i != slack]
        if len(rest) != 1 or not (slack is None or form.functions[slack].exact_prox):
            return None
        g, A = form.functions[rest[0]], form.operators[rest[0]][row]
        wide = isinstance(A, Matrix) and len(A.matrix) < A.matrix.shape[1]
        return cls(rest[0], row, slack) if wide and g.separable and not g.smooth else None


def move_on_active_columns(
    pursuit: Pursuit,
    rebuild: Callable[[Any], StandardForm],
    numbers: Any,
    tangent: Any,
    solution: tuple[Values, Values],
    limits: Limits,
) -> tuple[Values, Values]:
    """The tangents of the blocks and of the multiplier, from that of the numbers."""
    (kept, row, slack), form = pursuit, rebuild(numbers)
    held, x, y = trees.stop_gradient(form), solution[0][kept], solution[1][row]
    u = 0 * y if slack is None else solution[0][slack]

    def operator(form: StandardForm, block: str) -> Any:
        return form.operators[block][row]

    def factor(form: StandardForm) -> Array:
        return jnp.ones((), form.dtype) if slack is None else operator(form, slack).values

    # At this penalty a ball's Jacobian is ½, whatever its radius.
    a, bound = jnp.abs(factor(held)), held.norms[kept][row]
    penalty = lax.stop_gradient(safe_divide(norm(y), a * norm(u)))
    penalty = jnp.where(penalty > 0, penalty, held.natural_penalties()[0])
    gain, root = jnp.where(bound > 0, bound, 1), jnp.sqrt(penalty)
    x_unit, u_unit = 1 / (root * gain), 1 / (root * a)
    v, w = x - x_unit**2 * form.adjoint(kept, {row: y}), u - u_unit**2 * factor(form) * y

    at = lax.stop_gradient(v)
    slopes = jax.jvp(lambda v: held.functions[kept].prox(v, x_unit**2), (at,), (1 + 0 * at,))[1]
    active = slopes != 0
    even = _preconditioner(jnp.where(active[None], operator(held, kept).matrix / gain, 0), slopes)

    def conditions(change: Array, numbers: Any) -> tuple[Array, tuple[Values, Values]]:
        moved, (dv, dw) = rebuild(numbers), jnp.split(change, [len(x)])
        own_v, own_w = v + x_unit * even(dv), w + u_unit * dw
        blocks = {kept: moved.functions[kept].prox(own_v, x_unit**2)}
        if slack is not None:
            blocks[slack] = moved.functions[slack].prox(own_w, u_unit**2)
        dual = {row: (blocks.get(slack or "", 0) - own_w) / u_unit**2 / factor(moved)}
        # Off the active set v moves nothing, so its equations are left out.
        gradient = (own_v - blocks[kept]) / x_unit + x_unit * moved.adjoint(kept, dual)
        parts = even(jnp.where(active, gradient, 0)), root * moved.residual(blocks)[row]
        return jnp.concatenate(parts), (blocks, dual)

    zero = jnp.zeros(len(x) + len(y), form.dtype)
    _, by_point = jax.linearize(lambda change: conditions(change, numbers), zero)
    rhs, direct = jax.jvp(lambda numbers: conditions(zero, numbers), (numbers,), (tangent,))[1]
    change = least_squares(lambda change: by_point(change)[0], rhs, limits)
    return trees.subtract(direct, by_point(change)[1])


def _preconditioner(C: Array, slopes: Array) -> Map:
    """About (CᵀC + I − D)^(−½) on the row space of C, and the identity beside it; for ‖C‖ ≤ 1."""
    values, vectors = eigenpairs(matmul(C, C.T))
    flat = safe_divide(jnp.sum(slopes * (1 - slopes)), jnp.sum(slopes))
    # The Gram matrix blurs smaller values. CGLS finds those by itself.
    clear = values > 16 * eps(C.dtype) * values[0]
    values = jnp.where(clear, values, 1)
    gains = jnp.where(clear, (lax.rsqrt(jnp.minimum(values + flat, 1)) - 1) / values, 0)
    rows = adjoint_matmul(vectors * jnp.sqrt(gains)[None], C)
    return lambda z: z + adjoint_matmul(rows, matmul(rows, z))
