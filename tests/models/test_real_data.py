import pytest

from benchmarks import real_data

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("data")]


@pytest.mark.parametrize("name", ["stocks", "raw_stocks", "scaled_stocks"])
def test_graphs_of_the_stocks(name):
    figures = real_data.CHECKS[name]()
    assert 0 <= figures["duality gap"] <= 1e-4 * abs(figures["objective"])
    assert figures["share of zeros"] > 0.5
    assert figures["asymmetry"] == 0
    if name == "stocks":
        assert figures["objective"] == pytest.approx(287.428, rel=1e-4)


def test_the_latent_graph_follows_the_sectors():
    figures = real_data.latent_stocks()
    assert 0 < figures["rank"] < 45
    assert figures["edges inside sectors"] > 0.5


def test_completion_of_the_man_reaches_the_paper():
    figures = real_data.man()
    assert figures["psnr"] >= 31.39
    assert figures["least entry"] >= 0


def test_the_background_of_a_video_is_nonnegative():
    figures = real_data.video()
    assert figures["least of background"] >= 0
    assert figures["steps"] <= 200  # The sign binds on a few pixels, whose penalty must not vanish.
    assert figures["misfit / noise"] == pytest.approx(1, rel=1e-2)
