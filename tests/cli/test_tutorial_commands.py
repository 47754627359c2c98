import csv
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile

from sph_app.cli import main

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Runs a page's commands as they are printed."""

    def run(page):
        monkeypatch.chdir(tmp_path)
        blocks = re.findall(r"```sh\n(.*?)```", (DOCS / page).read_text("utf-8"), re.S)
        for program, *words in (shlex.split(line, True) for line in "".join(blocks).splitlines()):
            if program == "cd":
                monkeypatch.chdir(*words)
            else:
                assert program == "sph" and main(words) == 0

    return run


def rows_of(name):
    return list(csv.DictReader(Path(name).read_text("utf-8-sig").splitlines()))


def test_the_loop(follow):
    follow("tutorial-loop.md")
    mask, children = tifffile.imread("chosen.tif") > 0, tifffile.imread("refined.tif") >= 0
    assert mask.any() and children[mask].all() and children.sum() > mask.sum()
    assert sum(int(row["size"]) for row in rows_of("refined.csv")) == children.sum()


def test_a_checked_map(follow, capsys):
    follow("tutorial-map.md")
    truth, written = map(tifffile.imread, ("pines_truth.tif", "cover.tif"))
    scored = truth > 0
    for row in rows_of("pines_examples.csv"):
        scored[int(row["row"]), int(row["column"])] = False
    right = (truth == written)[scored].mean()
    assert right > 0.9 and f"Overall accuracy {right:.1%}" in capsys.readouterr().out
    areas = [float(row["area_m2"]) for row in rows_of("areas.csv")]
    assert areas == pytest.approx(400 * np.bincount(written.ravel())[1:])
    assert len(rows_of("check.csv")) == 200
    assert f"{right:.1%}" in Path("cover.html").read_text("utf-8")


def test_types_of_cells(follow):
    follow("tutorial-cells.md")
    mask, cube = map(tifffile.imread, ("tissue_mask.tif", "tissue.ome.tif"))
    cells = rows_of("cells.csv")
    assert [int(row["id"]) for row in cells] == np.unique(mask)[1:].tolist()
    assert float(cells[7]["DNA"]) == pytest.approx(
        cube[0][mask == int(cells[7]["id"])].mean(), 1e-5
    )
    types = [row["type"] for row in cells]
    counts = {row["type"]: int(row["objects"]) for row in rows_of("counts.csv")}
    assert counts == {name: types.count(name) for name in types}
