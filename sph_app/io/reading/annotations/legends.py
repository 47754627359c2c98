"""The class names and colours that a raster of labels carries, in itself or beside it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from sph_app.image import Notes
from sph_app.io.errors import Refusal
from sph_app.io.formats.envi_header import find_files, parse_header, split_list, split_numbers
from sph_app.io.formats.pictures import PNG_SIGNATURE, open_with_pillow
from sph_app.io.formats.readers import TIFF
from sph_app.io.reading.annotations.layers import Legend, Meaning, parse_color
from sph_app.io.text import decode_text, guess_notes, read_text

Names = dict[int, str]
Colors = dict[int, list[int]]

# The uses of a column in GDAL's raster attribute table.
_NAME, _VALUE, _RED_GREEN_BLUE = "2", "5", ("6", "7", "8")


def read_legend(files: Sequence[Path], notes: Notes) -> Legend:
    """A name may be empty. As in GDAL, an .aux.xml outranks the file; a damaged one is skipped."""
    names: Names = {}
    colors: Colors = {}
    sidecars = [found for f in files for found in find_files(f.parent, [f"{f.name}.aux.xml"])]
    for file in (*files, *sidecars):
        with suppress(Refusal, ParseError, ValueError, IndexError):
            for more_names, more_colors in _parts(file, notes):
                names |= {value: name for value, name in more_names.items() if name.strip()}
                colors |= more_colors
    return {
        value: Meaning(" ".join(names.get(value, "").split()), parse_color(colors.get(value)))
        for value in {*names, *colors}
    }


def _parts(file: Path, notes: Notes) -> Iterator[tuple[Names, Colors]]:
    with file.open("rb") as opened:
        start = opened.read(8)
    if file.name.lower().endswith(".aux.xml"):
        for band in fromstring(read_text(file, notes)).findall("PAMRasterBand")[:1]:
            yield _of_attribute_table(band)
            names = [each.text or "" for each in band.iterfind("CategoryNames/Category")]
            entries = band.iterfind("ColorTable/Entry")
            colors = [int(entry.get(f"c{part}", "0")) for entry in entries for part in (1, 2, 3)]
            yield dict(enumerate(names)), _triples(colors)
    elif file.suffix.lower() == ".hdr":
        header = parse_header(read_text(file, notes))
        yield dict(enumerate(split_list(header.get("class names", "")))), {}
        yield {}, _triples(list(map(int, split_numbers(header.get("class lookup", "")))))
    elif start == PNG_SIGNATURE:
        with open_with_pillow(file) as picture:
            yield {}, _triples(picture.getpalette() if picture.mode == "P" else [])
    elif start.startswith(TIFF.signatures):
        yield from _of_tiff(file, notes)


def _triples(numbers: Any) -> Colors:
    return dict(enumerate(np.reshape(numbers, (-1, 3)).tolist()))


def _of_tiff(file: Path, notes: Notes) -> Iterator[tuple[Names, Colors]]:
    import tifffile

    with tifffile.TiffFile(file) as tiff:
        palette, tag = tiff.pages.first.colormap, tiff.pages.first.tags.get(42112)
        metadata = tag.astuple()[3] if tag else b""  # as bytes, or tifffile would guess in silence
    if palette is not None:  # 16 bits by the standard, but some programs write 8
        yield {}, _triples(palette.T >> 8 if palette.max() > 255 else palette.T)
    if metadata:
        from html import unescape  # GDAL escapes a value twice

        notes += guess_notes(file.name, metadata)
        items = {i.get("name", ""): i.text or "" for i in fromstring(decode_text(metadata))}
        numbered = {key.removeprefix("CLASS_"): text for key, text in items.items()}
        yield {int(key): unescape(text) for key, text in numbered.items() if key.isdecimal()}, {}


def _of_attribute_table(band: Element) -> tuple[Names, Colors]:
    fields = band.findall("GDALRasterAttributeTable/FieldDefn")
    column = {each.findtext("Usage"): index for index, each in enumerate(fields)}
    texts = [index for index, each in enumerate(fields) if each.findtext("Type") == "2"]
    name = column.get(_NAME, texts[0] if texts else None)
    names, colors = {}, {}
    for index, row in enumerate(band.iterfind("GDALRasterAttributeTable/Row")):
        cells = [cell.text or "" for cell in row]
        value = int(float(cells[column[_VALUE]])) if _VALUE in column else index
        names[value] = "" if name is None else cells[name]
        if all(part in column for part in _RED_GREEN_BLUE):
            colors[value] = [int(float(cells[column[part]])) for part in _RED_GREEN_BLUE]
    return names, colors
