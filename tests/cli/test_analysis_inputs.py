from types import SimpleNamespace

import numpy as np
import pytest

from sph_app.cli import main
from sph_app.cli.analysis_inputs import region_from, settings_from
from sph_app.cli.arguments import parse
from sph_app.engine.hierarchy.inputs import as_image


def chosen(text, names):
    image = as_image(np.zeros((2, 2, len(names)))).labelled(names)
    options = parse(["build", "x.tif", "-o", "x.sph", "--channels", text])
    return [names[channel] for channel in settings_from(options, image).channels]


MASSES = [str(mass) for mass in range(12, 72)]


@pytest.mark.parametrize("text", ["23,39", "20-30"])
def test_a_number_that_is_also_a_name_is_refused(text):
    with pytest.raises(ValueError, match=r"name:2\d.*number:2"):
        chosen(text, MASSES)


def test_either_meaning_can_be_said():
    assert chosen("name:23,name:39", MASSES) == ["23", "39"]
    assert chosen("number:23,number:1-2", MASSES) == ["12", "13", "34"]
    assert chosen("3,70", MASSES) == ["14", "70"]
    assert chosen("2,3-4", list("12345")) == list("234")


def test_empty_background_is_left_out():
    rates = np.full((90, 90, 3), 2)
    rates[20:60, 30:70] = 40
    image = as_image(np.random.default_rng(0).poisson(rates))
    flags = ["build", "x.tif", "-o", "x.sph", "--skip-empty"]
    region = region_from(parse(flags), image)
    assert region[20:60, 30:70].all()
    assert region.sum() < 52**2
    assert region_from(parse([*flags, "0"]), image).all()
    with pytest.raises(ValueError, match="from 0 to 1"):
        region_from(parse([*flags, "7"]), image)


def test_a_project_that_the_disk_has_no_room_for_is_refused_first(fields_file, monkeypatch, capsys):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=50_000))
    monkeypatch.setattr("sph_app.cli.build.build_hierarchy", None)
    assert main(["build", str(fields_file), "-o", str(fields_file.with_name("x.sph"))]) == 1
    assert "the disk has 50 kB free" in capsys.readouterr().err
