"""Seeded random problems composed from the catalogue, solved by `js.minimize` and by CVXPY.

    python -m benchmarks.random_models [--structures 40] [--draws 5]

Compiling takes far longer than solving, so each structure is solved for several draws of its data.
Every problem is written twice, by code that shares only the numbers.
"""

import argparse
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import jax
import numpy as np
import scipy.fft
import scipy.sparse

import jaxsplit as js

F, O = js.functions, js.operators
TOLERANCE = 1e-5
SHAPES = {"x": (6,), "y": (6,), "X": (3, 3)}
Random = np.random.Generator


class Twice(NamedTuple):
    """One formula, for jaxsplit and for CVXPY."""

    ours: Callable[[Any], Any]
    theirs: Callable[[Any], Any]


def _alike(formula: Callable[[Any], Any]) -> Twice:
    return Twice(formula, formula)


def vector_maps(rng: Random) -> dict[str, Twice]:
    """Linear maps from the variables, by name, to a vector."""
    A, wide, B = rng.normal(size=(8, 6)), rng.normal(size=(4, 6)), rng.normal(size=(5, 9))
    d, c = rng.uniform(0.5, 2, 6) * rng.choice([-1, 1], 6), rng.uniform(0.5, 2)
    sparse = scipy.sparse.diags_array([d, d[1:]], offsets=[0, 1]).tocsr()
    cosines = scipy.fft.dct(np.eye(6), axis=0, norm="ortho")
    return {
        "x": _alike(lambda v: v["x"]),
        "y": _alike(lambda v: v["y"]),
        "-c x": _alike(lambda v: -c * v["x"]),
        "d * x": Twice(lambda v: d * v["x"], lambda v: cp.multiply(d, v["x"])),
        "A @ x": _alike(lambda v: A @ v["x"]),
        "y @ wide": _alike(lambda v: v["y"] @ wide.T),
        "sparse @ x": _alike(lambda v: sparse @ v["x"]),
        "DCT x": Twice(lambda v: O.DCT(6) @ v["x"], lambda v: cosines @ v["x"]),
        "x[1:] - x[:-1]": _alike(lambda v: v["x"][1:] - v["x"][:-1]),
        "x[::2]": _alike(lambda v: v["x"][::2]),
        "x - y": _alike(lambda v: v["x"] - v["y"]),
        "A @ (x + c y)": _alike(lambda v: A @ (v["x"] + c * v["y"])),
        "x + y[0]": _alike(lambda v: v["x"] + v["y"][0]),
        "X.sum(0)": Twice(lambda v: v["X"].sum(0), lambda v: cp.sum(v["X"], axis=0)),
        "B @ X.ravel()": Twice(lambda v: B @ v["X"].ravel(), lambda v: B @ cp.vec(v["X"], "C")),
    }


def matrix_maps(rng: Random) -> dict[str, Twice]:
    """Linear maps from the variables to a matrix."""
    A, B = rng.normal(size=(4, 3)), rng.normal(size=(3, 2))
    return {
        "X": _alike(lambda v: v["X"]),
        "X.T": _alike(lambda v: v["X"].T),
        "A @ X": _alike(lambda v: A @ v["X"]),
        "X @ B": _alike(lambda v: v["X"] @ B),
        "x.reshape - X[:2]": Twice(
            lambda v: v["x"].reshape(2, 3) - v["X"][:2],
            lambda v: cp.reshape(v["x"], (2, 3), "C") - v["X"][:2],
        ),
    }


def penalties(rng: Random, shape: tuple[int, ...]) -> dict[str, Twice]:
    """Functions that are finite everywhere and bounded below."""
    w, labels = rng.uniform(0.5, 1.5, shape), rng.choice([-1.0, 1.0], shape)
    if len(shape) == 2:
        return {
            "NuclearNorm": Twice(F.NuclearNorm(), cp.normNuc),
            "SpectralNorm": Twice(F.SpectralNorm(), cp.sigma_max),
            "GroupNorm": Twice(F.GroupNorm(), lambda e: cp.sum(cp.norm(e, 2, axis=0))),
        }
    return {
        "L1Norm": Twice(F.L1Norm(w), lambda e: w @ cp.abs(e)),
        "L2Norm": Twice(F.L2Norm(), cp.norm2),
        "LInfNorm": Twice(F.LInfNorm(), cp.norm_inf),
        "SquaredNorm": Twice(F.SquaredNorm(w), lambda e: w @ cp.square(e) / 2),
        "ElasticNet": Twice(F.ElasticNet(1, 2), lambda e: cp.norm1(e) + cp.sum_squares(e)),
        "Huber": Twice(F.Huber(1, 0.5), lambda e: cp.sum(cp.huber(e, 0.5)) / 2),
        "Hinge": Twice(F.Hinge(labels), lambda e: cp.sum(cp.pos(1 - cp.multiply(labels, e)))),
        "Logistic": Twice(
            F.Logistic(labels), lambda e: cp.sum(cp.logistic(-cp.multiply(labels, e)))
        ),
    }


def constraints(rng: Random, inside: np.ndarray) -> dict[str, Twice]:
    """Constraints on an expression that hold where it equals `inside`."""
    low, high = (inside + sign * rng.uniform(0.05, 0.5, inside.shape) for sign in (-1, 1))
    if inside.ndim == 2:
        radius = 1.1 * np.linalg.norm(inside, "nuc")
        return {
            "NuclearBall": Twice(F.NuclearBall(radius), lambda e: [cp.normNuc(e) <= radius]),
            ">=": Twice(lambda e: e >= low, lambda e: [e >= low]),
        }
    one, two = (1.1 * np.linalg.norm(inside, order) for order in (1, 2))
    total, apex = np.sum(inside - low), inside - np.eye(len(inside))[0]
    return {
        "==": Twice(lambda e: e[:2] == inside[:2], lambda e: [e[:2] == inside[:2]]),
        "<=": Twice(lambda e: e <= high, lambda e: [e <= high]),
        ">=": Twice(lambda e: e >= low, lambda e: [e >= low]),
        "Box": Twice(F.Box(low, high), lambda e: [e >= low, e <= high]),
        "L1Ball": Twice(F.L1Ball(one), lambda e: [cp.norm1(e) <= one]),
        "L2Ball": Twice(F.L2Ball(two), lambda e: [cp.norm2(e) <= two]),
        "Simplex": Twice(
            lambda e: F.Simplex(total)(e - low), lambda e: [e >= low, cp.sum(e - low) == total]
        ),
        "SecondOrderCone": Twice(
            lambda e: F.SecondOrderCone()(e - apex),
            lambda e: [cp.norm2((e - apex)[1:]) <= (e - apex)[0]],
        ),
    }


class RandomProblem(NamedTuple):
    """A feasible problem with a lower bound, in both languages."""

    text: str
    objective: Any
    subject_to: list[Any]
    reference: cp.Problem


def random_problem(structure: int, draw: int = 0) -> RandomProblem:
    """`structure` seeds the choice of functions and maps, and `draw` their numbers."""
    choices, rng = np.random.default_rng(structure), np.random.default_rng([structure, draw, 1])
    ours = {name: js.Variable(name, shape) for name, shape in SHAPES.items()}
    theirs = {name: cp.Variable(shape, name=name) for name, shape in SHAPES.items()}
    for variable in theirs.values():
        variable.value = 0.5 * rng.normal(size=variable.shape)

    def pick(options: dict[str, Twice]) -> tuple[str, Twice]:
        return list(options.items())[choices.integers(len(options))]

    def argument() -> tuple[str, Any, Any]:
        options = matrix_maps(rng) if choices.random() < 0.2 else vector_maps(rng)
        # Many are a bare variable, so that terms often meet on one block.
        name, A = pick(options if choices.random() < 0.6 else dict([next(iter(options.items()))]))
        return name, A.ours(ours), A.theirs(theirs)

    texts, objective, cost, subject_to, conditions = [], 0, 0, [], []
    for count in range(choices.integers(2, 4)):
        where, left, right = argument()
        name, f = pick(penalties(rng, left.shape))
        weight = rng.uniform(0.3, 2)
        if count == 0 or choices.random() < 0.5:
            shift, where = 2 * rng.normal(size=left.shape), f"{where} - b"
            left, right = left - shift, right - shift
        objective, cost = objective + weight * f.ours(left), cost + weight * f.theirs(right)
        texts.append(f"{name}({where})")
    if choices.random() < 0.4:
        c = rng.normal(size=6)
        objective += c @ ours["x"] + F.SquaredNorm(0.5)(ours["x"])
        cost += c @ theirs["x"] + cp.sum_squares(theirs["x"]) / 4
        texts.append("c @ x + SquaredNorm(x)")
    text = " + ".join(texts)
    for _ in range(choices.integers(0, 3)):
        where, left, right = argument()
        name, rule = pick(constraints(rng, right.value))
        subject_to.append(rule.ours(left))
        conditions += rule.theirs(right)
        text += f"; {where} {name}"
    return RandomProblem(text, objective, subject_to, cp.Problem(cp.Minimize(cost), conditions))


def disagreement(solution: js.Solution, reference: cp.Problem) -> float:
    """The worst of the error in the objective, as returned and as CVXPY evaluates it at the
    returned point, and of the violations of the constraints; relative to at least one."""
    best = reference.solve(cp.CLARABEL)
    for variable in reference.variables():
        variable.value = np.asarray(solution.x[variable.name()])
    values = [float(solution.objective), reference.objective.value]
    errors = [abs(value - best) / max(1, abs(best)) for value in values]
    return float(np.max([*errors, *(np.max(c.violation()) for c in reference.constraints)]))


def check(structure: int, draw: int) -> tuple[str, js.Solution, float]:
    """Solve one problem both ways."""
    text, objective, subject_to, reference = random_problem(structure, draw)
    solution = js.minimize(objective, subject_to, rtol=1e-7, max_steps=50_000, throw=False)
    return text, solution, disagreement(solution, reference)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--structures", type=int, default=40)
    parser.add_argument("--draws", type=int, default=5)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_disable_most_optimizations", True)
    errors, steps, passed = [], [], 0
    for structure in range(arguments.structures):
        texts, solutions, found = zip(
            *(check(structure, draw) for draw in range(arguments.draws)), strict=True
        )
        counts = [int(solution.steps) for solution in solutions]
        good = sum(
            bool(s.converged) and e <= TOLERANCE for s, e in zip(solutions, found, strict=True)
        )
        errors, steps, passed = [*errors, *found], [*steps, *counts], passed + good
        print(
            f"{structure:3} {good}/{len(found)} {max(found):.0e} {max(counts):6}  {texts[0]}",
            flush=True,
        )
    print(
        f"{passed} of {len(errors)} converged and agree to {TOLERANCE:g}; worst {max(errors):.1e}; "
        f"steps: median {np.median(steps):.0f}, most {max(steps)}"
    )
    sys.exit(passed < len(errors))


if __name__ == "__main__":
    main()
