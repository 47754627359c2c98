"""The text of an ENVI header, and which files make a pair."""

import re
from functools import lru_cache
from itertools import groupby
from pathlib import Path

from sph_app.image import Notes
from sph_app.io.errors import Refusal
from sph_app.io.text import read_text

DATA_SUFFIXES = (".img", "", ".dat", ".raw", ".bsq", ".bil", ".bip", ".cube", ".bin", ".gz")
LIBRARY_SUFFIXES = (".sli", ".esl", ".slb")
_TIFF_SUFFIXES = (".tif", ".tiff")
_LAYOUT_KEYS = {"samples", "lines", "bands", "data type", "interleave", "byte order"}
_COMMENT_LINE = re.compile(r"^[ \t]*;[^\n}]*$", re.M)
_ENTRY = re.compile(r"^([^=\n]*)=[^\S\n]*", re.M)
_OPENING = re.compile(r"\s*[\"']?\{")
_TRAILING_COMMENT = re.compile(r";|\s#")
_BRACE = re.compile(r"[{}]")


def read_header(path: Path, notes: Notes | None = None) -> dict[str, str]:
    header = parse_header(read_text(path, guesses := Notes()))
    if notes is not None and not header.get("band names", "").isascii():
        notes += guesses
    return header


def parse_header(text: str) -> dict[str, str]:
    """Values by lower-case key, without their braces. Blank values are left out."""
    text = _COMMENT_LINE.sub("", text)
    header: dict[str, str] = {}
    position = 0
    while entry := _ENTRY.search(text, position):
        key = " ".join(entry[1].replace("_", " ").lower().split())
        opening = None if key.startswith(";") else _OPENING.match(text, entry.end())
        if opening:
            position = _closing_brace(text, opening.end(), key)
            value = text[opening.end() : position].strip()
        else:
            position = text.find("\n", entry.end())
            position = len(text) if position < 0 else position
            value = text[entry.end() : position]
            value = _TRAILING_COMMENT.split(value)[0].strip().strip("\"'")
        if not value or key.startswith(";"):
            continue
        if key in _LAYOUT_KEYS and header.get(key, value).lower() != value.lower():
            raise Refusal(f"the header gives “{key}” twice, as {header[key]} and {value}")
        header[key] = value
    if "samples" not in header and re.search(r"^[ \t]*(nrows|ncols)\b", text, re.I | re.M):
        raise Refusal("this is an ESRI header, not an ENVI one; convert the image to GeoTIFF")
    if not _LAYOUT_KEYS & header.keys():
        raise Refusal("this is not an ENVI header: it gives no samples, lines or bands")
    return header


def _closing_brace(text: str, start: int, key: str) -> int:
    depth = 1
    for brace in _BRACE.finditer(text, start):
        depth += 1 if brace[0] == "{" else -1
        if depth == 0:
            return brace.start()
    raise Refusal(f"the brace after “{key}” is never closed; the header may be cut short")


def split_list(value: str) -> list[str]:
    """The items of a list. Blank ones count, except before the first and after the last."""
    value = value.strip(", \t\n")
    if not value:
        return []
    return [" ".join(item.split()) for item in value.split("," if "," in value else "\n")]


def split_numbers(value: str) -> list[str]:
    return value.replace(",", " ").split()


def header_names(data: Path) -> list[str]:
    """The names that the header of a data file may have, in order of precedence."""
    names = [data.name + ".hdr", data.stem + ".hdr"]
    if data.suffix.lower() == ".gz":
        names.append(Path(data.stem).stem + ".hdr")
    return list(dict.fromkeys(names))


def is_library_header(header: dict[str, str]) -> bool:
    return "spectral library" in header.get("file type", "").lower()


def data_names(header: Path, first: tuple[str, ...] = ()) -> list[str]:
    """The names that the data file of a header may have, in order of precedence."""
    if Path(header.stem).suffix.lower() in {*first, *DATA_SUFFIXES} - {""}:
        return [header.stem, header.stem + ".gz"]
    return [header.stem + suffix for suffix in (*first, *DATA_SUFFIXES)]


def described_tiff(path: Path, header: dict[str, str]) -> Path | None:
    """The TIFF file that a header belongs to, if it says so or has no raw data beside it."""
    if "tiff" not in header.get("file type", "").lower():
        raw = find_files(path.parent, data_names(path))
        if any(file.suffix.lower() not in _TIFF_SUFFIXES for file in raw):
            return None
    names = [path.stem, *(path.stem + suffix for suffix in _TIFF_SUFFIXES)]
    found = find_files(path.parent, names)
    return next((file for file in found if file.suffix.lower() in _TIFF_SUFFIXES), None)


def find_files(folder: Path, names: list[str]) -> list[Path]:
    """Those of ``names`` that are files in ``folder``, in any letter case."""
    try:
        present = _by_plain_name(folder, folder.stat().st_mtime_ns)
    except PermissionError:  # a folder may let its files be read without being listed
        present = {}
    found = []
    for name in names:
        matches = present.get(name.casefold()) or [name]  # which may be newer than the list
        found += sorted(matches, key=lambda match: Path(match).stem != Path(name).stem)
    return [path for name in found if (path := folder / name).is_file()]


@lru_cache(4)
def _by_plain_name(folder: Path, _modified: int) -> dict[str, list[str]]:
    """Kept, or a folder would be listed again for each of its thousands of images."""
    names = sorted(sorted(path.name for path in folder.iterdir()), key=str.casefold)
    return {key: list(alike) for key, alike in groupby(names, str.casefold)}
