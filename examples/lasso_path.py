"""Draw the lasso path of the diabetes data, and count the steps that warm starts save.

python examples/lasso_path.py [--output picture.png]
"""

import argparse
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from jax import lax
from sklearn.datasets import load_diabetes

import jaxsplit as js


def main(argv: list[str] | None = None) -> dict[str, int]:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("out/lasso_path.png"))
    parser.add_argument("--quick", action="store_true", help="fewer weights")
    options = parser.parse_args(argv)

    diabetes = load_diabetes()
    A, b = diabetes.data, diabetes.target - diabetes.target.mean()
    lams = np.abs(A.T @ b).max() * np.geomspace(1, 1e-3, 100 if options.quick else 200)
    lasso = partial(js.models.lasso, A, b)
    warm = js.path(lasso, lams)
    cold = lax.map(lasso, lams, batch_size=50)  # Fifty at a time are in memory.

    steps = {"warm": int(warm.steps.sum()), "cold": int(cold.steps.sum())}
    print(f"{len(lams)} weights: {steps['warm']} steps along the path, {steps['cold']} cold")
    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    axes.semilogx(lams, warm.x, label=diabetes.feature_names)
    axes.set(xlabel="lam", ylabel="coefficient")
    figure.legend(loc="outside right center")
    options.output.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.output, dpi=90)
    plt.close(figure)
    print(f"wrote {options.output}")
    return steps


if __name__ == "__main__":
    main()
