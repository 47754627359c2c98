"""Finding the system's fonts for names in scripts that matplotlib's own font lacks."""

import logging
from collections.abc import Iterator
from contextlib import suppress

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

# It would log each font that has no bold face, though the regular one serves.
logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)


def add_fallback_fonts(figure: Figure) -> list[str]:
    """Give the figure's texts the fonts that they need. Returns the characters that none has."""
    texts = figure.findobj(Text)
    wanted = {letter for text in texts for letter in text.get_text() if letter.isprintable()}
    missing = _lacking(font_manager.FontProperties(), wanted)
    families = []
    for family in _families() if missing else ():
        with suppress(OSError, RuntimeError, ValueError):  # removed, damaged or only bitmaps
            still = _lacking(font_manager.FontProperties(family=[family]), missing)
            families += [family] if still != missing else []
            missing = still
        if not missing:
            break
    for text in texts if families else ():
        text.set_fontfamily([*text.get_fontfamily(), *families])
    return sorted(missing)


def _lacking(font: font_manager.FontProperties, letters: set[str]) -> set[str]:
    face = FT2Font(font_manager.findfont(font, fallback_to_default=False))
    return {letter for letter in letters if not face.get_char_index(ord(letter))}


def _families() -> Iterator[str]:
    """Sans-serif ones first. matplotlib lists fonts once, so any installed since are added."""
    manager = font_manager.fontManager
    for path in sorted(set(font_manager.findSystemFonts()) - {f.fname for f in manager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    # Last Resort has a box for every character.
    names = {font.name for font in manager.ttflist if "lastresort" not in _squeezed(font.name)}
    regular = {font.name for font in manager.ttflist if font.weight in (400, "normal")}
    yield from sorted(names, key=lambda name: (name not in regular, "Sans" not in name, name))


def _squeezed(name: str) -> str:
    return name.replace(" ", "").lower()
