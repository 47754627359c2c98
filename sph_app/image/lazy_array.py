"""What a program gets for ``data`` and ``valid`` while an image's pixels stay in its files."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from sph_app.image.windows import Window, bands_of, shape_of

_BAND_VALUES = 2**23
_SQUARE = 512  # scattered pixels are fetched by such squares, as most files are tiled


class LazyArray(NDArrayOperatorsMixin):
    """Read-only, and safe to index from any thread. Arithmetic on it fetches all of it."""

    def __init__(
        self, shape: tuple[int, ...], dtype: Any, read: Callable[[Window, list[int]], np.ndarray]
    ) -> None:
        self.shape, self.dtype, self._read = shape, np.dtype(dtype), read
        self.ndim, self.size = len(shape), math.prod(shape)

    def any(self) -> bool:
        return any(self[band].any() for band in bands_of(self.shape, _BAND_VALUES))

    def all(self) -> bool:
        return all(self[band].all() for band in bands_of(self.shape, _BAND_VALUES))

    def sum(self) -> Any:
        return sum(self[band].sum() for band in bands_of(self.shape, _BAND_VALUES))

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        result = np.empty(self.shape, dtype or self.dtype)
        for band in bands_of(self.shape, _BAND_VALUES):
            result[band] = self[band]
        return result

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        plain = (np.asarray(each) if isinstance(each, LazyArray) else each for each in inputs)
        return getattr(ufunc, method)(*plain, **options)

    def __getitem__(self, key: Any) -> Any:
        rows, columns, *rest = self._spelled_out(key)
        channels = np.arange(self.shape[2])[rest[0]] if rest else np.empty(0, int)
        if not (_is_basic(rows) and _is_basic(columns)):
            return self._picked(rows, columns, rest)
        (rows, down), (columns, across) = _span(rows, len(self)), _span(columns, self.shape[1])
        shape = (*shape_of((rows, columns)), channels.size)[: self.ndim]
        if 0 in shape:
            values = np.empty(shape, self.dtype)
        else:
            values = self._read((rows, columns), channels.ravel().tolist())
        return values[(down, across, 0) if channels.ndim == 0 else (down, across)]

    def _spelled_out(self, key: Any) -> list[Any]:
        parts: list[Any] = []
        for part in key if isinstance(key, tuple) else (key,):
            is_mask = part is not ... and not _is_basic(part) and np.asarray(part).dtype == bool
            parts += np.nonzero(part) if is_mask else [part]
        gap = next((at for at, part in enumerate(parts) if part is ...), len(parts))
        del parts[gap : gap + 1]
        if len(parts) > self.ndim or any(part is None for part in parts):
            raise IndexError(f"an array of shape {self.shape} cannot be indexed like this")
        parts[gap:gap] = [slice(None)] * (self.ndim - len(parts))
        return parts

    def _picked(self, rows: Any, columns: Any, rest: list[Any]) -> np.ndarray:
        """Indexing by arrays: the distinct pixels are fetched, and NumPy arranges them."""
        down, across = np.broadcast_arrays(*np.ogrid[: self.shape[0], : self.shape[1]])
        y, x = down[rows, columns], across[rows, columns]
        shape, y, x = y.shape, y.ravel(), x.ravel()
        values = np.empty((len(y), *self.shape[2:]), self.dtype)
        for near, box, inside in by_squares(y, x):
            values[near] = self[box][inside]
        if rest and not isinstance(rest[0], slice):
            return values[np.arange(len(y)).reshape(shape), rest[0]]
        return values.reshape(*shape, *self.shape[2:])[(..., *rest)]


def by_squares(
    y: np.ndarray, x: np.ndarray, side: int = _SQUARE
) -> list[tuple[np.ndarray, Window, Any]]:
    """Pixels that lie near each other: which they are, the window around them, and where in it."""
    squares, groups = y // side << 32 | x // side, []
    order = np.argsort(squares, kind="stable")
    for near in np.split(order, np.flatnonzero(np.diff(squares[order])) + 1) if len(y) else ():
        rows, columns = (slice(int(each[near].min()), int(each[near].max()) + 1) for each in (y, x))
        groups.append((near, (rows, columns), (y[near] - rows.start, x[near] - columns.start)))
    return groups


def _is_basic(index: Any) -> bool:
    return isinstance(index, slice | int | np.integer)


def _span(index: Any, size: int) -> tuple[slice, Any]:
    """The rising slice to read, and the index that then gives what was asked for."""
    picked = range(size)[index]
    if isinstance(picked, int):
        return slice(picked, picked + 1, 1), 0
    if not picked:
        return slice(0, 0, 1), slice(None)
    first, last = sorted((picked[0], picked[-1]))
    return slice(first, last + 1, abs(picked.step)), slice(None, None, -1 if picked.step < 0 else 1)
