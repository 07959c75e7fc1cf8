"""What `print(problem)` shows: blocks, constraints and the default solver's groups."""

import dataclasses
from typing import Any

import equinox as eqx
import numpy as np

from .._core.arrays import is_traced
from .._core.parameters import Parameterised
from .._problem.lowering import settle
from .._problem.statement import ONLY, AnyProblem, Composite, Printable
from ..operators import Product, Scalar
from ..solvers._choice import explain_choice
from .pinning import pin, unpin
from .planning import plan
from .settings import read_tolerance
from .trial import first_try


@Printable._printed_by
def describe(problem: AnyProblem) -> str:
    """The problem as text. Nothing is compiled or solved."""
    if isinstance(problem, Composite):
        blocks = [(name, problem.shape, getattr(problem, name), None) for name in "fg"]
        constraints = ["f - g = 0"]
    else:
        stated = [(name, shape, problem.blocks[name]) for name, shape in problem._block_shapes]
        blocks = [(name, shape, block.f, block.within) for name, shape, block in stated]
        constraints = []
        for row, _ in problem._constraint_shapes:
            terms = [_term(b._operators[row], i) for i, _, b in stated if row in b._operators]
            left = " ".join(terms).removeprefix("+ ")
            label = "" if row == ONLY else f"{row}: "
            constraints.append(f"{label}{left} = {_show(problem._targets[row])}")
    width = max(len(f"{name} {shape}") for name, shape, *_ in blocks)
    sections = {
        "Blocks": [
            f"{f'{name} {shape}':{width}}  {_show(f)}"
            + ("" if within is None else f" within {_show(within)}")
            for name, shape, f, within in blocks
        ],
        "Constraints": constraints,
        "Groups of the default solver": _groups(problem),
        "Variables": problem._view.notes(),
    }
    return "\n".join(
        "\n  ".join([f"{title}:", *lines]) for title, lines in sections.items() if lines
    )


def _groups(problem: AnyProblem) -> list[str]:
    problem, dtype = settle(problem)

    def explain(problem: AnyProblem) -> list[str]:
        presolved, solver = plan(unpin(problem), None, read_tolerance(None, 0, dtype))
        return explain_choice(presolved.form, solver)

    trial = ["WorkingSet updates one column at a time; if the graph proves dense:"]
    return trial * bool(first_try(problem, dtype)) + eqx.filter_eval_shape(
        explain, pin(problem, None)
    )


def _term(A: Any, block: str) -> str:
    """A block's part in a constraint, with its sign in front."""
    factors: list[Any] = list(A.operators) if isinstance(A, Product) else [A]
    scalar = _show(factors.pop(0).values) if isinstance(factors[0], Scalar) else "1"
    size = scalar.removeprefix("-")
    words = [*([] if size == "1" else [size]), *map(_show, factors), block]
    return f"{'+' if size == scalar else '-'} {' '.join(words)}"


def _show(part: Any) -> str:
    """A function or an operator with its numbers: a scalar by value, an array by shape."""
    if isinstance(part, tuple):
        return ", ".join(filter(None, map(_show, part)))
    if isinstance(part, Parameterised):
        fields = [f for f in dataclasses.fields(part) if f.repr and not f.metadata.get("static")]
        inside = _show(tuple(getattr(part, field.name) for field in fields))
        return type(part).__name__ + (f"({inside})" if inside else "")
    if not eqx.is_array(part):
        return ""
    if part.ndim:
        return f"[{'×'.join(map(str, part.shape))}]"
    return "traced" if is_traced(part) else f"{np.asarray(part).item() + 0:.6g}"
