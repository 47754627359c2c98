"""Writing label maps as GeoPackage polygons, for a GIS."""

import io
import sqlite3
import warnings
from contextlib import closing
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Color, Georeference
from sph_app.io.areas import pixel_areas
from sph_app.io.errors import Refusal
from sph_app.io.export.label_map import LabelMap, Output
from sph_app.io.export.outlines import trace
from sph_app.io.export.tables import area_column

_LAYERS = {"mask": "selection", "classes": "classes", "labels": "superpixels"}
_VERSION = "1.2"  # GDAL before 3.7 warns of later ones


def geopackage_output(path: Path, labels: LabelMap) -> Output:
    def read_back(files: list[Path]) -> Georeference:
        from pyogrio import read_info

        crs = read_info(files[0], layer=_LAYERS[labels.kind])["crs"]
        return Georeference(labels.image.geometry.to_gis, crs)  # outlines are in map coordinates

    return Output([path], lambda files, progress: _write(files[0], labels, progress), read_back)


def _write(path: Path, labels: LabelMap, progress: Progress) -> list[str]:
    """A feature for each connected piece. Returns what the user should be told."""
    import shapely

    image, layer = labels.image, _LAYERS[labels.kind]
    place, transform = image.geometry.georeference, image.geometry.to_gis
    (ground,), (a, b, c, d, e, f) = pixel_areas(image), transform
    to_pixels = np.linalg.inv([[a, d], [b, e]])

    def on_the_ground(polygon: Any) -> float:
        rings = (shapely.get_coordinates(each) - (c, f) for each in shapely.get_rings(polygon))
        shell, *holes = (ground.within(ring @ to_pixels) for ring in rings)
        return shell - sum(holes)

    pieces = [
        (
            value,
            polygon.area,
            0 if ground.is_even else on_the_ground(polygon),
            shapely.to_wkb(polygon),
        )
        for value, polygon in trace(labels, transform, progress.part(0, 0.9))
    ]
    pieces.sort(key=lambda piece: piece[0])
    values, areas, metres, outlines = (
        np.array([piece[index] for piece in pieces], dtype)
        for index, dtype in enumerate((np.int32, np.float64, np.float64, object))
    )
    pixels = np.rint(areas / abs(a * e - b * d)).astype(np.int64)
    size = "area", areas  # without a pixel size, in the coordinates' own unit
    if image.geometry.pixel_area:
        size = area_column(pixels * ground.mean if ground.is_even else metres, [ground.mean])
    fields = _names(labels, values) | dict([("pixels", pixels), size])
    package(path, layer, outlines, fields, "Polygon", place.crs_wkt if place else None)
    _add_style(path, layer, _style(labels))
    progress.update(1.0)
    return [] if place else ["The image has no map coordinates, so the GeoPackage is in pixels."]


def package(
    path: Path,
    layer: str,
    outlines: np.ndarray,
    fields: dict[str, np.ndarray],
    kind: str,
    crs: str | None,
) -> None:
    """Makes a GeoPackage of an empty file, or adds a layer to one."""
    from pyogrio.raw import write

    # A new one in memory, because GDAL does not report a write that fails while it closes the file.
    target: Any = path if path.stat().st_size else io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        write(
            target, outlines, list(fields.values()), list(fields), layer=layer, driver="GPKG",
            geometry_type=kind, crs=crs, dataset_options={"VERSION": _VERSION},
        )  # fmt: skip
    if target is not path:
        path.write_bytes(target.getbuffer())


def _names(labels: LabelMap, values: np.ndarray) -> dict[str, np.ndarray]:
    if labels.kind == "labels":
        return {"id": values, "name": values.astype(str).astype(object)}
    legend = labels.legend.values()
    names = np.array([name for name, _ in legend], object)
    colors = np.array(["#{:02x}{:02x}{:02x}".format(*color) for _, color in legend], object)
    stored = labels.stored[values].astype(np.int32)
    return {"value": stored, "name": names[values], "color": colors[values]}


def _style(labels: LabelMap) -> str:
    """QGIS's own format: classes filled with their colours, or superpixels outlined."""
    root = Element("qgis", version="3.22.0", styleCategories="Symbology")
    renderer = SubElement(root, "renderer-v2", type="singleSymbol")
    symbols = SubElement(renderer, "symbols")

    def add_symbol(number: int, color: Color, fill: str, outline: str) -> None:
        symbol = SubElement(symbols, "symbol", type="fill", name=str(number), alpha="1")
        layer = SubElement(symbol, "layer", {"class": "SimpleFill", "enabled": "1"})
        options = SubElement(layer, "Option", type="Map")
        rgba = "{},{},{},255".format(*color)
        looks = {"color": rgba, "style": fill, "outline_color": rgba, "outline_style": outline}
        for name, value in looks.items():
            SubElement(options, "Option", type="QString", name=name, value=value)

    if labels.kind == "labels":
        add_symbol(0, (255, 200, 0), "no", "solid")
    else:
        renderer.attrib |= {"type": "categorizedSymbol", "attr": "value"}
        categories = SubElement(renderer, "categories")
        for number, (value, (name, color)) in enumerate(list(labels.legend.items())[1:]):
            category = {"value": str(value), "symbol": str(number), "label": name}
            SubElement(categories, "category", category, render="true")
            add_symbol(number, color, "solid", "no")
    return tostring(root, "unicode")


def _add_style(path: Path, layer: str, style: str) -> None:
    """In the table where QGIS looks for a layer's default style."""
    row = {
        "f_table_catalog": "", "f_table_schema": "", "f_table_name": layer,
        "f_geometry_column": "geom", "styleName": layer, "styleQML": style, "styleSLD": "",
        "description": "", "owner": "", "ui": "",
    }  # fmt: skip
    try:
        with closing(sqlite3.connect(path)) as database:
            database.execute("PRAGMA journal_mode = MEMORY")
            database.execute(
                "CREATE TABLE layer_styles (id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, "
                f"{' TEXT, '.join(row)} TEXT, useAsDefault BOOLEAN, update_time DATETIME)"
            )
            database.execute(
                f"INSERT INTO layer_styles ({', '.join(row)}, useAsDefault) "
                f"VALUES (:{', :'.join(row)}, 1)",
                row,
            )
            database.execute(
                "INSERT INTO gpkg_contents (table_name, data_type, identifier) "
                "VALUES ('layer_styles', 'attributes', 'layer_styles')"
            )
            database.commit()
    except sqlite3.OperationalError as error:
        raise Refusal(f"cannot be written: {error}") from error
