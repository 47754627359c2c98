"""Writing label maps as ENVI classification files."""

import math
import tempfile
from pathlib import Path

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Georeference
from sph_app.io.errors import Refusal
from sph_app.io.export.label_map import LabelMap, Output
from sph_app.io.export.rasters import write_values
from sph_app.io.formats.envi_header import data_names, find_files, header_names, read_header
from sph_app.io.formats.readers import TIFF, reader_of
from sph_app.io.georeferencing import ENVI_MAP_KEYS, from_envi_header, quiet_rasterio

# ENVI has no way to quote these inside a list.
_SAFE_IN_LISTS = str.maketrans({",": ";", "{": "(", "}": ")", "=": "-"})
_MOST_PIXELS_OFF = 0.25


def envi_output(path: Path, labels: LabelMap, taken: set[str]) -> Output:
    """Both halves of the pair that ``path`` is one of."""
    data, header = envi_pair(path)
    _require_own_header(data, header, taken)
    if len(labels.classes) > 255:
        raise Refusal(f"ENVI holds 255 classes, not {len(labels.classes)}; use TIFF")

    def write(files: list[Path], progress: Progress) -> None:
        with files[0].open("wb") as file:
            write_values(file, labels, progress)
        files[1].write_text(_header_text(labels), encoding="utf-8", newline="\n")

    return Output([data, header], write)


def envi_pair(path: Path) -> tuple[Path, Path]:
    """The data file and the header that an export to either of them writes."""
    if path.suffix.lower() == ".img":
        # An earlier x.img.hdr would outrank a new x.hdr.
        earlier = find_files(path.parent, header_names(path)) if path.parent.is_dir() else []
        return path, earlier[0] if earlier else path.with_suffix(".hdr")
    if path.stem.lower().endswith(".img"):
        return path.with_suffix(""), path
    data = path.with_suffix(".img")
    if path.with_suffix(".img.hdr").exists():
        raise Refusal(f"{data.name} already has the header {data.name}.hdr; choose another name")
    return data, path


def foreign_headers(folder: Path, protected: tuple[Path, ...]) -> set[str]:
    """The names, without case, that the header of a source in this folder could have."""
    inside = {own for own in {f.parent for f in protected} if own.resolve() == folder.resolve()}
    sources = (f for f in protected if f.parent in inside and reader_of(f) in (None, TIFF))
    return {name.casefold() for source in sources for name in header_names(source)}


def _require_own_header(data: Path, header: Path, taken: set[str]) -> None:
    """A header must not come to describe another image than the one written with it."""
    if header.name.casefold() in taken:
        cause = "would become the header of the source image"
        raise Refusal(f"{header.name} {cause}; choose another name")
    if header.exists():
        for other in find_files(header.parent, data_names(header)):
            if other.name.casefold() != data.name.casefold():
                raise Refusal(f"{header.name} is the header of {other.name}; choose another name")


def _header_text(labels: LabelMap) -> str:
    height, width = labels.image.shape
    entries: dict[str, object] = {
        "samples": width,
        "lines": height,
        "bands": 1,
        "header offset": 0,
        "interleave": "bsq",
        "byte order": 0,
    }
    if labels.kind == "labels":
        entries |= {"file type": "ENVI Standard", "data type": 3, "data ignore value": -1}
        entries["band names"] = "{Superpixel}"
    else:
        names = [
            " ".join(name.translate(_SAFE_IN_LISTS).split()).lstrip("; ") or f"Class {value}"
            for value, (name, _) in enumerate(labels.legend)
        ]
        colors = [", ".join(map(str, color)) for _, color in labels.legend]
        entries |= {"file type": "ENVI Classification", "data type": 1, "classes": len(names)}
        # An item a line, because readers limit the length of a line.
        entries["class names"] = "{\n " + ",\n ".join(names) + "}"
        entries["class lookup"] = "{\n " + ",\n ".join(colors) + "}"
    if place := labels.image.georeference:
        entries |= {
            key: f"{{{value}}}" for key, value in _map_entries(place, height, width).items()
        }
    return "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in entries.items())


def _map_entries(place: Georeference, height: int, width: int) -> dict[str, str]:
    """GDAL names the projection as ENVI does; the result is checked by reading it back."""
    a, b, c, d, e, f = place.transform
    with tempfile.TemporaryDirectory() as folder, quiet_rasterio() as rasterio:
        north_up = rasterio.Affine(2, 0, 1, 0, -2, 1)
        data = Path(folder, "map.img")
        rasterio.open(data, "w", "ENVI", 2, 2, 1, place.crs_wkt, north_up, "uint8").close()
        written = read_header(data.with_suffix(".hdr"))
    entries = {key: written[key] for key in ENVI_MAP_KEYS if key in written}
    fields = [field.strip() for field in entries["map info"].split(",")]
    numbers = (1, 1, c, f, math.hypot(a, b), math.hypot(d, e))
    fields[1:7] = (repr(float(number)) for number in numbers)
    # By GDAL's convention, exactly 180° means that only the rows are flipped.
    rotation = 180.0 if b == 0 and a > 0 and e > 0 else math.degrees(math.atan2(b, a))
    if rotation:
        fields.append(f"rotation={rotation!r}")
    entries["map info"] = ", ".join(fields)

    read_back = from_envi_header(entries)
    error = np.subtract(read_back.transform if read_back else np.inf, place.transform)
    drift = np.abs(error).reshape(2, 3) @ (width, height, 1)
    if drift.max() > _MOST_PIXELS_OFF * min(numbers[4:]):
        raise Refusal("ENVI's map info cannot express this image's skewed grid; use TIFF")
    return entries
