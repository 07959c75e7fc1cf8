"""Solve random problems in random units, and check every verdict against CVXPY.

python -m benchmarks.false_claims [--count 2000] [NAME ...]

Compiling takes most of the time, so the structures take turns in float32 and float64.
"""

import argparse

import jax
import numpy as np

import jaxsplit as js

from .claims.problems import STRUCTURES, Instance, Units, Verdict
from .claims.terms import Draw


def trial(name: str, seed: int, dtype: type) -> Verdict:
    rng = np.random.default_rng([seed, 1])
    flavour = Draw.FLAVOURS[seed % len(Draw.FLAVOURS)]
    size, slope = rng.uniform(-8, 8, 2).round()
    units = Units(size, np.clip(size + slope, size / 2 - 8, size / 2 + 8), rng.choice([0, 4]))
    verdict = Instance(name, seed, flavour).judge(units, dtype)
    if verdict.false or not verdict.solved:
        label = "FALSE" if verdict.false else "open"
        numbers = ", ".join(f"{value:g}" for value in units)
        print(
            f"  {label}: {name}, seed {seed}, {flavour}, {dtype.__name__}, units ({numbers}): "
            f"{verdict.status.name}, CVXPY {verdict.truth}, error {verdict.error:.1e}"
        )
    return verdict


def summary(name: str, verdicts: list[Verdict]) -> str:
    errors = np.array([v.error for v in verdicts if v.status == js.Status.converged])
    counts = (sum(v.status.name == kind for v in verdicts) for kind in ("infeasible", "unbounded"))
    cells = [
        name,
        len(verdicts),
        f"{np.mean([v.solved for v in verdicts]):.1%}",
        len(errors),
        np.sum(errors <= 1e-4),
        *counts,
        f"{np.median([v.steps for v in verdicts]):.0f}",
        sum(v.false for v in verdicts),
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of: {', '.join(STRUCTURES)}")
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--swap", action="store_true", help="use each problem's other precision")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_disable_most_optimizations", True)  # The problems are tiny.
    names = options.names or list(STRUCTURES)
    seeds = range(options.seed, options.seed + -(-options.count // len(names)))
    counts = "converged | within 1e-4 | infeasible | unbounded"
    print(f"| problem | runs | solved | {counts} | median steps | false |")
    print("|---" * 9 + "|")
    everything = []
    for name in names:
        dtype = (np.float32, np.float64)[(list(STRUCTURES).index(name) + options.swap) % 2]
        verdicts = [trial(name, seed, dtype) for seed in seeds]
        print(summary(f"{name}, {dtype.__name__}", verdicts), flush=True)
        everything += verdicts
    print(summary("all", everything))
    raise SystemExit(any(verdict.false for verdict in everything))


if __name__ == "__main__":
    main()
