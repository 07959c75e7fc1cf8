"""Structures of problems, random instances of them, and the check of a solution."""

import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import jax
import numpy as np
import scipy.sparse

import jaxsplit as js

from . import terms as T

F, S = js.functions, js.solvers
WRONG = 1e-3
"""A claim of convergence is false if the objective or a constraint is off by this share."""


class Structure(NamedTuple):
    """Blocks as (term, size, operators), with one letter for each constraint: M is a dense
    matrix, S a sparse one, I minus the identity, and a dot nothing. No rows means a Composite."""

    rows: tuple[int, ...]
    blocks: tuple[tuple[Any, int, str], ...]
    solver: Any = None


def _composite(f: Any, g: Any, n: int, solver: Any = None) -> Structure:
    return Structure((), ((f, n, ""), (g, n, "")), solver)


_LP, _QP = T.within(T.linear, T.nonnegative), T.within(T.quadratic, T.box)
_NUCLEAR, _GROUPS = (
    T.norm(F.NuclearNorm, cp.normNuc, 4, 3),
    T.norm(F.GroupNorm, lambda X: cp.sum(cp.norm(X, axis=0)), 3, 4),
)
STRUCTURES = {
    "linear program": Structure((5,), ((_LP, 12, "M"),)),
    "tiny linear program": Structure((1,), ((_LP, 2, "M"),)),
    "boxed linear program": Structure((5,), ((T.within(T.linear, T.box), 12, "M"),)),
    "inequalities": Structure((12,), ((T.linear, 5, "M"), (T.box, 12, "I"))),
    "quadratic program": Structure((4,), ((_QP, 10, "M"),)),
    "bounded quadratic": _composite(T.quadratic, T.box, 8),
    "lasso": _composite(T.least_squares, T.l1, 10),
    "scalar lasso": _composite(T.least_squares, T.l1, 1),
    "nonnegative least squares": _composite(T.least_squares, T.nonnegative, 10),
    "least squares on a simplex": _composite(T.least_squares, T.simplex, 8),
    "basis pursuit": Structure((6,), ((T.l1, 14, "M"),)),
    "sparse basis pursuit": Structure((6,), ((T.l1, 14, "S"),)),
    "noisy basis pursuit": Structure((6,), ((T.l1, 14, "M"), (T.ball(F.L2Ball, 2), 6, "I"))),
    "least deviations": Structure((12,), ((T.free, 4, "M"), (T.l1, 12, "I"))),
    "robust regression": Structure((12,), ((T.within(T.l1, T.box), 6, "M"), (T.huber, 12, "I"))),
    "support vectors": Structure((14,), ((T.square, 5, "M"), (T.hinge, 14, "I"))),
    "sparse logistic": Structure((14,), ((T.l1, 5, "M"), (T.logistic, 14, "I"))),
    "minimax": Structure(
        (10,), ((T.ball(F.L1Ball, 1), 5, "M"), (T.norm(F.LInfNorm, cp.norm_inf), 10, "I"))
    ),
    "cone program": Structure((3,), ((T.within(T.linear, T.cone), 7, "M"),)),
    "feasibility": Structure((6,), ((T.box, 8, "M"),)),
    "group pursuit": Structure((7,), ((_GROUPS, 12, "M"),)),
    "three blocks": Structure((12,), ((_NUCLEAR, 12, "I"), (T.l1, 12, "I"), (T.square, 3, "M"))),
    "two constraints": Structure(
        (3, 6), ((T.within(T.square, T.nonnegative), 8, "MM"), (T.l1, 6, ".I"))
    ),
    "two parts": Structure((3, 4), ((_LP, 7, "M."), (T.l1, 9, ".M"))),
    "lasso by FISTA": _composite(T.least_squares, T.l1, 10, S.FISTA()),
    "projection by LADMPSAP": Structure((4,), ((T.square, 6, "M"), (T.box, 4, "I")), S.LADMPSAP()),
    "linear program by LinearizedALM": Structure((3,), ((_LP, 7, "M"),), S.LinearizedALM()),
    "regression by ADMM": Structure((12,), ((T.square, 4, "M"), (T.l1, 12, "I")), S.ADMM()),
}


class Units(NamedTuple):
    """Decimal exponents: of the unknowns, of the objective, and of the spread between lines."""

    size: float = 0
    cost: float = 0
    spread: float = 0


class Verdict(NamedTuple):
    """`truth` is CVXPY's status, and `error` the larger of the objective's and the violation."""

    status: js.Status
    steps: int
    truth: str
    error: float

    @property
    def false(self) -> bool:
        if self.status == js.Status.converged:
            return self.truth != "unknown" and not self.error <= WRONG
        # A problem that is infeasible has no minimum either, whichever is found first.
        allowed = {"infeasible": ["infeasible"], "unbounded": ["unbounded", "infeasible"]}
        if self.status.name in allowed:
            return self.truth not in [*allowed[self.status.name], "unknown"]
        return self.status == js.Status.invalid_input

    @property
    def solved(self) -> bool:
        return self.status <= js.Status.unbounded and self.status != js.Status.max_steps


class Instance:
    """A random problem in plain units."""

    def __init__(self, name: str, seed: int, flavour: str = "plain") -> None:
        self.structure, self.seed, draw = STRUCTURES[name], seed, T.Draw(seed, flavour)
        rows, blocks, _ = self.structure
        self.terms = [term(draw, n) for term, n, _ in blocks]
        self.links = {
            (i, c): -np.eye(n)
            if kind == "I"
            else draw.matrix(rows[c], n) * _pattern(kind, rows[c], n)
            for i, (_, n, kinds) in enumerate(blocks)
            for c, kind in enumerate(kinds)
            if kind != "."
        }
        self.b = self._images([term.point for term in self.terms])
        if flavour in ("zero b", "any b"):
            self.b = [3 * draw.normal(m) * (flavour == "any b") for m in rows]
        self.x = [cp.Variable(n) for _, n, _ in blocks] if rows else [cp.Variable(blocks[0][1])] * 2
        costs, sets = zip(
            *(t.convex(x) for t, x in zip(self.terms, self.x, strict=True)), strict=True
        )
        equations = [image == b for image, b in zip(self._images(self.x), self.b, strict=True)]
        self.convex = cp.Problem(cp.Minimize(sum(costs)), sum(sets, equations))
        self.truth, self.optimum = self._reference()
        if flavour == "far" and self.truth != "optimal":  # The far bound would count.
            self.__init__(name, seed)

    def _images(self, x: list) -> list:
        count = len(self.structure.rows)
        return [sum(A @ x[i] for (i, c), A in self.links.items() if c == k) for k in range(count)]

    def _reference(self) -> tuple[str, float]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                value = self.convex.solve(cp.CLARABEL)
            except cp.SolverError:
                return "unknown", np.nan
        sure = self.convex.status in ("optimal", "infeasible", "unbounded")
        return self.convex.status if sure else "unknown", value

    def stated(self, units: Units, dtype: Any) -> tuple[Any, list[np.ndarray]]:
        """The problem in other units, and the unit of each block."""
        rows, blocks, _ = self.structure
        rng, t = np.random.default_rng(self.seed), 10.0**units.cost

        def unit(n: int, entrywise: bool) -> np.ndarray:
            return 10.0 ** (
                units.size + units.spread * rng.uniform(-0.5, 0.5, n if entrywise else ())
            )

        def cast(tree: Any) -> Any:
            return jax.tree.map(lambda a: np.asarray(a, dtype) if a.dtype.kind == "f" else a, tree)

        if not rows:
            u = unit(blocks[0][1], all(term.entrywise for term in self.terms))
            f, g = (term.stated(u, t)[0] for term in self.terms)
            return cast(js.Composite(f, g, blocks[0][1])), [u, u]
        tied = {i: kinds.index("I") for i, (_, _, kinds) in enumerate(blocks) if "I" in kinds}
        r = [
            unit(m, all(self.terms[i].entrywise for i in tied if tied[i] == c))
            for c, m in enumerate(rows)
        ]
        u = [
            r[tied[i]] if i in tied else unit(b[1], self.terms[i].entrywise)
            for i, b in enumerate(blocks)
        ]
        stated = {}
        for i, (_, n, kinds) in enumerate(blocks):
            maps = {
                c: np.reshape(r[c], (-1, 1)) * A / u[i]
                for (j, c), A in self.links.items()
                if j == i
            }
            f, region = self.terms[i].stated(u[i], t)
            maps = {str(c): _operator(kinds[c], A) for c, A in maps.items()}
            stated[f"x{i}"] = js.Block(f, maps, shape=n, within=region)
        return cast(js.Problem(stated, {str(c): r[c] * b for c, b in enumerate(self.b)})), u

    def judge(self, units: Units = Units(), dtype: Any = np.float64, **options: Any) -> Verdict:  # noqa: B008
        problem, u = self.stated(units, dtype)
        solution = js.solve(problem, self.structure.solver, throw=False, **options)
        blocks = jax.tree.leaves(solution.x)
        status, error = js.Status(int(solution.status)), np.nan
        if status == js.Status.converged:
            for variable, value, unit in zip(self.x, blocks, u, strict=False):
                variable.value = np.asarray(value, float) / unit
            size = max(1, *(np.abs(x.value).max() for x in self.x))
            error = max(
                [0, *(np.max(c.violation(), initial=0) / size for c in self.convex.constraints)]
            )
            if self.truth != "infeasible":
                gap = abs(self.convex.objective.value - self.optimum)
                error = max(error, gap / max(1, abs(self.optimum)) if np.isfinite(gap) else np.inf)
        return Verdict(status, int(solution.steps), self.truth, float(error))


def _pattern(kind: str, rows: int, columns: int) -> np.ndarray:
    return (np.arange(rows * columns).reshape(rows, columns) % 3 != 0) | (kind == "M")


def _operator(kind: str, A: np.ndarray) -> Any:
    if kind != "S":
        return -1 if kind == "I" else A
    kept = _pattern(kind, *A.shape)  # Stored zeros keep one program for all the data.
    return scipy.sparse.coo_array((A[kept], np.nonzero(kept)), A.shape)
