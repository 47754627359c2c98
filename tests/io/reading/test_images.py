import json
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sph_app.engine.progress import Cancelled, Progress
from sph_app.image import ImageError, Notes, ReadOptions
from sph_app.io import errors
from sph_app.io.formats.envi import read_metadata
from sph_app.io.formats.envi_header import read_header
from sph_app.io.reading import samples, survey
from sph_app.io.reading.images import read_image, read_source


def test_the_real_files_read_as_expected(shared_data):
    folder = shared_data / "formats"
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        image = read_image(folder / name)
        y, x, c = np.indices(image.data.shape) + 1
        checksum = np.sum(np.nan_to_num(image.data.astype(float)) * (y + 2 * x + 3 * c))
        assert list(image.data.shape) == expected["shape"], name
        assert checksum == pytest.approx(expected["checksum"], rel=1e-9), name
        assert image.channel_names == expected.get("channel_names", image.channel_names), name
        if "first_wavelength_nm" in expected:
            assert image.wavelengths[0] == pytest.approx(expected["first_wavelength_nm"]), name
        found = survey.survey(folder / name)
        assert not found.needs_choice and found.preview(size=64).shape[2] == 3, name


def test_the_real_headers_give_wavelengths(shared_data):
    for path in (shared_data / "formats/envi/headers_only").glob("[eh]*/*.hdr"):
        header = read_header(path)
        wavelengths = np.array(
            read_metadata(header, (1, 1, int(header["bands"])), Notes()).get("wavelength")
        )
        assert 350 < wavelengths.min() < wavelengths.max() < 2600, path.name


def test_unusable_paths_are_refused(tmp_path, refusal):
    assert "found no TIFF" in refusal(tmp_path)
    assert "no such file" in refusal(tmp_path / "gone.tif")
    assert "gone.tif" in refusal([tmp_path / "gone.tif", tmp_path / "lost.tif"])
    assert "no file was given" in refusal([])
    assert "not a path" in refusal(None)
    assert "x" in refusal("x\0.tif")
    (tmp_path / "empty.tif").touch()
    assert "empty" in refusal(tmp_path / "empty.tif")
    (tmp_path / "slide.czi").write_bytes(b"ZISRAWFILE")
    assert "Zeiss CZI" in refusal(tmp_path / "slide.czi")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"series": 1}, "no series 1"),
        ({"plane": "top"}, "no plane 'top'"),
        ({"resolution": -1}, "no resolution level -1"),
        ({"binning": 0}, "binning must be"),
        ({"binning": 7}, "too few to bin"),
        ({"crop": (9, 0, 2, 2)}, "outside the image of 9 × 6"),
        ({"crop": (0, 0, 2)}, "four whole numbers"),
    ],
)
def test_options_that_do_not_fit_are_refused(cube, write_envi, refusal, options, cause):
    assert cause in refusal(write_envi(cube), **options)


def test_too_little_memory_asks_for_a_choice_and_refuses(cube, write_envi, refusal, monkeypatch):
    header = write_envi(cube)
    for module in (errors, survey):
        monkeypatch.setattr(module, "free_memory", lambda: 500)
    assert survey.survey(header).needs_choice
    assert "crop it" in refusal(header)
    assert read_image(header, crop=(0, 0, 2, 2)).shape == (2, 2)


def test_progress_rises_and_cancels(cube, write_envi):
    header, fractions = write_envi(cube), []
    read_image(header, progress=Progress(lambda _, fraction: fractions.append(round(fraction, 9))))
    assert fractions == sorted(fractions) and fractions[-1] == 1
    progress = Progress(lambda _, fraction: fraction > 0.5 and progress.cancel())
    with pytest.raises(Cancelled):
        read_image(header, progress=progress)


def test_the_source_records_plain_options(cube, write_envi):
    image = read_image(write_envi(cube), crop=np.array([1, 1, 4, 4]), binning=np.int64(2))
    assert repr(image.source.options) == repr(ReadOptions(binning=2, crop=(1, 1, 4, 4)))
    assert image.name == "x"


def test_slow_libraries_are_imported_late():
    code = (
        "import sys; from sph_app.io.reading import channel_names, images, masks;"
        "print(*{'scipy'} & set(sys.modules));"  # the exports' compiled kernels bring it along
        "from sph_app.io.export import maps, tables;"
        "print(*{'rasterio', 'shapely', 'h5py', 'PIL'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""


@pytest.mark.parametrize("name", samples.SAMPLES)
def test_samples_match_their_truth_and_read_again(name):
    image, truth = samples.load_sample(name), samples.sample_truth(name)
    assert truth.shape == image.shape and len(np.unique(truth)) > 10
    assert len(image.channel_names) == image.channel_count
    assert_array_equal(read_source(image.source).data, image.data)


def test_tissue_markers_follow_the_cell_types():
    image, truth = samples.load_sample("tissue"), samples.sample_truth("tissue")
    keratin = image.data[..., image.channel_names.index("PanCK")]
    assert keratin[truth == 1].mean() > 10 * keratin[truth == 3].mean()


def test_a_missing_sample_says_what_to_do(monkeypatch):
    monkeypatch.setattr(samples, "find_spec", lambda _: None)
    with pytest.raises(ImageError, match="pip install tensorly"):
        samples.load_sample("pines")
    with pytest.raises(ImageError, match="pines or tissue"):
        samples.load_sample("oaks")


def test_a_preview_of_rare_markers_shows_the_tissue(tmp_path):
    cube = np.zeros((40, 40, 9), np.uint8)
    cube[3, 3], cube[:, 20:, 4] = 9, 5
    np.save(tmp_path / "rare.npy", cube)
    lit = survey.survey(tmp_path / "rare.npy").preview().any(axis=2)
    assert_array_equal(lit, cube.any(axis=2))
