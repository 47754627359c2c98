"""What is under the pointer, in words."""

import math

import numpy as np

from sph_app.image import Image, applied
from sph_app.model.explore.marks import Marks
from sph_app.model.explore.shapes import Point
from sph_app.model.explore.state import is_whole


def number_text(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"


def class_text(marks: Marks, place: Point) -> str:
    """Of a pixel of the image; empty while there are no classes."""
    if not marks.classes:
        return ""
    pixel = np.array([math.floor(place[1]) * marks.grains.shape[1] + math.floor(place[0])])
    drawn = marks.state.class_map.at(pixel)[0]
    inferred = 0 if marks.inferred is None else marks.inferred.at(pixel)[0]
    if drawn and (drawn == inferred or not is_whole(marks.state, marks.inferred)):
        return marks.classes[drawn - 1].name
    if not 0 < inferred <= len(marks.classes):
        return "Unclassified"
    trust = "" if marks.confidence is None else f", {marks.confidence.at(pixel)[0] / 255:.0%} sure"
    return f"{marks.classes[inferred - 1].name} (inferred{trust})"


def place_text(image: Image, place: Point) -> str:
    """The pixel in its own file, from 0, and its centre on the map. Empty outside the images."""
    for member in image.members:
        own, (rows, columns) = member.image, member.frame
        x, y = math.floor(place[0]) - columns.start, math.floor(place[1]) - rows.start
        if 0 <= x < own.shape[1] and 0 <= y < own.shape[0]:
            geometry = own.geometry
            text = "x {:.0f}, y {:.0f}".format(*np.floor(applied(geometry.to_file, x, y)))
            for axis, at in zip("ZT", geometry.plane or (), strict=False):
                text += f", {axis} {at}" * bool(at)
            if geometry.georeference:
                east, north = applied(to_map := geometry.to_map, x + 0.5, y + 0.5)
                side = max(map(abs, (*to_map[:2], *to_map[3:5])))
                digits = max(math.ceil(-math.log10(side / 2)), 0)
                text += f"  ·  map {east:.{digits}f}, {north:.{digits}f}"
            return text
    return ""
