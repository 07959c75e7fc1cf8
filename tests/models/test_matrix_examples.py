import matplotlib
import pytest

from examples import completion, portfolio, sparse_regression, subspace_clustering

matplotlib.use("agg")


@pytest.mark.parametrize(
    ("example", "good"),
    [
        (completion, lambda figures: figures["psnr"] > 25),
        (portfolio, lambda risks: max(risks["sparse"][1], risks["latent"][1]) < risks["sample"][1]),
        (
            sparse_regression,
            lambda f: f["error"] < 0.6 and 2 * f["steps"] <= f["steps from cold starts"],
        ),
        (subspace_clustering, lambda figures: figures["accuracy"] > 0.9),
    ],
    ids=["completion", "portfolio", "sparse_regression", "subspace_clustering"],
)
def test_quick_form(example, good, tmp_path):
    assert good(example.main(["--quick", "--output", str(tmp_path / "result.png")]))
    assert (tmp_path / "result.png").stat().st_size > 1000
