"""The groups and arrays of a Zarr store on disk, in version 2 or 3 of the format.

They are listed from their JSON, which is quick even for a plate of thousands of fields.
"""

import json
from collections.abc import Iterator
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.io.errors import Refusal, require_memory
from sph_app.io.formats.cubes.container import MOST_OBJECTS, Variable
from sph_app.io.formats.cubes.generic import natural_order
from sph_app.io.formats.cubes.layout import Index
from sph_app.io.text import read_text

_DEEPEST = 6  # a label image of a plate is at row/column/field/labels/name
# Other codecs can unpickle, or build any object.
_CODECS = {
    *("blosc", "zlib", "gzip", "zstd", "lz4", "bz2", "lzma", "bytes", "transpose", "shuffle"),
    *("delta", "fixedscaleoffset", "quantize", "bitround", "packbits", "sharding_indexed"),
    *("crc32c", "crc32", "adler32", "fletcher32", "vlen-utf8"),
}

Json = dict[str, Any]


def _json(path: Path) -> Json:
    try:
        content = json.loads(read_text(path)) if path.is_file() else {}
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise Refusal(f"{path.parent.name}/{path.name} is damaged: it is not a JSON object")
    return content


def _attributes(folder: Path) -> Json:
    return _json(folder / "zarr.json").get("attributes") or _json(folder / ".zattrs")


def list_groups(root: Path) -> dict[str, Json]:
    """The attributes of each group by its path, in natural order. The root is under ""."""
    found: dict[str, Json] = {}

    def visit(folder: Path, name: str) -> None:
        if len(found) >= MOST_OBJECTS:
            raise Refusal(f"it holds over {MOST_OBJECTS:,} groups; open one of its subfolders")
        found[name] = _attributes(folder)
        for child in subfolders(folder) if name.count("/") < _DEEPEST else []:
            if _is_group(child):
                visit(child, f"{name}/{child.name}".lstrip("/"))

    if _is_group(root):
        visit(root, "")
    return found


def subfolders(folder: Path) -> list[Path]:
    children = [child for child in folder.iterdir() if child.is_dir()]
    return sorted(children, key=lambda child: natural_order(child.name))


def _is_group(folder: Path) -> bool:
    return (folder / ".zgroup").is_file() or _json(folder / "zarr.json").get("node_type") == "group"


def array_at(root: Path, name: str) -> Variable | None:
    if Path(name).anchor or ".." in Path(name).parts or "\\" in name:
        raise Refusal(f"it refers to “{name}” outside itself, which is never followed")
    folder = root / name
    entries, version = _json(folder / "zarr.json"), 3
    if entries.get("node_type") != "array":
        entries, version = _json(folder / ".zarray"), 2
    if not entries:
        return None
    shape, attributes = tuple(map(int, entries["shape"])), _attributes(folder)
    if version == 2:
        chunks, type_name = entries["chunks"], entries["dtype"]
        codecs = [*(entries.get("filters") or []), *filter(None, [entries.get("compressor")])]
        dimensions = attributes.get("_ARRAY_DIMENSIONS")
        if dimensions and entries.get("fill_value") is not None:  # xarray's way
            attributes.setdefault("_FillValue", entries["fill_value"])
    else:
        chunks = entries["chunk_grid"]["configuration"]["chunk_shape"]
        type_name, dimensions = entries["data_type"], entries.get("dimension_names")
        codecs = list(_nested(entries["codecs"]))
        for codec in codecs:
            chunks = codec.get("configuration", {}).get("chunk_shape", chunks)
    if len(chunks) != len(shape) or min(chunks, default=1) < 1:
        raise Refusal(f"the chunks of “{name}” do not fit its shape")
    for codec in codecs:
        codec_name = str(codec.get("id" if version == 2 else "name"))
        if codec_name.removeprefix("numcodecs.") not in _CODECS:
            raise Refusal(f"its values are encoded with “{codec_name}”, which is never run")
    try:
        dtype: np.dtype = np.dtype(type_name)
    except (TypeError, ValueError):
        dtype = np.dtype(object)  # text, or a type that holds no image
    names = [str(each or "") for each in dimensions or []] + [""] * len(shape)
    read = partial(_read, folder, version, prod(chunks) * dtype.itemsize)
    return Variable(
        name or root.name, shape, dtype, read, attributes, tuple(names[: len(shape)]), tuple(chunks)
    )


def _nested(codecs: list[Any]) -> Iterator[Json]:
    for each in codecs:
        codec: Json = {"name": each} if isinstance(each, str) else each
        yield codec
        for key in ("codecs", "index_codecs"):
            yield from _nested(codec.get("configuration", {}).get(key, []))


def _read(folder: Path, version: Any, chunk_bytes: int, index: Index) -> np.ndarray:
    import zarr

    require_memory(chunk_bytes, "save it in smaller chunks")
    store = zarr.storage.LocalStore(folder, read_only=True)
    return np.asarray(zarr.open_array(store, mode="r", zarr_format=version)[index])
