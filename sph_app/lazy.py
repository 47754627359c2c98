"""Arrays of rows and columns whose values are fetched only when they are indexed."""

import math
import mmap
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from sph_app.windows import Window

Channels = list[int]  # empty for an array without that axis

_BAND_VALUES = 2**23
_MOST_MAPPED_BYTES = 2**25  # of a file, that count as this program's memory at a time
_POINT_CELL = 256  # scattered pixels are fetched by squares of this side


class LazyArray(NDArrayOperatorsMixin):
    """Read-only, and safe to index from any thread. Arithmetic on it fetches all of it."""

    def __init__(self, shape: tuple[int, ...], dtype: Any) -> None:
        self.shape, self.dtype = shape, np.dtype(dtype)
        self.ndim, self.size = len(shape), math.prod(shape)

    def read(self, window: Window, channels: Channels) -> np.ndarray:
        """A new array. The window is inside, not empty, and has positive steps."""
        raise NotImplementedError

    def glimpse(self, window: Window, channels: Channels) -> np.ndarray:
        """Like ``read``, but may trade exactness for speed. A mask is told the channels shown."""
        return self.read(window, channels)

    def bands(self) -> Iterator[slice]:
        """Runs of rows that are small enough to hold."""
        step = max(_BAND_VALUES * len(self) // self.size, 1)
        return (slice(top, min(top + step, len(self))) for top in range(0, len(self), step))

    def any(self) -> bool:
        return any(self[rows].any() for rows in self.bands())

    def all(self) -> bool:
        return all(self[rows].all() for rows in self.bands())

    def sum(self) -> Any:
        return sum(self[rows].sum() for rows in self.bands())

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        result = np.empty(self.shape, dtype or self.dtype)
        for rows in self.bands():
            result[rows] = self[rows]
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
        shape = (*size_of((rows, columns)), channels.size)[: self.ndim]
        if 0 in shape:
            values = np.empty(shape, self.dtype)
        else:
            values = self.read((rows, columns), channels.ravel().tolist())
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
        cells = y // _POINT_CELL * self.shape[1] + x // _POINT_CELL
        order = np.argsort(cells, kind="stable")
        for near in np.split(order, np.flatnonzero(np.diff(cells[order])) + 1) if len(y) else ():
            top, left = y[near].min(), x[near].min()
            box = self[top : y[near].max() + 1, left : x[near].max() + 1]
            values[near] = box[y[near] - top, x[near] - left]
        if rest and not isinstance(rest[0], slice):
            return values[np.arange(len(y)).reshape(shape), rest[0]]
        return values.reshape(*shape, *self.shape[2:])[(..., *rest)]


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


def size_of(window: Window) -> tuple[int, int]:
    """Height and width of a window with steps."""
    height, width = (len(range(span.start, span.stop, span.step or 1)) for span in window)
    return height, width


def meeting(window: Window, frame: Window) -> tuple[Window, Window] | None:
    """The part of a window with steps that is in a frame: within the frame, and in the result."""
    inside, target = [], []
    for span, bounds in zip(window, frame, strict=True):
        first = max(-((span.start - bounds.start) // span.step), 0)
        stop = -((span.start - min(span.stop, bounds.stop)) // span.step)
        if first >= stop:
            return None
        start = span.start + first * span.step - bounds.start
        inside.append(slice(start, start + (stop - first - 1) * span.step + 1, span.step))
        target.append(slice(first, stop))
    return (inside[0], inside[1]), (target[0], target[1])


def fetch(array: Any, window: Window, channels: Channels, *, roughly: bool = False) -> np.ndarray:
    """A window of a plain or a lazy array. ``roughly`` is for display."""
    if not isinstance(array, LazyArray):
        return pick(array[window], channels) if array.ndim == 3 else array[window]
    rows, columns = (_span(span, size)[0] for span, size in zip(window, array.shape, strict=False))
    if 0 in (shape := (*size_of((rows, columns)), len(channels))[: array.ndim]):
        return np.empty(shape, array.dtype)
    return (array.glimpse if roughly else array.read)((rows, columns), channels)


def pick(values: np.ndarray, channels: Channels) -> np.ndarray:
    return values if channels == list(range(values.shape[2])) else values[:, :, channels]


class FileMap(mmap.mmap):
    """A read-only map of a file from its first byte. Touching what the file has lost is fatal."""

    cut_short: Callable[[], Exception]


def map_behind(array: Any) -> FileMap | None:
    while isinstance(array, np.ndarray):
        array = array.base
    return array if isinstance(array, FileMap) else None


class MappedPixels(LazyArray):
    """Copies out of a mapped file while it is whole, and hands its pages back to the system."""

    def __init__(self, array: np.ndarray, mapping: FileMap) -> None:
        super().__init__(array.shape, array.dtype.newbyteorder("="))
        self._array, self._mapping, self._touched = array, mapping, 0
        self._row_bytes = min(len(mapping) // len(array), array.strides[0] * array.shape[2]) or 1

    def read(self, window: Window, channels: Channels) -> np.ndarray:
        view = self._array[window]
        # In the file's own order, since whoever wants another converts the type too.
        result = np.empty_like(view, self.dtype, shape=(*view.shape[:2], len(channels)))
        step = max(_MOST_MAPPED_BYTES // self._row_bytes, 1)
        for top in range(0, len(view), step):
            if self._mapping.size() < len(self._mapping):
                raise self._mapping.cut_short()
            band = view[top : top + step]
            result[top : top + step] = pick(band, channels)
            self._touched += len(band)
            if self._touched >= step and hasattr(mmap, "MADV_DONTNEED"):
                self._touched = 0
                self._mapping.madvise(mmap.MADV_DONTNEED)
        return result


class Rearranged(LazyArray):
    """Another array with its channels in the given order."""

    def __init__(self, array: LazyArray, order: Channels) -> None:
        super().__init__((*array.shape[:2], len(order))[: array.ndim], array.dtype)
        self._array, self._order = array, order

    def read(self, window: Window, channels: Channels) -> np.ndarray:
        return self._array.read(window, [self._order[each] for each in channels])

    def glimpse(self, window: Window, channels: Channels) -> np.ndarray:
        return self._array.glimpse(window, [self._order[each] for each in channels])
