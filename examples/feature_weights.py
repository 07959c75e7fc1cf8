"""Tune one lasso weight for each feature by gradient, where no grid could be searched.

The task is to predict a pixel of a handwritten digit from the others, with few samples to fit on.

python examples/feature_weights.py [--output picture.png]
"""

import argparse
from functools import partial
from pathlib import Path

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from jax import Array
from sklearn.datasets import load_digits

import jaxsplit as js

PIXEL = 36
TRAINING, VALIDATION = 100, 400


def draw(losses: Array, weights: Array, path: Path) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    left.plot(losses)
    left.set(xlabel="step", ylabel="validation error")
    shown = right.imshow(np.insert(np.log10(weights), PIXEL, np.nan).reshape(8, 8))
    right.set(xticks=[], yticks=[], title="log₁₀ of each pixel's weight")
    figure.colorbar(shown)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
    plt.close(figure)


def main(argv: list[str] | None = None) -> dict[str, float]:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("out/feature_weights.png"))
    parser.add_argument("--quick", action="store_true", help="fewer steps")
    options = parser.parse_args(argv)

    pixels = np.random.default_rng(0).permutation(np.float32(load_digits().data / 16))
    pixels -= pixels[:TRAINING].mean(0)
    train, validation, test = (
        (np.delete(part, PIXEL, axis=1), part[:, PIXEL])
        for part in np.split(pixels, [TRAINING, TRAINING + VALIDATION])
    )
    lasso = partial(js.models.lasso, *train)

    def error(x: Array, part: tuple[np.ndarray, np.ndarray]) -> Array:
        return jnp.mean((x @ part[0].T - part[1]) ** 2, axis=-1)

    grid = np.geomspace(5, 0.02, 50, dtype=np.float32)
    searched = js.path(lasso, grid).x
    best = np.argmin(error(searched, validation))
    tuned = js.tune(
        lasso,
        np.full(63, grid[best]),
        lambda solution: error(solution.x, validation),
        steps=15 if options.quick else 60,
    )

    errors = {
        "grid": float(error(searched[best], test)),
        "tuned": float(error(tuned.solution.x, test)),
    }
    print(f"mean squared error on {len(test[1])} held-out digits")
    print(f"  one weight, from a grid of {len(grid)}  {errors['grid']:.4f}")
    print(f"  63 weights, by gradient        {errors['tuned']:.4f}")
    draw(tuned.losses, tuned.weights, options.output)
    print(f"wrote {options.output}")
    return errors


if __name__ == "__main__":
    main()
