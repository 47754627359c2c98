"""Release 0.1.0 saved these projects, on files that are read differently today."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sph_app as sph
from sph_app.io.reading.images import read_source

SAVED = Path(__file__).parent / "format_1_sources"


@pytest.mark.parametrize("name", ["alpha", "capture", "cycles", "landsat", "regions", "sidecar"])
def test_a_project_gets_the_pixels_that_it_was_built_on(tmp_path, name):
    path = shutil.copytree(SAVED, tmp_path / "moved") / f"{name}.sph"
    with np.load(path) as archive:
        valid, document = archive["valid"], json.loads(archive["project.json"])
    image = sph.load_project(path).read_image()  # which compares the saved checksum
    assert image.data.shape == tuple(document["image"]["shape"])
    assert np.array_equal(image.valid, valid) and image.source.rules == 1
    today = sph.read_image(image.source.paths, binning=image.source.options.binning)
    assert not (np.array_equal(today.data, image.data) and np.array_equal(today.valid, valid))


def test_a_saturated_scene_of_rules_2_gets_its_hierarchy_again():
    """Or the refinements in its recovery file would be lost. To those rules, 65535 was a value."""
    source = sph.read_image(Path(__file__).parent / "format_2" / "saturated.SAFE").source
    image = read_source(replace(source, rules=2))
    assert (image.data == 65535).any()
    as_then = sph.build_hierarchy(image.data, region=(image.data > 0).all(axis=2))
    assert sph.build_hierarchy(image).fingerprint == as_then.fingerprint
    assert sph.build_hierarchy(read_source(source)).fingerprint != as_then.fingerprint


def test_bands_keep_the_names_that_flags_and_tables_know_them_by(tmp_path):
    """The names are those that release 446885d gives, whichever way a tie would round."""
    np.arange(8, dtype="u1").tofile(tmp_path / "x.img")
    (tmp_path / "x.hdr").write_text(
        "ENVI\nsamples = 2\nlines = 2\nbands = 2\ndata type = 1\n"
        "wavelength units = nm\nwavelength = {548.485, 917.085}\n"
    )
    assert sph.read_image(tmp_path / "x.hdr").channel_names == ["548.48 nm", "917.08 nm"]
