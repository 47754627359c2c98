import csv
from pathlib import Path

import numpy as np
import pytest
import spectral
import tifffile

import sph_app as sph
from sph_app.cli import main


@pytest.fixture
def rocks(minerals, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("classes.tif", (minerals.truth + 1).astype("u1"))
    assert run("classify rocks.hdr --examples classes.tif -o p.sph") == 0
    return minerals


def run(line):
    return main(line.split())


@pytest.mark.parametrize("spans", [(), ((2000, 2450),), ((400, 1300), (2020, 2450))])
def test_the_table_has_the_angles_of_spectral(rocks, spans):
    flag = "--wavelengths " * bool(spans) + ",".join(f"{low}-{high}" for low, high in spans)
    assert run(f"export p.sph --matches m.csv --library minerals.csv {flag}") == 0
    headings, *rows = csv.reader(Path("m.csv").read_text("utf-8-sig").splitlines())
    expected, written = (
        rocks.class_angles(*spans),
        ("Kaolinite", "Calcite, white", "'=Grass", "Tar"),
    )
    assert headings == ["class", "rank", "name", "angle"]
    assert [int(row[1]) for row in rows] == [1, 2, 3, 4] * 3
    assert [row[2] for row in rows] == [written[at] for at in expected.argsort().ravel()]
    assert [float(row[3]) for row in rows] == pytest.approx(np.sort(expected).ravel(), abs=1e-6)


def test_python_gives_the_same_and_warns_of_a_poor_match(rocks):
    project = sph.load_project("p.sph")
    found = sph.match_classes(project, rocks.library, count=1)
    assert found["name"].tolist() == list(rocks.names[:3])
    assert found["angle"] == pytest.approx(rocks.class_angles().diagonal(), abs=1e-6)
    with pytest.warns(UserWarning, match="Even the best match is poor"):
        sph.match_classes(project, "land-cover")
    with pytest.raises(ValueError, match="rising pair"):
        sph.match_classes(project, rocks.library, wavelengths=(2400, 2000))


def test_the_classes_leave_as_a_library_that_others_open(rocks):
    assert run("export p.sph --class-library own.sli") == 0
    library, project = spectral.envi.open("own.hdr", "own.sli"), sph.load_project("p.sph")
    means = np.array([rocks.values[rocks.truth == each].mean(axis=0) for each in range(3)])
    assert library.spectra[:, rocks.good] == pytest.approx(means[:, rocks.good])
    assert library.names == [each.name for each in project.classes]
    assert library.bands.centers == pytest.approx(rocks.centres)
    found = sph.match_classes(project, "own.sli", count=1)
    assert found["name"].tolist() == library.names and found["angle"].max() < 1e-6


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--matches m.csv", "needs --library"),
        ("--matches m.csv --library gone.sli", "no such file"),
        ("--matches m.csv --library rocks.hdr", "neither an ENVI spectral library"),
        ("--matches m.csv --library minerals.csv --wavelengths 2-2.4", "needs 3 bands"),
        ("--matches m.csv --library minerals.csv --wavelengths red", "takes nanometres"),
        ("--matches minerals.csv --library minerals.csv", "is the library"),
        ("--class-library rocks.sli", "rocks.hdr"),
    ],
)
def test_a_refusal_is_one_line_and_changes_nothing(rocks, flags, cause, capsys):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert run(f"export p.sph {flags}") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and {path: path.read_bytes() for path in Path().iterdir()} == before
