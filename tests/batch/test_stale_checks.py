"""Check points that were edited, or whose map has changed since they were drawn."""

import csv
from pathlib import Path

import numpy as np
import pytest

import sph_app as sph

NAMES = ["wood", "crop", "lake"]
X = np.indices((48, 64))[1]


@pytest.fixture
def classify(fields, write, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(Path("scene.tif"), fields[0])

    def run(names=NAMES, region=None):
        rows = map("{},{},{}".format, (25, 35, 25), (5, 5, 40), names)
        Path("train.csv").write_text("\n".join(["column,row,class", *rows]))
        np.save("region.npy", np.ones((48, 64), bool) if region is None else region)
        flags = "--examples", "train.csv", "--region", "region.npy", "-o", "p.sph"
        command("classify", "scene.tif", *flags)
        return sph.load_project("p.sph")

    return run


@pytest.fixture
def truth(fields):
    """The map is wrong in the western half of the lake."""
    return np.where((fields[1] == 2) & (X < 16), 0, fields[1])


def judged(project, truth, count=600):
    sph.write_check_points(project, "drawn.csv", count)
    rows = list(csv.DictReader(Path("drawn.csv").read_text("utf-8-sig").splitlines()))
    for row in rows:
        x, y = int((float(row["map_x"]) - 5e5) // 10), int((5e6 - float(row["map_y"])) // 10)
        row["class"] = NAMES[truth[y, x]]
    return rows


def saved(rows, *without):
    with Path("k.csv").open("w", newline="") as file:
        keys = [key for key in rows[0] if key not in without]
        (writer := csv.DictWriter(file, keys, extrasaction="ignore")).writeheader()
        writer.writerows(rows)
    return "k.csv"


def test_a_smaller_region_gets_its_own_figures(classify, truth, fields):
    path, region = saved(judged(classify(), truth)), X < 40
    found = sph.check_map(classify(region=region), path)
    assert found["area_m2"] == 48 * 40 * 100 and not any(found["unclassified"])
    assert abs(found["overall"] - np.mean((truth == fields[1])[region])) < found["overall_margin"]
    errors = np.subtract(found["shares"], np.bincount(truth[region]) / region.sum())
    assert (np.abs(errors) < found["share_margins"]).all() and max(found["share_margins"]) < 0.05
    assert "outside what is analysed" in (notes := " ".join(found["notes"]))
    assert "has changed" not in notes


@pytest.mark.parametrize("now", [X >= 0, X >= 20])
@pytest.mark.parametrize("lost", ["map_pixels", "stratum_m2"])
def test_points_do_not_speak_for_ground_that_they_were_not_drawn_from(classify, truth, now, lost):
    path = saved(judged(classify(region=X < 44), truth), lost)
    with pytest.raises(sph.ImageError, match="no even sample"):
        sph.check_map(classify(region=now), path)


def test_points_beyond_a_region_may_not_be_deleted(classify, truth):
    """The old weights would be wrong for those that are left."""
    rows = [row for row in judged(classify(), truth) if float(row["map_x"]) < 500_400]
    with pytest.raises(sph.ImageError, match="no even sample"):
        sph.check_map(classify(region=X < 40), saved(rows))


@pytest.mark.parametrize("names", [["Wood", "CROP", "lake"], ["forest", "crop", "water"]])
def test_answers_follow_a_class_that_was_renamed(classify, truth, names):
    before = sph.check_map(project := classify(), path := saved(judged(project, truth)))
    after = sph.check_map(classify(names), path)
    assert after["classes"] == names and after["confusion"] == before["confusion"]
    assert ("wood is forest" in " ".join(after["notes"])) == ("forest" in names)
    assert "has changed" not in " ".join(after["notes"])


def test_what_a_spreadsheet_does_to_the_points_changes_no_figure(classify, truth):
    project = classify(region=(X >= 22) | (np.indices((48, 64))[0] < 24))
    rows = judged(project, truth)[:150]
    keys = "overall", "overall_margin", "shares", "share_margins", "area_m2", "points"

    def figures(*given):
        found = sph.check_map(project, saved(*given))
        return np.hstack([found[key] for key in keys])

    right = pytest.approx(figures(rows))
    assert figures(rows, "stratum") == right
    assert (
        figures([row | {"stratum": row["stratum"].upper()} for row in rows[:9]] + rows[9:]) == right
    )
    ice = [row | {"class": name} for row, name in zip(rows, ("Ice", "ice"), strict=False)]
    assert sph.check_map(project, saved(ice + rows[2:]))["classes"] == [*NAMES, "Ice"]
    assert figures(rows + rows[:50]) == right
    formatted = [
        row
        | {"stratum_share": f"{float(row['stratum_share']):.1%}"}
        | {key: f"{float(row[key]):,.0f}" for key in ("stratum_m2", "map_pixels")}
        for row in rows
    ]
    assert figures(formatted) == right
    for mark in ("NA", "#N/A", "?", "Cannot tell"):
        more = [row | {"class": mark} for row in rows[100:]]
        assert figures(rows[:100] + more) == pytest.approx(figures(rows[:100]))
    bare = sph.check_map(project, saved(rows, "stratum", "stratum_share"))
    assert "biased" in bare["notes"][0] and "shares" not in bare
    with pytest.raises(sph.ImageError, match="given as both"):
        figures([*rows, rows[0] | {"class": "ice"}])


@pytest.mark.parametrize("without", [(), ("point",)])
def test_judged_points_are_not_overwritten(classify, truth, command, without):
    before = Path(saved(judged(classify(), truth), *without)).read_bytes()
    assert (
        "600 judged points" in command("export", "p.sph", "--check-points", "k.csv", status=1).err
    )
    assert Path("k.csv").read_bytes() == before
    command("export", "p.sph", "--check-points", "drawn.csv")
