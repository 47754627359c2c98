"""The examples of docs/contributing.md work as they are printed."""

import re
import struct
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

import sph_app as sph
from sph_app.io.export import maps
from sph_app.io.formats import readers

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "contributing.md").read_text("utf-8")


@pytest.fixture
def examples():
    module = ModuleType("examples")
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.S)), vars(module))
    return module


def test_a_reader_and_an_export(examples, tmp_path, monkeypatch):
    entry = eval(re.search(r"`(Reader\(.*\))`", PAGE)[1], vars(readers))
    monkeypatch.setitem(sys.modules, "sph_app.io.formats.cub", examples)
    monkeypatch.setattr(readers, "READERS", (*readers.READERS, entry))
    monkeypatch.setitem(maps._OUTPUTS, ".txt", examples.text_output)
    cube = np.arange(60, dtype="<u2").reshape(4, 5, 3)
    (tmp_path / "a.cub").write_bytes(b"CUB1" + struct.pack("<3I", 4, 5, 3) + cube.tobytes())
    image = sph.read_image(tmp_path / "a.cub", crop=(1, 0, 3, 4))
    assert np.array_equal(image.data, cube[:, 1:4])
    classes = cube[:, 1:4, 0] % 2 + 1
    maps.export_classes(tmp_path / "a.txt", classes, [("a", (0, 0, 0)), ("b", (9, 9, 9))], image)
    assert np.array_equal(np.loadtxt(tmp_path / "a.txt"), classes)


def test_the_setting_is_the_sources_own():
    shown = " ".join(re.search(r"```text\n(.*?)```", PAGE, re.S)[1].split())
    assert shown in " ".join((ROOT / "sph_app/engine/settings.py").read_text("utf-8").split())


def test_the_citation_and_the_notes_are_of_this_version():
    assert f"\nversion: {sph.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {sph.__version__}\n" in (ROOT / "docs/release-notes.md").read_text("utf-8")
