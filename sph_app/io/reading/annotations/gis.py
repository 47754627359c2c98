"""Reading GeoPackages and shapefiles through pyogrio.

pyogrio lets GDAL choose any driver by a file's content, and some drivers fetch what a file names.
So GDAL only gets files that begin as these two formats do, under names that it takes literally.
"""

import shutil
import sqlite3
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from sph_app.io.errors import Refusal, require_memory
from sph_app.io.formats.envi_header import find_files
from sph_app.io.reading.annotations.layers import Layer
from sph_app.io.text import encoding_of, guess_notes

_SIGNATURES = {".shp": b"\0\0\x27\x0a", ".gpkg": b"SQLite format 3\0"}
# A GeoPackage that is open in QGIS has its latest edits in the -wal file.
_PARTS = {".shp": (".shp", ".shx", ".dbf", ".prj", ".cpg"), ".gpkg": (".gpkg", ".gpkg-wal")}
_BYTES = "ISO-8859-1"  # gives each byte a character, so that it can be decoded later
_MEMORY_PER_BYTE = 6
_ADVICE = "clip it to the image in a GIS"


def read_gis(path: Path) -> list[Layer]:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        gather = _unzip if path.suffix.lower() == ".zip" else _copy
        return [layer for found in gather(path, Path(name)) for layer in _read(*found)]


def _copy(path: Path, folder: Path) -> Iterator[tuple[Path, str]]:
    kind = path.suffix.lower()
    require_memory(path.stat().st_size * _MEMORY_PER_BYTE, _ADVICE)
    for part in _PARTS[kind]:
        for file in find_files(path.parent, [path.stem + part])[:1]:
            shutil.copyfile(file, folder / f"layer{part}")
    yield folder / f"layer{kind}", path.stem


def _unzip(path: Path, folder: Path) -> Iterator[tuple[Path, str]]:
    with zipfile.ZipFile(path) as archive:
        members = {info.filename.lower(): info for info in archive.infolist()}
        mains = [PurePosixPath(info.filename) for info in members.values()]
        mains = [m for m in mains if m.suffix.lower() in _PARTS and not m.name.startswith(".")]
        if not mains:
            raise Refusal("it holds no shapefile or GeoPackage")
        for number, main in enumerate(mains):
            kind, stem = main.suffix.lower(), str(main.with_suffix("")).lower()
            parts = {part: members[stem + part] for part in _PARTS[kind] if stem + part in members}
            require_memory(sum(i.file_size for i in parts.values()) * _MEMORY_PER_BYTE, _ADVICE)
            for part, info in parts.items():
                with archive.open(info) as packed, (folder / f"{number}{part}").open("wb") as file:
                    shutil.copyfileobj(packed, file)
            yield folder / f"{number}{kind}", main.stem


def _read(path: Path, stem: str) -> Iterator[Layer]:
    import pyogrio
    import shapely
    from pyogrio.raw import read

    with path.open("rb") as file:
        if not file.read(16).startswith(_SIGNATURES[path.suffix]):
            raise Refusal(f"it does not begin as a {path.suffix} file does; it may be damaged")
    is_shapefile = path.suffix == ".shp"
    if not is_shapefile:
        _require_plain_tables(path)
    elif not path.with_suffix(".shx").exists():
        raise Refusal(f"{stem}.shx is missing; a shapefile needs it beside the .shp")
    else:
        _require_whole(path)
    encoding = _BYTES if is_shapefile and _lacks_encoding(path) else None
    options = {"encoding": encoding, "force_2d": True, "datetime_as_string": True}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pyogrio")  # such as of dropped M values
            names = [name for name, kind in pyogrio.list_layers(path) if kind]
            tables = [read(path, layer=name, **options) for name in names]
    except RuntimeError as error:
        detail = str(error).replace(str(path.with_suffix("")), stem).split(";")[0]
        raise Refusal(f"the file is damaged or not supported ({detail})") from error
    for name, (facts, _, outlines, columns) in zip(names, tables, strict=True):
        with np.errstate(invalid="ignore"):  # NaN is refused later
            shapes = shapely.from_wkb(outlines)
        attributes = {key: c.tolist() for key, c in zip(facts["fields"], columns, strict=True)}
        crs = facts["crs"] if "Undefined " not in (facts["crs"] or "")[:30] else None
        layer = Layer(
            stem if is_shapefile else name, shapes, attributes, "map" if crs else "unstated", crs
        )
        yield _decoded(layer) if encoding else layer


def _lacks_encoding(path: Path) -> bool:
    """Without a .cpg, a byte of the .dbf may name it; 0x57 is just "the system's"."""
    table, page = path.with_suffix(".dbf"), path.with_suffix(".cpg")
    if not table.exists() or (page.exists() and page.read_bytes().strip()):
        return False
    with table.open("rb") as file:
        return file.read(30)[29:] in (b"\0", b"\x57")


def _decoded(layer: Layer) -> Layer:
    cells = (cell for key, column in layer.attributes.items() for cell in (key, *column))
    texts = dict.fromkeys(cell for cell in cells if isinstance(cell, str))
    encoding = encoding_of(content := "\n".join(texts).encode(_BYTES))
    own: dict[Any, str] = {text: text.encode(_BYTES).decode(encoding, "replace") for text in texts}
    columns = {own[key]: [own.get(c, c) for c in cells] for key, cells in layer.attributes.items()}
    return replace(layer, attributes=columns, notes=guess_notes(f"{layer.name}.dbf", content))


def _require_whole(path: Path) -> None:
    """GDAL would leave out the shapes beyond a cut. Both headers count their 16-bit words."""
    for part in (path, path.with_suffix(".shx")):
        with part.open("rb") as file:
            header = file.read(28)
        if len(header) < 28 or part.stat().st_size < 2 * int.from_bytes(header[24:]):
            raise Refusal(f"the shapefile's {part.suffix} is cut short")


def _require_plain_tables(path: Path) -> None:
    """A virtual table can stand for another file or address. Those of indexes are harmless."""
    with closing(sqlite3.connect(path)) as database:
        tables = database.execute(
            "SELECT name, sql, rootpage FROM sqlite_master WHERE type = 'table'"
        ).fetchall()
    if not any(name.lower() == "gpkg_contents" for name, _, _ in tables):
        raise Refusal("it is a database, but not a GeoPackage")
    for name, sql, page in tables:
        if not page and any(word in sql.lower() for word in ("virtualogr", "://", "/vsi")):
            raise Refusal(f"its table {name} refers to another source, which is not followed")
