import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure
from PIL import Image as Picture

from sph_app.model.display.figures import save_figure


def write_font(path, letter):
    """Its one letter is a solid square."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    for corner in ((0, 800), (800, 800), (800, 0)):
        pen.lineTo(corner)
    pen.closePath()
    font = FontBuilder(1000)
    font.setupGlyphOrder([".notdef", "square"])
    font.setupCharacterMap({ord(letter): "square"})
    font.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()})
    font.setupHorizontalMetrics({".notdef": (800, 0), "square": (800, 0)})
    font.setupHorizontalHeader(ascent=800, descent=0)
    font.setupNameTable({"familyName": "Squares", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path)


@pytest.mark.filterwarnings("error")
def test_a_name_finds_its_font_or_the_user_is_told(tmp_path, monkeypatch):
    manager, installed = font_manager.fontManager, []
    monkeypatch.setattr(manager, "ttflist", [f for f in manager.ttflist if "mpl-data" in f.fname])
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: installed)

    def save(name):
        figure = Figure((1, 1))
        figure.text(0, 0, "岩", fontsize=72)
        return save_figure(figure, tmp_path / name)

    assert "No font on this computer has 岩" in save("boxes.png")[0]
    assert save("text.svg") == []
    installed.append(str(tmp_path / "squares.ttf"))
    write_font(installed[0], "岩")
    assert save("good.png") == []
    with Picture.open(tmp_path / "good.png") as picture:
        assert picture.convert("L").histogram()[0] == pytest.approx(240**2, rel=0.03)
