import pytest

from benchmarks import real_images

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("data")]


@pytest.mark.parametrize(
    ("name", "gain"), [("denoise", 6), ("deblur", 5), ("inpaint", 8), ("brain", 3)]
)
def test_restoring_gains_decibels(name, gain):
    print(figures := real_images.CHECKS[name]())
    assert figures["dB after"] >= figures["dB before"] + gain
    assert figures["steps"] < 2000


def test_a_real_scan_predicts_samples_that_it_was_not_given():
    print(figures := real_images.kspace())
    assert figures["held-out error, zero filling being 1"] < 1
    assert figures["TV after"] < figures["TV before"]


def test_aligning_the_digits_lowers_their_rank_and_spread():
    print(figures := real_images.digits())
    assert figures["rank after"] <= figures["rank before"] / 2
    assert figures["spread after"] < 0.75 * figures["spread before"]


def test_known_motions_are_recovered_to_a_quarter_of_a_pixel():
    print(figures := real_images.known_motions())
    assert max(figures.values()) < 0.25
