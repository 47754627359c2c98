import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
import rasterio
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import sph_app as sph
from sph_app.cli import main
from sph_app.engine.classification.patches import Finish
from sph_app.engine.progress import Progress
from sph_app.image.windows import sample_grid
from sph_app.io.project.file import read_project, save_project
from sph_app.io.project.recall import recall
from sph_app.io.project.watch import SourceWatch
from sph_app.io.project.work import Work
from sph_app.io.reading.lazy.file_pixels import FilePixels

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.fixture
def project(fields, tmp_path, monkeypatch):
    """Of three unlike images that stay in their files, sampled at every fourth pixel."""
    monkeypatch.setattr("sph_app.io.reading.lazy.file_pixels.MOST_HELD", 1)
    monkeypatch.setattr("sph_app.io.studies.reading.MOST_HELD", 1)
    monkeypatch.setattr("sph_app.image.windows.SAMPLE_PIXELS", 1500)
    (folder := tmp_path / "work" / "images").mkdir(parents=True)
    for name, dtype, nodata, width in (
        ("a", "uint16", 0, 64),
        ("b", "float32", -1, 47),
        ("c", "uint16", 0, 29),
    ):
        cube = fields[0][:, :width].astype(dtype)
        cube[3:9, 3:20, 2], cube[30:36, 6:12] = nodata, nodata
        options = {"nodata": nodata, "compress": "deflate", "photometric": "minisblack"}
        with rasterio.open(
            folder / f"{name}.tif", "w", "GTiff", width, 48, 6, dtype=dtype, **options
        ) as file:
            file.write(cube.transpose(2, 0, 1))
    path = folder.with_name("p.sph")
    assert main(["build", str(folder), "--study", "-o", str(path)]) == 0
    return path


def recalled(path):
    return recall(path, read_project(path, Progress())[1], Progress())


def test_it_is_the_image_that_reading_gives(project):
    image, read = recalled(project), sph.load_project(project).read_image()
    for ours, theirs in zip(
        *((each, *(m.image for m in each.members)) for each in (image, read)), strict=True
    ):
        for name in ("channels", "remarks", "geometry", "default_channels", "source", "name"):
            assert getattr(ours, name) == getattr(theirs, name)
        assert ours.pixels.dtype == theirs.pixels.dtype

    @given(st.integers(0, 40), st.integers(0, 40), st.integers(1, 6), st.booleans())
    def agrees(top, left, step, partly):
        window = np.s_[top::step, left::step]
        np.testing.assert_array_equal(image.read(window, [4, 2]), read.read(window, [4, 2]))
        assert np.array_equal(image.present(window, partly), read.present(window, partly))

    agrees()


def test_the_sample_and_the_overview_open_no_file(project, monkeypatch):
    read = sph.load_project(project).read_image()
    grid, coarse = sample_grid(read.pixels.shape), np.s_[::8, ::8]
    expected = read.read(grid), read.present(grid, True), *read.glimpse(coarse, [1, 2])
    assert grid[0].step == 4
    monkeypatch.setattr(tifffile, "TiffFile", None)
    image = recalled(project)
    found = image.read(grid), image.present(grid, True), *image.glimpse(coarse, [1, 2])
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    hierarchy, _, work = read_project(project, Progress())
    save_project(project, hierarchy, image, work, Progress())
    np.testing.assert_array_equal(recalled(project).read(grid), expected[0])


@pytest.mark.parametrize("change", ["touch", "sidecar", "copy", "release"])
def test_the_files_are_read_again_after_any_change(project, tmp_path, monkeypatch, change):
    assert recalled(project)
    if change == "touch":
        os.utime(project.parent / "images" / "b.tif", (1, 1))
    elif change == "sidecar":
        (project.parent / "images" / "b.tfw").write_text("10\n0\n0\n-10\n500\n900\n")
    elif change == "copy":
        project = shutil.copytree(project.parent, tmp_path / "copy") / project.name
    else:
        monkeypatch.setattr("sph_app.io.project.recall.__version__", "0.0")
    assert recalled(project) is None


def test_the_checksums_collect_the_sample_so_that_saving_reads_nothing(project, monkeypatch):
    image = sph.read_study(project.parent / "images")
    expected = image.read(grid := sample_grid(image.pixels.shape))
    hierarchy, watch = sph.build_hierarchy(image), SourceWatch(image, Progress())
    assert not watch.files_have_changed(Progress())
    work = Work.blank(image.shape, hierarchy.settings)
    monkeypatch.setattr(FilePixels, "read", None)
    save_project(project, hierarchy, watch.identified(image), work, Progress())
    np.testing.assert_array_equal(recalled(project).read(grid), expected)


def test_a_change_after_opening_is_refused_by_name(project, fields):
    image, folder = recalled(project), project.parent / "images"
    other = fields[0][:, :47].transpose(2, 0, 1)
    tifffile.imwrite(folder / "b.tif", other + 1, photometric="minisblack")
    (folder / "c.tif").unlink()
    for member, cause in zip(image.members[1:], ("b.*changed", "c.*not there"), strict=True):
        with pytest.raises(sph.ImageError, match=cause):
            image.read(member.frame)


def test_work_is_saved_although_the_files_are_gone(project):
    saved = sph.load_project(project)
    image = saved.read_image()
    shutil.rmtree(project.parent / "images")
    save_project(
        project, saved.hierarchy, image, replace(saved.work, finish=Finish(0.5)), Progress()
    )
    assert sph.load_project(project).work.finish.threshold == 0.5
