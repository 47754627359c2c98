"""Reading bare arrays: NumPy's .npy and MATLAB's .mat. Nothing is ever unpickled."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from sph_app.deferred import scipy_io
from sph_app.engine.progress import Progress
from sph_app.image import Note, Notes
from sph_app.io.errors import Refusal
from sph_app.io.formats import sidecars
from sph_app.io.formats.series import Metadata, Resolution, Series, require_real

_MATLAB_TYPES = {"double": "f8", "single": "f4", "logical": "u1"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_Variables = dict[str, tuple[tuple[int, ...], np.dtype]]


def open_npy(path: Path) -> list[Series]:
    with path.open("rb") as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, column_major, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, column_major, dtype = np.lib.format.read_array_header_2_0(file)
        offset = file.tell()
    if dtype.hasobject:
        raise Refusal(
            "it holds pickled Python objects, which are never loaded; save a plain array, or in "
            "Cellpose save the masks as TIFF or PNG (--save_tif)"
        )
    if len(shape) == 4 and shape[0] == 1:  # a batch of one, as Mesmer gives
        shape = shape[1:]
    if len(shape) not in (2, 3):
        raise Refusal(f"an image has 2 or 3 dimensions, but this array's shape is {shape}")
    require_real(dtype)
    stored = shape[::-1] if column_major else shape

    def series(name: str, order: tuple[int, ...], notes: list[str], auxiliary: bool) -> Series:
        def arrange(array: np.ndarray, _plane: int) -> np.ndarray:
            return np.atleast_3d(array.T if column_major else array).transpose(order)

        level = Resolution.of_raw(path, dtype, offset, stored, arrange)
        metadata = Metadata.of((*shape, 1)[order[2]], Notes(map(Note, notes)))
        found = Series(name, (level,), dtype, (path,), metadata, (), auxiliary)
        return sidecars.with_saved_position(found, path)

    if len(shape) == 2:
        return [series("", (0, 1, 2), [], False)]
    note = "The array's axes were taken as height, width, channels."
    found = [series("Channels last", (0, 1, 2), [note], False)]
    if shape[0] < shape[2]:
        other = series("Channels first", (1, 2, 0), [], shape[0] * 2 > min(shape[1:]))
        found.append(replace(other, alternative=True))
    return found


def _load(read: Callable[[], np.ndarray], _plane: int, _progress: Progress) -> np.ndarray:
    require_real((array := read()).dtype)
    return np.atleast_3d(array)


def open_mat(path: Path) -> list[Series]:
    """A series for each variable that can be an image; cubes come before flat arrays."""
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    variables = _list_hdf5(path) if is_hdf5 else _list_classic(path)
    read = partial(_read_hdf5 if is_hdf5 else _read_classic, path)
    grid = _pixel_grid(variables, read)
    images = []
    for name, (shape, dtype) in variables.items():
        read_variable: Callable[[], np.ndarray] = partial(read, name)
        if len(shape) == 2 and grid and shape[1] == math.prod(grid):
            shape = (*grid, shape[0])
            read_variable = partial(_fold, read_variable, shape)
        if len(shape) == 3 or (len(shape) == 2 and min(shape) > 1):
            images.append((name, shape, dtype, read_variable))
    if not images:
        raise Refusal("it holds no numeric variable with 2 or 3 dimensions")
    images.sort(key=lambda image: (-len(image[1]), -math.prod(image[1])))
    return [
        Series(
            name,
            (Resolution(shape[0], shape[1], load=partial(_load, read_variable)),),
            dtype,
            (path,),
            Metadata.of((*shape, 1)[2]),
            auxiliary=len(shape) < len(images[0][1]),
        )
        for name, shape, dtype, read_variable in images
    ]


def _pixel_grid(variables: _Variables, read: Callable[[str], np.ndarray]) -> tuple[int, ...]:
    """The public unmixing scenes come as bands × pixels, with their size in nRow and nCol."""
    names = ("nRow", "nCol")
    if all(name in variables and variables[name][0] == (1, 1) for name in names):
        return tuple(int(read(name).item()) for name in names)
    return ()


def _fold(read: Callable[[], np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    return read().T.reshape(shape, order="F")


def _list_classic(path: Path) -> _Variables:
    with path.open("rb") as file:
        return {
            name: (shape, np.dtype(_MATLAB_TYPES[kind]))
            for name, shape, kind in scipy_io.whosmat(file)
            if kind in _MATLAB_TYPES
        }


def _read_classic(path: Path, name: str) -> np.ndarray:
    with path.open("rb") as file:
        return scipy_io.loadmat(file, variable_names=[name])[name]


def _list_hdf5(path: Path) -> _Variables:
    import h5py

    variables: _Variables = {}
    with h5py.File(path, "r") as file:
        for name in file:
            # Links and external storage would read files that the user did not open.
            if not isinstance(file.get(name, getlink=True), h5py.HardLink):
                continue
            item = file[name]
            if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
                continue
            if item.dtype.kind in "biuf" and item.attrs.get("MATLAB_class") != b"char":
                variables[name] = item.shape[::-1], item.dtype  # MATLAB is column-major
    return variables


def _read_hdf5(path: Path, name: str) -> np.ndarray:
    import h5py

    with h5py.File(path, "r") as file:
        return file[name][()].T
