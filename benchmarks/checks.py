"""A command line that runs some named checks in float64."""

import argparse
from collections.abc import Callable, Mapping

import jax

Figures = dict[str, float]


def run_checks(description: str, checks: Mapping[str, Callable[[], Figures | None]]) -> None:
    """Run those that the user names, or all, and print the figures of each that returns some."""
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("checks", nargs="*", help=f"any of {', '.join(checks)}; by default all")
    names = parser.parse_args().checks or list(checks)
    if unknown := set(names) - set(checks):
        parser.error(f"unknown checks {sorted(unknown)}; choose from {', '.join(checks)}")
    jax.config.update("jax_enable_x64", True)
    for name in names:
        if figures := checks[name]():
            listed = ", ".join(f"{label} {value:.7g}" for label, value in figures.items())
            print(f"{name}: {listed}", flush=True)
