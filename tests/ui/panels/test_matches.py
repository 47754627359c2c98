import csv

import numpy as np
import pytest
import spectral
from PySide6.QtCore import Qt

from sph_app.ui.panels.matches_panel import ANGLE, NAME
from sph_app.ui.views.gate import Gate


def click(user, view, row, column=0):
    place = view.visualRect(view.model().index(row, column)).center()
    user.qtbot.mouseClick(view.viewport(), Qt.MouseButton.LeftButton, pos=place)
    user.wait()


def test_from_a_class_to_a_name_and_back_to_the_image(user, minerals, tmp_path):
    with user.hurried():
        user.drop(minerals.image)
    panel, marks = user.bench.spectrum, user.session.marks
    listed, gate = panel.matches.list, user.window.findChild(Gate)
    assert not any(each.isVisible() for each in (panel.matches, panel.span, panel.span.dry, gate))
    assert "likeness" not in user.session.appearance.colorings

    user.drop(minerals.library)
    assert "4 spectra are matched on 59 bands" in user.window.banner.text.text()
    user.box(2, 2, 15, 30)
    mean = minerals.values[user.selection].mean(axis=0)
    rows = [listed.topLevelItem(row) for row in range(4)]
    assert rows[0].text(NAME) == "Kaolinite" and "poor" in rows[3].text(ANGLE)
    assert rows[0].text(ANGLE) == f"{minerals.angles(mean[None, None]).min():.3f}"
    user.click(panel.matches.take)
    assert [each.name for each in marks.classes] == ["Kaolinite"]

    click(user, user.bench.classes.list, 0)
    panel.span.ends[0].selectAll()
    user.qtbot.keyClicks(panel.span.ends[0], "2000\r")
    user.click(panel.span.continuum)
    used, curve = minerals.centres >= 2000, panel.plot.listDataItems()[-2].getData()
    assert curve[1] == pytest.approx(spectral.remove_continuum(mean[used], minerals.centres[used]))
    assert "13 bands" in user.window.banner.text.text()
    user.do("export_matches", tmp_path / "m.csv")
    rows = [*csv.DictReader((tmp_path / "m.csv").read_text("utf-8-sig").splitlines())]
    expected = np.sort(minerals.angles(mean[None, None], [(2000, 2500)])[0, 0])
    assert [float(row["angle"]) for row in rows] == pytest.approx(expected, abs=1e-6)

    user.qtbot.keyClicks(panel.matches.search, "calc")
    click(user, listed, 0)
    user.click(panel.matches.find_it)
    assert user.color_at(user.image, (30, 20)).sum() > user.color_at(user.image, (50, 20)).sum()
    user.qtbot.keyClicks(gate.value, "0.04\r")
    user.wait()
    assert np.array_equal(
        user.selection, minerals.angles(minerals.values, [(2000, 2500)])[..., 1] <= 0.04
    )
    user.click(panel.matches.close_button)
    assert not any(each.isVisible() for each in (panel.matches, gate, user.window.banner))


def test_water_vapour_is_ticked_only_while_it_is_skipped(user, minerals):
    stored = np.memmap(minerals.image.with_suffix(".img"), "<u2", shape=(40, 60, 60))
    stored[..., (minerals.centres > 1800) & (minerals.centres < 1950)] = (
        60_000 + stored[..., :1] % 9
    )
    del stored
    with user.hurried():
        user.drop(minerals.image)
    user.drop(minerals.library)
    span, matcher = user.bench.spectrum.span, user.session.matcher

    def after_typing(first):
        span.ends[0].selectAll()
        user.qtbot.keyClicks(span.ends[0], f"{first}\r")
        user.wait()
        return span.dry.isVisible(), span.dry.isChecked(), len(matcher.warnings)

    assert after_typing(2100) == (False, False, 0)
    assert after_typing(500) == (True, False, 1)
    user.click(span.dry)
    assert after_typing(600) == (True, True, 0)
    assert matcher.comparison.spans == ((600, 1780), (2020, 2400))


def test_the_gamsberg_cube_is_named_once_its_spoilt_bands_are_skipped(user, shared_data):
    folder, panel = shared_data / "formats" / "libraries", user.bench.spectrum
    with user.hurried():
        user.drop(folder / "cubus_gamsberg_subset.hdr")
    user.drop(folder / "gamsberg_field_library")
    user.do("suggest")
    click(user, user.bench.classes.list, 0)
    assert "Spoilt bands" in panel.matches.verdict.text() and panel.matches.chosen.is_poor
    user.click(panel.span.dry)
    assert "⚠" not in panel.matches.verdict.text() and not panel.matches.chosen.is_poor
    name = panel.matches.chosen.name
    click(user, panel.matches.list, 0)
    user.press(Qt.Key.Key_Return)
    assert user.session.marks.classes[0].name == name


def test_an_image_without_wavelengths_is_told_so(analyst, minerals):
    assert not analyst.window.commands["library"].isVisible()
    analyst.drop(minerals.library)
    assert "gives no wavelengths" in analyst.window.banner.text.text()
    assert not analyst.bench.spectrum.matches.isVisible()
