"""Classify handwritten digits through a sparse-coding layer whose dictionary is learned.

python examples/digits.py [--output picture.png]
"""

import argparse
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax
from jax import Array
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split

import jaxsplit as js

BATCH = 120


class Classifier(eqx.Module):
    coder: js.nn.SparseCoding
    head: eqx.nn.Linear

    def __call__(self, image: Array) -> tuple[Array, Array]:
        code = self.coder(image)
        return self.head(code), code


def loss(model: Classifier, images: Array, labels: Array) -> tuple[Array, Array]:
    logits, codes = jax.vmap(model)(images)
    return optax.softmax_cross_entropy_with_integer_labels(logits, labels).mean(), codes


def draw(before: Array, after: Array, path: Path) -> None:
    figure, grid = plt.subplots(2, figsize=(8, 1.8), layout="constrained")
    for axes, atoms, title in zip(grid, (before, after), ("first atoms", "learned"), strict=True):
        axes.imshow(np.hstack(list(np.asarray(atoms).T[:16].reshape(-1, 8, 8))), cmap="RdBu_r")
        axes.set(xticks=[], yticks=[], title=title)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
    plt.close(figure)


def main(argv: list[str] | None = None) -> dict[str, float]:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("out/digits.png"))
    parser.add_argument("--quick", action="store_true", help="fewer atoms and epochs")
    options = parser.parse_args(argv)
    atoms, epochs = (12, 6) if options.quick else (24, 30)

    images, labels = load_digits(return_X_y=True)
    train, test, train_labels, test_labels = train_test_split(
        np.float32(images / 16), labels, train_size=10 * BATCH, random_state=0, stratify=labels
    )
    train, test = train - train.mean(0), test - train.mean(0)
    coder = js.nn.SparseCoding(train[:atoms].T, 0.3, rtol=1e-3)
    model = Classifier(coder, eqx.nn.Linear(atoms, 10, dtype=jnp.float32, key=jax.random.key(0)))
    optimizer = optax.adam(optax.cosine_decay_schedule(0.05, 10 * epochs))
    state = optimizer.init(model)

    @eqx.filter_jit
    def step(model: Classifier, state: optax.OptState, images: Array, labels: Array) -> tuple:
        gradient, codes = eqx.filter_grad(loss, has_aux=True)(model, images, labels)
        updates, state = optimizer.update(gradient, state)
        return eqx.apply_updates(model, updates), state, codes

    def encode(images: np.ndarray) -> np.ndarray:
        """Through the training step, with its update dropped, so that nothing else compiles."""
        batches = np.resize(images, (-(-len(images) // BATCH), BATCH, 64))
        codes = [step(model, state, batch, train_labels[:BATCH])[2] for batch in batches]
        return np.concatenate(codes)[: len(images)]

    head = LogisticRegression(C=10, max_iter=2000).fit(encode(train), train_labels)
    accuracy = {"untrained": head.score(encode(test), test_labels)}
    rng = np.random.default_rng(0)
    for _ in range(epochs):
        for batch in rng.permutation(len(train)).reshape(-1, BATCH):
            model, state, _ = step(model, state, train[batch], train_labels[batch])
    codes = encode(test)
    guesses = np.argmax(codes @ np.asarray(model.head.weight).T + np.asarray(model.head.bias), 1)
    accuracy["trained"] = np.mean(guesses == test_labels)

    print(f"accuracy on {len(test)} held-out digits, with {atoms} atoms")
    print(f"  untrained dictionary, fitted head  {accuracy['untrained']:.1%}")
    print(f"  trained through the layer          {accuracy['trained']:.1%}")
    print(f"{np.mean(codes == 0):.0%} of the codes are exactly zero")
    draw(coder.atoms, model.coder.atoms, options.output)
    print(f"wrote {options.output}")
    return accuracy


if __name__ == "__main__":
    main()
