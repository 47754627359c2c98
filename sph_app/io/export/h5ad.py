"""Writing a table of objects as AnnData, by its on-disk specification."""

import io
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.image import Color
from sph_app.io.atomic import atomic_path
from sph_app.io.text import writable

_VERSIONS = {"anndata": "0.1.0", "dict": "0.1.0"}  # of the encodings; the others are at 0.2.0


def export_h5ad(
    path: str | os.PathLike[str],
    values: np.ndarray,
    names: tuple[Sequence[str], Sequence[str]],
    columns: Mapping[str, np.ndarray],
    places: Mapping[str, np.ndarray],
    protected: Iterable[Path] = (),
    colors: Mapping[str, Mapping[str, Color]] | None = None,
) -> None:
    """``values`` become X, with the ``names`` of its rows and columns; the rest, obs and obsm.

    A column of text becomes categorical, with None as its missing value. ``colors`` are those
    of some columns' categories, which scanpy's plots then use.
    """
    import h5py

    content = io.BytesIO()  # HDF5 can lose the error of a write that fails as the file closes
    with h5py.File(content, "w") as file:
        _mark(file, "anndata")
        _add_array(file, "X", values)
        _add_frame(file, "obs", names[0], columns)
        _add_frame(file, "var", names[1], {})
        for group in ("obsm", "varm", "obsp", "varp", "layers", "uns"):
            _mark(file.create_group(group), "dict")
        for name, array in places.items():
            _add_array(file["obsm"], name, array)
        for heading, own in (colors or {}).items():
            codes = {writable(name): "#{:02x}{:02x}{:02x}".format(*own[name]) for name in own}
            if len(categories := file["obs"][heading]["categories"].asstr()[:]):
                _add_array(file["uns"], f"{heading}_colors", _texts(codes[n] for n in categories))
    with atomic_path(path, protected) as temporary:
        temporary.write_bytes(content.getbuffer())


def _add_frame(
    file: Any, name: str, index: Sequence[str], columns: Mapping[str, np.ndarray]
) -> None:
    frame = _mark(file.create_group(name), "dataframe")
    frame.attrs["_index"] = "_index"
    frame.attrs["column-order"] = _texts(list(columns))
    _add_array(frame, "_index", _texts(index))
    for heading, values in columns.items():
        if values.dtype.kind != "O":
            _add_array(frame, heading, values)
            continue
        present = np.array([value is not None for value in values], bool)
        categories, numbers = np.unique(_texts(values[present]), return_inverse=True)
        codes = np.full(len(values), -1, np.int32)
        codes[present] = numbers
        column = _mark(frame.create_group(heading), "categorical")
        column.attrs["ordered"] = False
        _add_array(column, "categories", _texts(categories))
        _add_array(column, "codes", codes)


def _add_array(group: Any, name: str, array: np.ndarray) -> None:
    kind = "string-array" if array.dtype.kind == "O" else "array"
    _mark(group.create_dataset(name, data=array), kind)


def _texts(texts: Iterable[str]) -> np.ndarray:
    """HDF5's strings are UTF-8, and end at a NUL."""
    import h5py

    return np.array([writable(text) for text in texts], h5py.string_dtype())


def _mark(element: Any, kind: str) -> Any:
    element.attrs["encoding-type"] = kind
    element.attrs["encoding-version"] = _VERSIONS.get(kind, "0.2.0")
    return element
