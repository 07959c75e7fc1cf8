"""Separate a video into its still background and its moving foreground, by robust PCA.

python examples/background.py [video file or .npz] [--output picture.png]
"""

import argparse
import itertools
import time
from pathlib import Path

import imageio
import matplotlib.pyplot as plt
import numpy as np
from skimage import color, data, transform, util

import jaxsplit as js


def make_clip(count: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Frames of a coin rolling over a photograph as the light changes, and their backgrounds."""
    scene = transform.resize(color.rgb2gray(data.coffee()), (size, size * 3 // 2))
    width = size // 5
    coin = transform.resize(data.coins()[16:74, 305:363], (width, width))
    disc = np.hypot(*(np.indices(coin.shape) - (width - 1) / 2)) < width / 2
    backgrounds = scene * (0.9 + 0.1 * np.sin(np.linspace(0, 6, count)))[:, None, None]
    frames = backgrounds.copy()
    for frame, t in zip(frames, np.linspace(0, 1, count), strict=True):
        top = round((size - width) * (0.5 + 0.45 * np.sin(9 * t)))
        left = round((scene.shape[1] - width) * t)
        frame[top : top + width, left : left + width][disc] = coin[disc]
    return frames, backgrounds


def read_frames(path: Path, count: int, size: int) -> np.ndarray:
    """At most `count` grey frames in [0, 1], no more than `size` pixels high."""

    def shrink(frame: np.ndarray) -> np.ndarray:
        grey = color.rgb2gray(frame[..., :3]) if frame.ndim == 3 else util.img_as_float(frame)
        return transform.rescale(grey, size / len(grey)) if len(grey) > size else grey

    if path.suffix == ".npz":
        with np.load(path) as file:
            frames = file["frames" if "frames" in file else file.files[0]][:count]
        if frames.ndim not in (3, 4):
            raise SystemExit(f"{path} must hold (frames, height, width), not {frames.shape}")
        return np.stack([shrink(frame) for frame in frames / max(frames.max(), 1)])
    with imageio.get_reader(path) as reader:
        return np.stack([shrink(frame) for frame in itertools.islice(reader.iter_data(), count)])


def draw(frames: np.ndarray, background: np.ndarray, foreground: np.ndarray, path: Path) -> None:
    rows = {"frame": frames, "background": background, "foreground": np.abs(foreground)}
    chosen = np.linspace(0, len(frames) - 1, 6)[1:-1].astype(int)
    height = 6.2 * frames.shape[1] / frames.shape[2]
    figure, grid = plt.subplots(3, len(chosen), figsize=(8.4, height), layout="constrained")
    for axes_row, (label, video) in zip(grid, rows.items(), strict=True):
        axes_row[0].set_ylabel(label)
        for axes, index in zip(axes_row, chosen, strict=True):
            axes.imshow(video[index], cmap="gray", vmin=0, vmax=frames.max())
            axes.set(xticks=[], yticks=[])
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
    plt.close(figure)


def main(argv: list[str] | None = None) -> js.Solution:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("video", nargs="?", type=Path, help="by default, a synthetic clip")
    parser.add_argument("--output", type=Path, default=Path("out/background.png"))
    parser.add_argument("--frames", type=int, default=200, help="the most frames to read")
    parser.add_argument("--height", type=int, default=144, help="shrink taller frames to this")
    parser.add_argument("--quick", action="store_true", help="a tiny synthetic clip")
    options = parser.parse_args(argv)
    if options.video is None:
        frames, truth = make_clip(*((20, 30) if options.quick else (60, 100)))
    elif options.video.is_file():
        frames, truth = read_frames(options.video, options.frames, options.height), None
    else:
        parser.error(f"there is no file {options.video}")

    M = frames.reshape(len(frames), -1).T.astype(np.float32)  # One frame a column.
    start = time.perf_counter()
    solution = js.models.robust_pca(M)
    seconds = time.perf_counter() - start
    background, foreground = (
        np.asarray(solution.x[part]).T.reshape(frames.shape) for part in ("low_rank", "sparse")
    )

    print(f"size   {len(frames)} frames of {frames.shape[1]}×{frames.shape[2]}")
    print(f"steps  {solution.steps}")
    print(f"time   {seconds:.1f} s, with compilation")
    if truth is None:
        print(f"error  {solution.primal_residual:.1e} in frame = background + foreground")
    else:
        error = np.linalg.norm(background - truth) / np.linalg.norm(truth)
        print(f"error  {error:.1e} in the background")
    draw(frames, background, foreground, options.output)
    print(f"wrote  {options.output}")
    return solution


if __name__ == "__main__":
    main()
