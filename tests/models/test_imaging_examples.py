import numpy as np
import pytest
from matplotlib.image import imread

from examples import align, mri, restore


def run(example, tmp_path, *arguments):
    output = tmp_path / "pictures" / "result.png"
    result = example.main([*arguments, "--quick", "--output", str(output)])
    assert imread(output).std() > 0.1
    return result


def test_restoring_improves_each_image(tmp_path):
    assert all(after > before for before, after in run(restore, tmp_path).values())


def test_mri_of_the_phantom_and_of_a_file(tmp_path):
    image = np.abs(run(mri, tmp_path).x)
    kspace, mask = mri.scan(image, 0)
    np.savez(tmp_path / "scan.npz", kspace=kspace, mask=mask)
    again = run(mri, tmp_path, str(tmp_path / "scan.npz")).x
    assert np.linalg.norm(np.abs(again) - image) < 0.2 * np.linalg.norm(image)


def test_aligning_lowers_the_spread(tmp_path):
    aligned = np.asarray(run(align, tmp_path).x["aligned"])
    assert aligned.std(0).mean() < 0.8 * align.shaken_portraits(8, 24).std(0).mean()


@pytest.mark.parametrize("example", [align, mri, restore])
def test_a_missing_file_is_named(example, tmp_path, capsys):
    with pytest.raises(SystemExit):
        run(example, tmp_path, "absent.npz")
    assert "absent.npz" in capsys.readouterr().err
