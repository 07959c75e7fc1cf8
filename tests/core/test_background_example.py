import imageio
import numpy as np

from examples import background


def test_the_demo_recovers_its_background(tmp_path, capsys):
    solution = background.main(["--quick", "--output", str(tmp_path / "out.png")])
    _, truth = background.make_clip(20, 30)
    error = np.asarray(solution.x["low_rank"]).T.reshape(truth.shape) - truth
    assert np.linalg.norm(error) < 0.02 * np.linalg.norm(truth)
    assert (tmp_path / "out.png").stat().st_size > 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == [
        *("size", "steps", "time", "error", "wrote")
    ]


def test_it_reads_arrays_and_video_files(tmp_path):
    frames = (255 * background.make_clip(6, 32)[0]).astype(np.uint8)
    np.savez(tmp_path / "clip.npz", frames=frames)
    imageio.mimwrite(tmp_path / "clip.gif", list(frames))
    for name in ("clip.npz", "clip.gif"):
        read = background.read_frames(tmp_path / name, count=4, size=100)
        assert np.abs(read / read.max() - frames[:4] / frames[:4].max()).mean() < 0.02
