"""Reading ENVI's regions of interest, as it exports them to text or saves them as XML."""

import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from sph_app.image import Image, Notes
from sph_app.io.errors import Refusal, require_memory
from sph_app.io.reading.annotations.layers import Layer
from sph_app.io.text import read_text

BINARY_ADVICE = "export the regions from ENVI as XML, text or a shapefile"
_LARGEST = 2**30  # bytes; a row has the pixel's whole spectrum
_MEMORY_PER_BYTE = 15


def is_region_text(path: Path) -> bool:
    with path.open("rb") as file:
        return b"ENVI Output of ROIs" in file.readline(200)


def read_region_text(path: Path, image: Image) -> list[Layer]:
    """The heading lists the regions, and each has as many rows as it says. Pixels count from 1."""
    import shapely

    lines = read_text(path, notes := Notes(), _LARGEST).splitlines()
    heading = "\n".join(line for line in lines if line.startswith(";"))
    names, colors, sizes = (
        re.findall(rf"^; *ROI {key}: *(.*)$", heading, re.M)
        for key in ("name", "rgb value", "npts")
    )
    height, width = image.geometry.full_shape or image.shape
    stated = re.search(r"File Dimension: *(\d+) *x *(\d+)", heading)
    if stated and (int(stated[1]), int(stated[2])) != (width, height):
        drawn_on = f"an image of {stated[1]} × {stated[2]} pixels"
        raise Refusal(f"its regions were drawn on {drawn_on}; this one is {width} × {height}")
    titles = re.findall(r"(?:File |Map )?[^\s,;]+", heading.splitlines()[-1])
    at = [next((titles.index(n) for n in (a, f"File {a}") if n in titles), None) for a in "XY"]
    if at[0] is None or at[1] is None:
        raise Refusal("its regions lack their X and Y; export them with the ROI location")
    rows = [re.split(r"[\s,]+", n.strip(), maxsplit=9) for n in lines if n.strip() and n[0] != ";"]
    counts = list(map(int, sizes))
    if len(rows) != sum(counts) or len(names) != len(counts):
        raise Refusal(f"it lists {len(rows):,} pixels, and its heading says {sum(counts):,}")
    points = np.array([(float(row[at[0]]), float(row[at[1]])) for row in rows]).reshape(-1, 2)
    if is_from_0 := titles[at[0]] == "File X":
        notes.doubt("Its File X and File Y were taken to count from 0.")
    points += 0.5 if is_from_0 else -0.5
    shapes = [shapely.MultiPoint(each) for each in np.split(points, np.cumsum(counts)[:-1])]
    attributes = {"class": names, "color": (colors + [None] * len(names))[: len(names)]}
    return [Layer(path.stem, np.array(shapes, object), attributes, "pixels", None, notes)]


def read_region_xml(path: Path) -> list[Layer]:
    """A layer for each coordinate system."""
    require_memory(path.stat().st_size * _MEMORY_PER_BYTE, "save fewer regions")
    root = fromstring(path.read_bytes())
    if root.tag != "RegionsOfInterest":
        raise Refusal("it is XML, but not ENVI's regions of interest")
    found: dict[str, list[tuple[Element, Any]]] = {}
    for region in root.iterfind("Region"):
        if any(part.tag != "GeometryDef" and len(part) for part in region):
            cause = f"its region {region.get('name')} is made of pixels or thresholds"
            raise Refusal(f"{cause}; export the regions from ENVI as text")
        for part in region.iterfind("GeometryDef"):
            system = (part.findtext("CoordSysStr") or "none").strip()
            found.setdefault(system, []).extend((region, shape) for shape in _shapes(part))
    layers = []
    for system, own in found.items():
        fields = {
            "class": [r.get("name") for r, _ in own],
            "color": [r.get("color") for r, _ in own],
        }
        shapes, is_pixels = np.array([shape for _, shape in own], object), system.lower() == "none"
        place: Any = ("pixels", None) if is_pixels else ("map", system)
        layers.append(Layer(path.stem, shapes, fields, *place))
    return layers


def _shapes(part: Element) -> list[Any]:
    import shapely

    def points(parent: Element) -> np.ndarray:
        return np.array((parent.findtext(".//Coordinates") or "").split(), float).reshape(-1, 2)

    shapes = [
        shapely.Polygon(points(shell), list(map(points, each.iterfind("Interior"))))
        for each in part.iter("Polygon")
        for shell in each.iterfind("Exterior")
    ]
    shapes += [shapely.LineString(points(each)) for each in part.iter("LineString")]
    shapes += [shapely.MultiPoint(points(each)) for each in part.iter("Point")]
    if len(shapes) + len(part.findall(".//Interior")) != len(part.findall(".//Coordinates")):
        raise Refusal(
            "it has a kind of shape that is not known; export it from ENVI as a shapefile"
        )
    return shapes
