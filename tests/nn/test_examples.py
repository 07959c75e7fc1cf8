"""Each training example, in its short form, beats its baseline on held-out data."""

import matplotlib
import pytest

from examples import digits, feature_weights, learned_denoiser

matplotlib.use("Agg")


@pytest.fixture
def run(tmp_path):
    def run(example):
        picture = tmp_path / "picture.png"
        figures = example.main(["--quick", "--output", str(picture)])
        assert picture.stat().st_size > 1000
        return figures

    return run


def test_digits(run):
    accuracy = run(digits)
    assert accuracy["trained"] > max(accuracy["untrained"], 0.9)


@pytest.mark.long
def test_learned_denoiser(run):
    psnr = run(learned_denoiser)
    assert psnr["learned"] > psnr["best TV"] > psnr["noisy"] + 5


@pytest.mark.long
def test_feature_weights(run):
    errors = run(feature_weights)
    assert errors["tuned"] < errors["grid"]
