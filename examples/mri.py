"""Reconstruct a magnetic resonance image from 30% of its k-space.

python examples/mri.py [.npz with `kspace` and `mask`, or with `image`] [--output picture.png]
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from skimage import data, transform

import jaxsplit as js


def scan(image: np.ndarray, deviation: float) -> tuple[np.ndarray, np.ndarray]:
    """Noisy k-space, and a mask that is densest at the low frequencies."""
    rng = np.random.default_rng(0)
    rows, columns = (np.linspace(-1, 1, n) for n in image.shape)
    odds = rng.random(image.shape) * (0.02 + rows[:, None] ** 2 + columns**2) ** 1.5
    noise = deviation * (rng.normal(size=image.shape) + 1j * rng.normal(size=image.shape)) / 2**0.5
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))
    return kspace + noise, odds <= np.quantile(odds, 0.3)


def main(argv: list[str] | None = None) -> js.Solution:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", nargs="?", type=Path, help="by default, the Shepp-Logan phantom")
    parser.add_argument("--output", type=Path, default=Path("out/mri.png"))
    parser.add_argument("--noise", type=float, default=0.01, help="its deviation, over the peak")
    parser.add_argument("--alpha", type=float, default=0.5, help="the weight of the wavelets")
    parser.add_argument("--quick", action="store_true", help="a tiny phantom")
    options = parser.parse_args(argv)
    if options.file is None:
        size = 16 if options.quick else 256
        given = {"image": transform.resize(data.shepp_logan_phantom(), (size, size))}
    elif options.file.is_file() and options.file.suffix == ".npz":
        given = dict(np.load(options.file))
    else:
        parser.error(f"{options.file} is not an .npz file")
    if "image" in given:
        truth = given["image"] / np.abs(given["image"]).max()
        kspace, mask = scan(truth, options.noise)
    elif {"kspace", "mask"} <= given.keys():
        truth, kspace, mask = None, given["kspace"], given["mask"]
    else:
        parser.error(f"{options.file} must hold `kspace` and `mask`, or `image`")

    measured = np.where(mask, kspace, 0)
    zero_filled = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(measured), norm="ortho"))
    peak = np.abs(zero_filled).max() if truth is None else 1.0
    solution = js.models.mri(kspace, mask, options.alpha, options.noise * peak * mask.sum() ** 0.5)

    figure, row = plt.subplots(1, 3, figsize=(7.5, 2.8), layout="constrained")
    row[0].imshow(mask, cmap="gray")
    row[0].set(title=f"{mask.mean():.0%} of k-space", xticks=[], yticks=[])
    images = {"zero filling": zero_filled, "mri": np.asarray(solution.x)}
    for axes, (title, image) in zip(row[1:], images.items(), strict=True):
        if truth is not None:
            title += f", {-10 * np.log10(np.mean(np.abs(image - truth) ** 2)):.1f} dB"
            print(title)
        axes.imshow(np.abs(image), cmap="gray", vmin=0, vmax=0.6 * peak)
        axes.set(title=title, xticks=[], yticks=[])
    options.output.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.output, dpi=90)
    plt.close(figure)
    print(f"{solution.steps} steps; wrote {options.output}")
    return solution


if __name__ == "__main__":
    main()
