import io
import json
import os
import shutil
import zipfile
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import sph_app as sph
from sph_app.engine.progress import Cancelled, Progress
from sph_app.io.project.file import save_project
from sph_app.io.project.origin import SourceChanged, SourceMissing
from sph_app.io.project.watch import SourceWatch
from sph_app.io.project.work import PixelClass, Step, Work


@pytest.fixture
def save(hierarchy, fields, fields_file):
    image, layout = sph.read_image(fields_file), sph.embed(hierarchy, 3, iterations=5)
    work = replace(
        Work.blank(image.shape, hierarchy.settings),
        selection=fields[1] == 1,
        class_map=(fields[1] == 2).astype(np.uint16),
        classes=(PixelClass("Stroma é", (1, 2, 3)),),
        trails={3: [Step(layout.scope, 1.0, {"tsne": layout})]},
        current=(3, 0),
        region=hierarchy.valid,
    )

    def write(progress=None):
        path, watch = fields_file.with_name("work.sph"), SourceWatch(image, Progress())
        save_project(path, hierarchy, watch.identified(image), work, progress or Progress())
        return path

    return write


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {each: archive.read(each) for each in archive.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w") as archive:
        for each, content in members.items():
            archive.writestr(each, content)


def setting(field, value):
    def change(old):
        document, (part, key) = json.loads(old), field.split(".")
        document[part][key] = value
        return json.dumps(document)

    return change


def as_npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def test_a_project_reopens_whole_without_its_image(save, hierarchy, fields, fields_file):
    path = save()
    fields_file.unlink()
    project = sph.load_project(path)
    assert project.hierarchy.settings == hierarchy.settings
    for level in range(len(hierarchy.counts)):
        assert np.array_equal(project.hierarchy.labels(level), hierarchy.labels(level))
        assert (project.hierarchy.affinities(level) != hierarchy.affinities(level)).nnz == 0
    assert np.array_equal(project.selection, fields[1] == 1)
    assert np.array_equal(project.class_map, fields[1] == 2)
    assert project.classes == [PixelClass("Stroma é", (1, 2, 3))]
    assert np.array_equal(
        project.embeddings[0].positions, sph.embed(hierarchy, 3, iterations=5).positions
    )
    with pytest.raises(SourceMissing, match=r"fields\.ome\.tif"):
        project.read_image()


def test_the_image_is_found_after_a_move_and_a_change_is_noticed(save, fields, tmp_path_factory):
    path, elsewhere = save(), tmp_path_factory.mktemp("elsewhere") / "moved"
    shutil.move(path.parent, elsewhere)
    project = sph.load_project(elsewhere / "work.sph")
    assert np.array_equal(project.read_image().data, fields[0])
    changed = fields[0].copy()
    changed[7, 7, 3] += 1
    tifffile.imwrite(
        elsewhere / "fields.ome.tif", changed.transpose(2, 0, 1), metadata={"axes": "CYX"}
    )
    with pytest.raises(SourceChanged):
        project.read_image()


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("project.json", lambda old: json.dumps(json.loads(old) | {"version": 99}), "newer SPH"),
        ("project.json", lambda old: old[:50], "damaged"),
        ("project.json", lambda _: "{}", "not an SPH project"),
        ("step_table.npy", lambda old: old[:-4] + b"\xff" * 4, "points outside"),
        ("features.npy", lambda old: old[:-4], "wrong size"),
        ("features.npy", lambda _: as_npy(np.empty((3072, 0), "f4")), "features is empty"),
        ("project.json", setting("image.channel_names", ["a"]), "1 names for 6 channels"),
        ("project.json", setting("image.pixel_size", [0, 0]), "pixel_size must be positive"),
        ("project.json", setting("image.step", [1, "2"]), r"step\[1\] must be a finite number"),
        ("project.json", setting("work.classes", [{"name": "a", "color": "red"}]), "color must"),
        ("project.json", setting("work.settings", {"channels": [6]}), "channels has 6"),
        ("valid.npy", lambda _: as_npy(np.full((48, 64), None)), "wrong size or type"),
    ],
)
def test_a_faulty_project_is_refused_with_the_cause(save, name, change, cause):
    rewrite(path := save(), name, change)
    with pytest.raises(sph.ImageError, match=f"work.sph: .*{cause}"):
        sph.load_project(path)


def test_damage_is_refused_or_harmless(save, hierarchy):
    path = save()
    whole = path.read_bytes()

    @given(st.integers(0, len(whole) - 1), st.booleans())
    def damage(at, cut):
        path.write_bytes(whole[:at] + (b"" if cut else bytes([whole[at] ^ 255]) + whole[at + 1 :]))
        try:
            project = sph.load_project(path)
        except sph.ImageError as error:
            assert "work.sph" in str(error)
        else:
            assert np.array_equal(project.hierarchy.manifold.table, hierarchy.manifold.table)

    damage()


@pytest.mark.parametrize("version", [1, 2])
def test_a_damaged_directory_never_drops_the_region(save, version):
    path = save()
    rewrite(path, "project.json", lambda old: json.dumps(json.loads(old) | {"version": version}))
    whole = path.read_bytes()
    name = whole.rindex(b"region.npy")
    for at in range(whole.rindex(b"class_map.npy") - 46, name + 10):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 56]) + whole[at + 1 :])
        with suppress(sph.ImageError):
            assert sph.load_project(path).work.region is not None


def test_what_would_not_open_is_not_saved(save):
    path = save()
    before, project = path.read_bytes(), sph.load_project(path)
    project.hierarchy.manifold.nodes.spectra[5, 0] = np.inf
    with pytest.raises(sph.ImageError, match=r"not saved.*features is not finite"):
        save_project(path, project.hierarchy, project.origin.outline, project.work, Progress())
    assert path.read_bytes() == before


def test_a_short_write_is_noticed(save, monkeypatch):
    path, close = save(), zipfile.ZipFile.close
    before = path.read_bytes()

    def close_short(archive):
        was_writing = archive.fp and archive.mode == "w"
        close(archive)
        if was_writing:
            os.truncate(archive.filename, len(before) - 100)

    monkeypatch.setattr(zipfile.ZipFile, "close", close_short)
    with pytest.raises(sph.ImageError, match="only a part"):
        save()
    assert path.read_bytes() == before


def test_an_interrupted_save_leaves_the_earlier_file(save):
    path = save()
    before = path.read_bytes()
    progress = Progress(lambda _, fraction: fraction > 0.5 and progress.cancel())
    with pytest.raises(Cancelled):
        save(progress)
    assert path.read_bytes() == before
    assert len(list(path.parent.iterdir())) == 2
