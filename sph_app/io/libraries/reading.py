"""Which files are spectral libraries, and reading any of them."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sph_app.image import ImageError, Note
from sph_app.image.library import Library
from sph_app.io.assets import asset
from sph_app.io.errors import Refusal, errors_naming
from sph_app.io.formats.envi_header import LIBRARY_SUFFIXES
from sph_app.io.libraries import envi, tables

LAND_COVER = "land-cover"  # stands for the library that comes with SPH
SUFFIXES = (*LIBRARY_SUFFIXES, ".hdr", *tables.SUFFIXES)
_JUDGED_FILES = 10
_CREDIT = "The land covers are means of spectra from earthlib, by Christopher Anderson (MIT)."


def are_libraries(paths: Sequence[Path]) -> bool:
    return bool(paths) and all(map(_is_library, _without_companions(paths)[:_JUDGED_FILES]))


def _without_companions(paths: Sequence[Path]) -> list[Path]:
    """A table beside an ENVI library only describes its spectra."""
    pairs = {each.parent / each.stem for each in paths if not _is_text(each)}
    return [p for p in paths if not (_is_text(p) and p.parent / p.stem in pairs) or _is_library(p)]


def _is_library(path: Path) -> bool:
    """Quick: by its header or its first lines."""
    try:
        with errors_naming(path):
            is_one = tables.is_table_of_spectra if _is_text(path) else envi.is_envi_library
            return path.is_file() and is_one(path)
    except ImageError:
        return False


def read_libraries(paths: Sequence[str | os.PathLike[str]]) -> list[Library]:
    """An ENVI pair counts once."""
    libraries: list[Library] = []
    done: set[Path] = set()
    for path in _without_companions([*map(Path, paths)]):
        if path not in done:
            libraries.append(_read(path))
            done.update(libraries[-1].files)
    return libraries


def _is_text(path: Path) -> bool:
    return path.suffix.lower() in tables.SUFFIXES


def _read(path: Path) -> Library:
    if str(path) == LAND_COVER:
        own = _read(asset("land-cover.csv"))
        return replace(own, title="Land covers", remarks=(Note(_CREDIT),))
    with errors_naming(path):
        if not path.is_file():
            raise Refusal("it is a folder" if path.is_dir() else "there is no such file")
        if _is_text(path):
            return tables.read_table_of_spectra(path)
        if not envi.is_envi_library(path):
            raise Refusal("this is neither an ENVI spectral library nor a CSV or text table")
        return envi.read_envi_library(path)
