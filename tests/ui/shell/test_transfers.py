import csv
import json

import numpy as np
import pytest
import shapely


def test_imported_classes_are_one_step_and_follow_the_region(described, analyst, fields, tmp_path):
    def annotation(name, color, *box):
        properties = {"classification": {"name": name, "color": color}}
        geometry = shapely.geometry.mapping(shapely.box(*box))
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    def class_table():
        (tmp_path / "classes.csv").unlink(missing_ok=True)
        user.do("export_class_table", tmp_path / "classes")
        with (tmp_path / "classes.csv").open(encoding="utf-8-sig") as file:
            return list(csv.DictReader(file))

    user, marks, panel = analyst, analyst.session.marks, analyst.bench.classes.list
    drawn = [
        annotation("Tumor", [200, 0, 0], 0, 0, 64, 24),
        annotation("間質", None, 0, 36, 32, 48),
    ]
    (tmp_path / "drawn.geojson").write_text(json.dumps(drawn))
    user.do("import_classes", tmp_path / "drawn.geojson")
    assert [each.name for each in marks.classes] == ["Tumor", "間質"]
    assert marks.classes[0].color == (200, 0, 0)
    assert "Imported 2 classes" in user.window.banner.text.text()
    user.do("undo")
    assert not marks.classes and not marks.state.class_map.any()
    user.do("redo")
    user.do("import_classes", tmp_path / "drawn.geojson")
    assert [panel.topLevelItem(row).text(1) for row in (0, 1)] == ["50.0%", "12.5%"]

    np.save(tmp_path / "left.npy", np.indices((48, 64))[1] < 16)
    user.do("import_region", tmp_path / "left.npy")
    assert [panel.topLevelItem(row).text(1) for row in (0, 1)] == ["50.0%", "25.0%"]
    assert [(row["pixels"], row["percent"]) for row in class_table()] == [
        ("384", "50"),
        ("192", "25"),
    ]

    user.session.image = described(user.session.image, scale=[0.5] * 6, offset=[1] * 6)
    stored = fields[0][:24, :16, 0].mean(dtype=float)
    for answer, expected in (("As stored", stored), ("Physical", stored / 2 + 1)):
        user.answers = [answer]
        assert float(class_table()[0]["DNA"]) == pytest.approx(expected)
    user.do("export_classes", tmp_path / "classes.gpkg")
    assert "no map coordinates" in user.window.banner.text.text()


def test_a_guessed_encoding_is_told(analyst, tmp_path):
    (tmp_path / "names.txt").write_bytes("\n".join(["Größe", *"abcde"]).encode("cp1252"))
    analyst.do("import_names", tmp_path / "names.txt")
    assert analyst.session.image.channel_names[0] == "Größe"
    assert "UTF-8" in analyst.window.banner.text.text()
