import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sph_app.cli import main
from sph_app.io.reading.images import read_image, read_source

RANDOM = np.random.default_rng(0)
TRUTH = RANDOM.integers(1, 10, (6, 9, 4)) / 10
LIGHT, DARK = RANDOM.integers(50, 300, (2, 9, 4)) * 10
COUNTS = (DARK + LIGHT * TRUTH).round().astype("u2")


@pytest.fixture
def capture(tmp_path, write_envi):
    def write(scan="leaf", white="WHITEREF_leaf", dark="DARKREF_leaf", extra=("", "")):
        (tmp_path / "leaf/capture").mkdir(parents=True)
        flicker = np.array([-3, 0, 3])[:, None, None]
        for name, values, more in (
            (scan, COUNTS, extra[0]),
            (white, DARK + LIGHT + flicker, extra[1]),
            (dark, DARK - flicker, ""),
        ):
            names = [f"leaf/capture/{name}{suffix}" for suffix in (".hdr", ".raw")]
            write_envi(values.astype("u2"), more, "bil", names)
        return tmp_path / "leaf/capture"

    return write


@pytest.mark.parametrize(
    "names", [("leaf", "WHITEREF_leaf", "DARKREF_leaf"), ("raw", "whiteReference", "darkReference")]
)
def test_a_capture_opens_as_reflectance_or_raw(capture, write_raster, names):
    folder = capture(*names)
    write_raster("leaf/preview.png", np.ones((6, 9, 3), "u1"), driver="PNG")
    for opened in (folder.parent, folder, folder / f"{names[0]}.raw"):
        image = read_image(opened)
        assert_allclose(image.data, TRUTH, atol=1e-6)
        assert "reflectance" in image.notes[-1] and len(image.source.files) == 6
        assert_array_equal(read_source(image.source).data, image.data)
        assert_array_equal(read_source(read_image(opened, raw=True).source).data, COUNTS)
    assert_allclose(read_image(folder, crop=(2, 1, 5, 3)).data, TRUTH[1:4, 2:7], atol=1e-6)
    assert read_image(folder / f"{names[1]}.hdr").data.dtype == np.uint16


def test_a_shorter_exposure_of_the_white_is_allowed_for(capture):
    assert_allclose(read_image(capture(extra=("tint = 8", "tint = 4"))).data, TRUTH / 2, atol=1e-6)


def test_references_named_by_hand_move_with_the_capture(capture, tmp_path, refusal, capsys):
    folder = capture("scan", "panel", "cap")
    white, dark = folder / "panel.hdr", folder / "cap.raw"
    assert main(["info", str(folder / "scan.hdr"), "--white", str(white), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["dtype"] == "float32"
    assert "needs a white reference" in refusal(folder / "scan.hdr", dark=dark)
    image = read_image(folder, series=2, white=white, dark=dark)
    assert_allclose(image.data, TRUTH, atol=1e-6)
    assert json.loads(json.dumps(asdict(image.source.options)))["white"] == white.as_posix()
    moved = folder.rename(tmp_path / "moved")
    assert_array_equal(read_source(replace(image.source, paths=(moved,))).data, image.data)


def test_an_unfit_reference_is_named(capture, write_envi, refusal):
    folder = capture()
    names = [f"leaf/capture/WHITEREF_leaf{suffix}" for suffix in (".hdr", ".raw")]
    white = write_envi(COUNTS[:2, :5], names=names)
    assert "5 pixels wide" in refusal(folder, white=white)
    image = read_image(folder)
    assert_array_equal(image.data, COUNTS)
    assert "raw counts" in image.notes[-1]


def test_a_dead_element_is_a_gap(gaps_of, capture, write_envi):
    folder, white = capture(), (DARK + LIGHT)[None].astype("u2")
    white[0, 2, 1] = 0
    write_envi(white, names=[f"leaf/capture/WHITEREF_leaf{suffix}" for suffix in (".hdr", ".raw")])
    image = read_image(folder)
    assert gaps_of(image)[:, 2].all() and image.valid.sum() == 6 * 8


def test_a_cropped_capture_meets_its_own_columns(write_raster, tmp_path):
    write_raster("core.tif", COUNTS[:, 3:7], step=1, east=3, crs=None)
    write_raster("WHITEREF_core.tif", (DARK + LIGHT)[None].astype("u2"), step=1, crs=None)
    write_raster("DARKREF_core.tif", DARK[None].astype("u2"), step=1, crs=None)
    assert_allclose(read_image(tmp_path).data, TRUTH[:, 3:7], atol=1e-6)
