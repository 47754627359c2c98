"""The arrays and attributes of an HDF5 or NetCDF file, in one form for both."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.deferred import scipy_io
from sph_app.io.errors import Refusal, require_memory
from sph_app.io.formats.cubes.layout import Index, ReadArray
from sph_app.io.text import decode_text

MOST_OBJECTS = 20_000  # listing this many takes a few seconds
_LONGEST_LIST = 2**24  # of coordinates or names, which are read whole
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_DEFAULT_FLOAT_FILL = 9.969209968386869e36  # what NetCDF leaves where nothing was written

_RANGE_KEYS = ("valid_range", "valid_min", "valid_max")

Attributes = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Variable:
    name: str  # with its groups, as in "location/lat"
    shape: tuple[int, ...]
    dtype: np.dtype
    read: ReadArray
    attributes: Attributes = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()  # a name or "" for each axis
    chunks: tuple[int, ...] | None = None

    @property
    def group(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def short_name(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def extent(self) -> int:
        """The number of axes that are longer than 1."""
        return sum(size > 1 for size in self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "biuf" and self.dtype.itemsize <= 8

    def values(self) -> np.ndarray:
        """All of a short list."""
        if math.prod(self.shape) > _LONGEST_LIST:
            raise Refusal(f"“{self.name}” is too long to be a list of coordinates or names")
        return np.asarray(self.read(()))

    def text(self, *keys: str) -> str:
        return next(filter(None, (as_text(self.attributes.get(key)) for key in keys)), "")

    def number(self, *keys: str) -> float | None:
        found = [value for key in keys for value in as_numbers(self.attributes.get(key))]
        return float(found[0]) if found else None


@dataclass(frozen=True)
class Container:
    path: Path
    variables: dict[str, Variable]
    attributes: dict[str, Attributes]  # by group; the file's own are under ""
    passed_over: tuple[str, ...] = ()  # arrays whose values lie in other files

    @cached_property
    def lists(self) -> list[Variable]:
        """The variables that run along a single axis."""
        return [each for each in self.variables.values() if each.extent == 1]


def as_text(value: object) -> str:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        value = decode_text(value.partition(b"\0")[0])
    # h5py turns bytes that are not UTF-8 into lone surrogates, which nothing could save.
    return value.encode(errors="replace").decode().strip() if isinstance(value, str) else ""


def as_numbers(value: Any) -> np.ndarray:
    """An attribute as a flat array, which is empty if it does not hold numbers."""
    try:
        if text := as_text(value):
            value = text.replace(",", " ").split()
        return np.asarray([] if value is None else value, dtype=float).ravel()
    except (TypeError, ValueError):
        return np.zeros(0)


def list_contents(path: Path) -> Container:
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"CDF\x05":
        raise Refusal("this is NetCDF's CDF-5 variant; convert it with “nccopy -k nc4”")
    return _list_classic(path) if start.startswith(b"CDF") else _list_hdf5(path)


def _list_hdf5(path: Path) -> Container:
    import h5py

    variables: dict[str, Variable] = {}
    groups: dict[str, Attributes] = {}
    elsewhere: list[str] = []
    scales: dict[str, list[Any]] = {}
    names: dict[Any, str] = {}

    def visit(raw_name: str | bytes, item: Any) -> None:
        name = as_text(raw_name)
        if len(names) >= MOST_OBJECTS:
            raise Refusal(f"it holds over {MOST_OBJECTS:,} arrays and groups, which is the limit")
        names[item.id] = name
        if isinstance(item, h5py.Group):
            groups[name] = _attributes(item)
        elif isinstance(item, h5py.Dataset):
            # This comes first, because even a virtual dataset's shape may open its sources.
            if item.is_virtual or item.external:
                elsewhere.append(name)
            elif item.shape is not None:
                attributes = _attributes(item)
                scales[name] = attributes.pop("DIMENSION_LIST", [])
                if not as_text(attributes.get("NAME")).startswith(_BARE_DIMENSION):
                    read = partial(_read_hdf5, path, raw_name)
                    variables[name] = Variable(
                        name, item.shape, item.dtype, read, attributes, (), item.chunks
                    )

    with h5py.File(path, "r") as file:
        groups[""] = _attributes(file)
        file.visititems(visit)  # follows no soft or external link
        for name, variable in variables.items():
            dimensions = [
                as_text(label) for label in variable.attributes.get("DIMENSION_LABELS", [])
            ]
            dimensions += [""] * len(variable.shape)
            for axis, references in enumerate(scales[name][: len(variable.shape)]):
                try:
                    dimensions[axis] = names[file[references[0]].id]
                except (KeyError, IndexError, ValueError, TypeError):
                    continue  # no scale, or one that was lost when the array was copied
            is_netcdf = "_NCProperties" in groups[""]
            variables[name] = _conventional(variable, dimensions, is_netcdf)
    return Container(path, variables, groups, tuple(elsewhere))


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for key in item.attrs:
        if key != "REFERENCE_LIST":
            try:
                found[key] = item.attrs[key]
            except (OSError, TypeError, ValueError):
                continue  # of a type that NumPy lacks, and so none that we look for
    return found


def _read_hdf5(path: Path, name: str | bytes, index: Index) -> np.ndarray:
    import h5py

    with h5py.File(path, "r") as file:
        dataset = file[name]
        if dataset.chunks:
            chunk_bytes = math.prod(dataset.chunks) * dataset.dtype.itemsize
            require_memory(chunk_bytes, "save it in smaller chunks")
        try:
            return dataset[index]
        except OSError:
            settings = dataset.id.get_create_plist()
            for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
                if not h5py.h5z.filter_avail(code):
                    raise Refusal(
                        f"it is compressed with the HDF5 plugin {code}; save it with gzip instead"
                    ) from None
            raise


def _in_classic(path: Path, use: Callable[[Any], Any]) -> Any:
    """``use`` must keep no view of the file, which is mapped."""

    base: Any = scipy_io.netcdf_file

    class File(base):
        def _read_gatt_array(self) -> None:
            # SciPy would set these on itself, where one named "mode" or "variables" breaks it.
            self._attributes.update(self._read_att_array())

    with path.open("rb") as stream, File(stream, mmap=True) as file:
        return use(file)


def _list_classic(path: Path) -> Container:
    def describe(file: Any) -> Container:
        variables = {}
        for name, stored in file.variables.items():
            read = partial(_read_classic, path, name)
            variable = Variable(name, stored.shape, stored.data.dtype, read, stored._attributes)
            variables[name] = _conventional(variable, list(stored.dimensions), True)
        return Container(path, variables, {"": file._attributes})

    return _in_classic(path, describe)


def _read_classic(path: Path, name: str, index: Index) -> np.ndarray:
    return _in_classic(path, lambda file: np.array(file.variables[name].data[index]))


def _conventional(variable: Variable, dimensions: list[str], is_netcdf: bool) -> Variable:
    """Apply what NetCDF's conventions say of a variable's type and fill."""
    dtype, read, attributes = variable.dtype, variable.read, dict(variable.attributes)
    if dtype.kind == "i" and variable.text("_Unsigned").lower() == "true":
        dtype = np.dtype(dtype.str.replace("i", "u"))
        read = partial(_read_as, read, dtype)
        for key in {"_FillValue", "missing_value", *_RANGE_KEYS} & attributes.keys():
            attributes[key] = (as_numbers(attributes[key]) % 256**dtype.itemsize).astype(dtype)
    if is_netcdf and dtype.kind == "f" and "missing_value" not in attributes:
        attributes.setdefault("_FillValue", _DEFAULT_FLOAT_FILL)
    elif is_netcdf and dtype.kind in "iu" and dtype.itemsize > 1 and "_FillValue" not in attributes:
        # The default fill of whole numbers lies at an end of their range, and so bounds it.
        ends, is_signed = np.iinfo(dtype), dtype.kind == "i"
        end = ends.min + 2 if is_signed else ends.max - 1
        attributes.setdefault("valid_min" if is_signed else "valid_max", end)
    elif dtype == "S1" and len(variable.shape) == 2:  # NetCDF-3 spells out each text in a row
        texts = np.ascontiguousarray(variable.values()).view(f"S{variable.shape[1]}")[:, 0]
        dtype, read, variable = texts.dtype, texts.__getitem__, replace(variable, shape=texts.shape)
    named = tuple(dimensions[: len(variable.shape)])
    return Variable(variable.name, variable.shape, dtype, read, attributes, named, variable.chunks)


def _read_as(read: ReadArray, dtype: np.dtype, index: Index) -> np.ndarray:
    return read(index).astype(dtype)
