"""The colours that classes get by default."""

import colorsys
import re
from dataclasses import replace
from itertools import count
from typing import Any

from sph_app.image import Color
from sph_app.io.project.work import PixelClass

Classes = tuple[PixelClass, ...]

_ORANGE, _TEAL, _VIOLET, _PINK = (211, 117, 0), (64, 160, 125), (156, 98, 255), (255, 171, 193)
_RED, _SKY, _GRASS, _BROWN = (167, 1, 14), (65, 201, 255), (162, 194, 115), (133, 112, 76)
_BLUE, _FIR, _SAND, _WHITE = (0, 70, 199), (19, 91, 75), (255, 242, 203), (233, 243, 255)
# Each pair stays apart under protanopia, deuteranopia and tritanopia; the earlier, the further.
_PALETTE: tuple[Color, ...] = (
    _ORANGE, _TEAL, _VIOLET, _PINK, _RED, _SKY, _GRASS, _BROWN, _BLUE, _FIR, _SAND, _WHITE,
    (120, 30, 105), (60, 120, 150), (165, 75, 105), (195, 150, 195), (195, 60, 15), (135, 15, 45),
    (195, 180, 0), (120, 180, 165), (210, 255, 150), (105, 135, 195), (165, 150, 90),
    (135, 150, 255),
)  # fmt: skip
# The first that a name has counts, so that a bare field is brown and a salt marsh is no water.
_EXPECTED: dict[str, tuple[Color, ...]] = {
    "snow|ice|glacier|cloud": (_WHITE, _SKY),
    "wetland|marsh|saltmarsh|swamp|reed|mangrove": (_TEAL, _GRASS),
    "sand|beach|dune|desert": (_SAND, _BROWN),
    "soil|bare|barren|fallow|mud|rock|sediment": (_BROWN, _SAND, _ORANGE),
    "urban|built|building|town|city|village|settlement|developed|roof|road": (_RED, _PINK),
    "forest|wood|woodland|tree": (_FIR, _TEAL),
    "vegetation|grass|grassland|meadow|pasture|herbaceous|crop|cropland|field|agriculture"
    "|farmland|shrub|shrubland": (_GRASS, _TEAL, _FIR),
    "water|waterbody|sea|ocean|lake|river|lagoon|pond|reservoir|canal": (_BLUE, _SKY),
}


def distinct_color(number: int) -> Color:
    if number < len(_PALETTE):
        return _PALETTE[number]
    shade = number % 3
    rgb = colorsys.hsv_to_rgb(number * 0.618 % 1, (0.4, 0.85, 0.65)[shade], (1, 0.65, 0.85)[shade])
    return round(255 * rgb[0]), round(255 * rgb[1]), round(255 * rgb[2])


def appended(classes: Classes, name: str, color: Color | None = None, **details: Any) -> Classes:
    """Without a colour, the new class gets one that no other has."""
    if color:
        return (*classes, PixelClass(name, color, **details))
    taken = {each.color for each in classes}
    free = next(own for number in count() if (own := distinct_color(number)) not in taken)
    return suited((*classes, PixelClass(name, free, **details)), len(classes))


def suited(classes: Classes, index: int) -> Classes:
    """A default colour gives way to the one that the class's name calls for, such as blue for
    water. A class that has that colour only by chance gets the other."""
    own = classes[index]
    claimed = {c.color for c in classes if c is not own and c.color in _expected(c.name)}
    for color in _expected(own.name) if own.color in _PALETTE else ():
        if color not in claimed:
            others = [replace(c, color=own.color) if c.color == color else c for c in classes]
            return (*others[:index], replace(own, color=color), *others[index + 1 :])
    return classes


def _expected(name: str) -> tuple[Color, ...]:
    for words, colors in _EXPECTED.items():
        if re.search(rf"(?<![a-z])({words})(e?s)?(?![a-z])", name, re.I):
            return colors
    return ()
