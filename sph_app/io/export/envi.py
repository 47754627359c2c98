"""Writing label maps as ENVI classification files."""

from pathlib import Path

from sph_app.engine.progress import Progress
from sph_app.image.source import real_path
from sph_app.io.errors import Refusal
from sph_app.io.export.envi_position import as_gdal_reads, position_entries
from sph_app.io.export.label_map import LabelMap, Output
from sph_app.io.export.rasters import write_values
from sph_app.io.formats.envi_header import LIBRARY_SUFFIXES, data_names, find_files, header_names
from sph_app.io.formats.readers import TIFF, reader_of

# ENVI has no way to quote these inside a list.
_SAFE_IN_LISTS = str.maketrans({",": ";", "{": "(", "}": ")", "=": "-"})


def envi_output(path: Path, labels: LabelMap, taken: set[str]) -> Output:
    """Both halves of the pair that ``path`` is one of."""
    data, header = envi_pair(path)
    require_own_header(data, header, taken)
    labels.require_bytes("ENVI")

    def write(files: list[Path], progress: Progress) -> list[str]:
        with files[0].open("wb") as file:
            write_values(file, labels, progress)
        files[1].write_text(_map_header(labels), encoding="utf-8", newline="\n")
        geometry = labels.image.geometry
        if geometry.georeference or geometry.step == (1, 1):
            return []
        return [
            "ENVI lays a binned map over its source only once it is resized to full resolution."
        ]

    return Output([data, header], write, lambda files: as_gdal_reads(files[1].read_text("utf-8")))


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
    inside = {own for own in {f.parent for f in protected} if real_path(own) == real_path(folder)}
    sources = (f for f in protected if f.parent in inside and reader_of(f) in (None, TIFF))
    return {name.casefold() for source in sources for name in header_names(source)}


def require_own_header(data: Path, header: Path, taken: set[str]) -> None:
    """A header must not come to describe another image than the one written with it."""
    if header.name.casefold() in taken:
        cause = "would become the header of the source image"
        raise Refusal(f"{header.name} {cause}; choose another name")
    if header.exists():
        for other in find_files(header.parent, data_names(header, LIBRARY_SUFFIXES)):
            if other.name.casefold() != data.name.casefold():
                raise Refusal(f"{header.name} is the header of {other.name}; choose another name")


def _map_header(labels: LabelMap) -> str:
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
    elif labels.kind == "confidence":
        entries |= {"file type": "ENVI Standard", "data type": 4, "band names": "{Confidence}"}
    else:
        entries |= (
            {"data ignore value": labels.nodata}
            if labels.kind == "classes" and labels.nodata
            else {}
        )
        names = [listed_name(name, value) for value, (name, _) in enumerate(labels.palette)]
        colors = [", ".join(map(str, color)) for _, color in labels.palette]
        entries |= {"file type": "ENVI Classification", "data type": 1, "classes": len(names)}
        entries |= {"class names": list_entry(names), "class lookup": list_entry(colors)}
    return header_text(entries | position_entries(labels.image))


def listed_name(name: str, number: int) -> str:
    return " ".join(name.translate(_SAFE_IN_LISTS).split()).lstrip("; ") or f"Class {number}"


def list_entry(items: list[str]) -> str:
    """An item a line, because readers limit the length of a line."""
    return "{\n " + ",\n ".join(items) + "}"


def header_text(entries: dict[str, object]) -> str:
    return "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in entries.items())
