"""Whatever a project's JSON holds, it works or is refused in a line that names the cause."""

import json
import zipfile
from dataclasses import replace
from functools import reduce
from operator import getitem

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio.crs import CRS

import sph_app as sph
from sph_app.cli import main
from sph_app.image import Georeference

ABSENT = object()
VALUES = [
    ABSENT,
    None,
    True,
    0,
    -1,
    1,
    7,
    300,
    10**30,
    0.5,
    1e300,
    float("nan"),
    "",
    "red",
    "\0",
    [],
    [0, 0],
    {},
]


def fields_of(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(len(value), 2)):
            yield (*path, key)
            yield from fields_of(value[key], (*path, key))


@pytest.fixture
def saved(desk, session, tmp_path):
    """The document of a project that uses every field, and a function that saves a changed one."""
    place = Georeference((30, 0, 5e5, 0, -30, 4e6), CRS.from_epsg(32633).to_wkt())
    geometry = replace(session.source_image.geometry, georeference=place)
    session.source_image = replace(session.source_image, geometry=geometry)
    session.explorer.show_level(4)
    desk.wait()
    session.selector.select_all()
    session.marks.add_class("All")
    session.selector.select_all()
    session.explorer.refine()
    desk.wait()
    session.saver.save(path := tmp_path / "p.sph")
    desk.wait()
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}

    def change(field, value):
        document = json.loads(members["project.json"])
        parent = reduce(getitem, field[:-1], document)
        if value is ABSENT:
            del parent[field[-1]]
        else:
            parent[field[-1]] = value
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in (members | {"project.json": json.dumps(document)}).items():
                archive.writestr(name, content)
        return path

    return json.loads(members["project.json"]), change


def test_any_field_works_or_is_refused(desk, saved, tmp_path):
    document, change = saved

    @settings(max_examples=60)
    @given(st.sampled_from(list(fields_of(document))), st.sampled_from(VALUES))
    def check(field, value):
        path, refusal = change(field, value), ""
        try:
            sph.load_project(path)
            outputs = {"--labels": "l.tif", "--classes": "c.geojson", "--class-table": "c.csv"}
            flags = [f"{flag}={tmp_path / name}" for flag, name in outputs.items()]
            status = main(["export", str(path), *flags])
            session = desk.open_project(path)
            desk.wait()
            assert status == 0 or not session.marks.classes
            assert session.appearance.colors
            assert not desk.failures
        except sph.ImageError as error:
            refusal = str(error)
        assert "\n" not in refusal
        assert "damaged or not supported" not in refusal  # which names no field

    check()


@pytest.mark.parametrize(
    ("field", "value"), [(("display", "channel"), 6), (("layout", "method"), "pca")]
)
def test_faulty_preferences_are_named_and_the_work_opens(desk, saved, field, value):
    session = desk.open_project(saved[1](("work", "preferences", *field), value))
    desk.wait()
    assert ".".join(field) in session.warnings[0]
    assert session.marks.classes[0].name == "All"
