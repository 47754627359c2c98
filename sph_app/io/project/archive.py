"""A zip file of one JSON document and some arrays: the container of a project."""

import errno
import json
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.lib import format as npy

from sph_app.engine.grains.pixel_map import PixelMap, Raster
from sph_app.engine.progress import Progress
from sph_app.io.errors import Refusal, require_memory
from sph_app.io.project.packing import is_worth_packing, read_packed, write_packed
from sph_app.io.project.records import Damage, require

_DOCUMENT = "project.json"
_LARGEST_DOCUMENT = 32 << 20
_PACKED = ".bands"
_BLOCK = 1 << 20
_DIRECTORY_ENTRY = b"PK\x01\x02"

Shape = tuple[int | None, ...]
Contents = dict[str, Any]  # arrays to write; a map may be any Raster


class Arrays(Protocol):
    def __contains__(self, name: str) -> bool: ...

    def array(self, name: str, dtype: type, shape: Shape, below: int | None = None) -> np.ndarray:
        """None in ``shape`` allows any length. With ``below``, values must be in 0..below-1."""


def write_archive(
    path: Path, document: Mapping[str, Any], arrays: Mapping[str, Raster], progress: Progress
) -> None:
    sizes = [math.prod(array.shape) * array.dtype.itemsize for array in arrays.values()]
    ends = np.cumsum([0, *sizes]) / max(sum(sizes), 1)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), json.dumps(document, indent=1))
        for number, (name, array) in enumerate(arrays.items()):
            packed, part = is_worth_packing(array), progress.part(*ends[number : number + 2])
            info = zipfile.ZipInfo(name + (_PACKED if packed else ".npy"))
            with archive.open(info, "w", force_zip64=True) as member:
                header = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
                npy.write_array_header_1_0(member, header)
                if packed:
                    write_packed(member, array, part)
                    continue
                content = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
                for start in range(0, len(content), _BLOCK):
                    part.update(start / len(content))
                    member.write(content[start : start + _BLOCK].data)
    if not _is_complete(path, archive.infolist()):
        raise OSError(errno.EIO, "only a part of it reached the disk")


def _is_complete(path: Path, members: list[zipfile.ZipInfo]) -> bool:
    """The directory comes last, and a block missing anywhere shifts the offsets that it gives."""
    try:
        with zipfile.ZipFile(path) as archive:
            found = [each.header_offset for each in archive.infolist()]
    except zipfile.BadZipFile:
        return False
    return found == [each.header_offset for each in members]


class UnwrittenArrays:
    """Lets the code that opens a project check one that is about to be saved."""

    def __init__(self, arrays: Contents) -> None:
        self._arrays = arrays

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def array(self, name: str, dtype: type, shape: Shape, below: int | None = None) -> np.ndarray:
        require(name in self, f"{name} is missing")
        array = self._arrays[name]
        fits = array.dtype == dtype and _fits(array.shape, shape)
        require(fits, f"{name} has the wrong size or type")
        _checked(name, array.entries if isinstance(array, PixelMap) else array, below)
        return array


class ArchiveReader:
    """Reads only what is asked for, and only in the type and shape that the caller expects."""

    def __init__(self, archive: zipfile.ZipFile, progress: Progress) -> None:
        self._archive, self._progress = archive, progress
        self._total, self._read = sum(info.file_size for info in archive.infolist()), 0
        require_memory(self._total, "close other programs")
        for info in archive.infolist():
            # A damaged entry can rename its member or swallow the next entries, and an optional
            # array would then seem absent. Opening a member compares its two names.
            require(_DIRECTORY_ENTRY not in info.extra + info.comment, "its directory is broken")
            try:
                archive.open(info).close()
            except zipfile.BadZipFile:
                raise Damage(f"the directory entry {info.filename!r} is broken") from None

    def __contains__(self, name: str) -> bool:
        return any(name + suffix in self._archive.NameToInfo for suffix in (".npy", _PACKED))

    def document(self) -> Any:
        info = self._archive.NameToInfo.get(_DOCUMENT)
        if info is None or info.file_size > _LARGEST_DOCUMENT:
            raise Refusal("it is not an SPH project")
        return json.loads(self._archive.read(info))

    def array(self, name: str, dtype: type, shape: Shape, below: int | None = None) -> np.ndarray:
        require(name in self, f"{name} is missing")
        packed = f"{name}.npy" not in self._archive.NameToInfo
        info = self._archive.getinfo(name + (_PACKED if packed else ".npy"))
        with self._archive.open(info) as member:
            npy.read_magic(member)
            found, fortran, found_type = npy.read_array_header_1_0(member)
            size = info.file_size - member.tell()
            require(
                found_type == np.dtype(dtype)
                and not fortran
                and _fits(found, shape)
                and (
                    len(found) == 2 and all(found)
                    if packed
                    else math.prod(found) * found_type.itemsize == size
                ),
                f"{name} has the wrong size or type",
            )
            if packed:
                require_memory(math.prod(found) * found_type.itemsize, "close other programs")
            array: np.ndarray = np.empty(found, dtype)
            if packed:
                done, self._read = self._read, self._read + size
                part = self._progress.part(done / self._total, self._read / self._total)
                read_packed(member, array, name, part)
                return _checked(name, array, below)
            content = array.reshape(-1).view(np.uint8)
            for start in range(0, size, _BLOCK):
                self._progress.update(self._read / self._total)
                block = np.frombuffer(member.read(_BLOCK), np.uint8)
                content[start : start + _BLOCK] = block
                self._read += len(block)
        return _checked(name, array, below)


def _fits(found: tuple[int, ...], shape: Shape) -> bool:
    return len(found) == len(shape) and all(
        wanted in (None, real) for wanted, real in zip(shape, found, strict=True)
    )


def _checked(name: str, array: np.ndarray, below: int | None) -> np.ndarray:
    if array.size and below is not None:
        require(0 <= array.min() <= array.max() < below, f"{name} points outside the data")
    if array.size and array.dtype.kind == "f":
        require(np.isfinite([array.min(), array.max()]).all(), f"{name} is not finite")
    return array
