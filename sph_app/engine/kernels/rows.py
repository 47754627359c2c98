"""Sparse rows as kernels take them, and grouping by label."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sph_app.deferred import sparse
from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.parallel import loop_chunks, map_chunks, thread_count
from sph_app.engine.progress import Progress

Matrix = Any  # a scipy.sparse.csr_matrix, whose module loads on first use


class Rows(NamedTuple):
    """Compressed sparse rows. Columns are unsigned, which spares numba its check for negatives."""

    starts: np.ndarray  # (rows + 1,) int64
    columns: np.ndarray  # uint32
    values: np.ndarray  # float32

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    def part(self, start: int, stop: int) -> "Rows":
        entries = slice(self.starts[start], self.starts[stop])
        starts = self.starts[start : stop + 1] - self.starts[start]
        return Rows(starts, self.columns[entries], self.values[entries])

    def take(self, rows: np.ndarray, progress: Progress) -> "Rows":
        lengths = np.diff(self.starts)[rows]
        starts = starts_of(lengths)
        taken = Rows(starts, np.empty(starts[-1], np.uint32), np.empty(starts[-1], np.float32))
        for first, last in loop_chunks(len(rows), 1 << 13, progress.silent()):
            shifts = self.starts[rows[first:last]] - starts[first:last]
            new = slice(starts[first], starts[last])
            old = np.repeat(shifts, lengths[first:last]) + np.arange(new.start, new.stop)
            taken.columns[new], taken.values[new] = self.columns[old], self.values[old]
        return taken

    def matrix(self, column_count: int) -> Matrix:
        """The same entries for scipy, sharing their memory."""
        starts = self.starts.astype(np.int32) if self.starts[-1] < 2**31 else self.starts
        parts = (self.values, self.columns.view(np.int32), starts)
        return sparse.csr_matrix(parts, shape=(self.size, column_count))

    def owners(self) -> np.ndarray:
        """The row of each entry."""
        return np.repeat(np.arange(self.size, dtype=np.uint32), np.diff(self.starts))

    def keep(self, kept: np.ndarray) -> "Rows":
        """Only the entries marked True."""
        return Rows(*_keep(*self, kept, np.count_nonzero(kept)))


def starts_of(lengths: np.ndarray, dtype: type = np.int64) -> np.ndarray:
    starts: np.ndarray = np.zeros(len(lengths) + 1, dtype)
    np.cumsum(lengths, dtype=dtype, out=starts[1:])
    return starts


def stack(parts: Sequence[Rows], progress: Progress) -> Rows:
    starts = starts_of(np.concatenate([np.diff(part.starts) for part in parts]))
    whole = Rows(starts, np.empty(starts[-1], np.uint32), np.empty(starts[-1], np.float32))
    at = 0
    for part in parts:
        progress.check()
        entries = slice(at, at := at + len(part.columns))
        whole.columns[entries], whole.values[entries] = part.columns, part.values
    return whole


def transpose(rows: Rows, column_count: int, progress: Progress) -> Rows:
    """Rows without values (an empty array) give columns without values."""
    # Each slab of rows fills its own stretch of every column, so the slabs' size does not show.
    slab = (
        max(-(-rows.size // min(thread_count(), 4)), 1) if len(rows.columns) > 1 << 23 else 1 << 62
    )
    cursors = np.zeros((-(-rows.size // slab), column_count), np.int64)
    quiet = progress.silent()

    def count(first: int, last: int) -> None:
        columns = rows.columns[rows.starts[first] : rows.starts[last]]
        for start, stop in loop_chunks(len(columns), 1 << 23, quiet):
            _count(columns[start:stop], cursors[first // slab])

    def scatter(first: int, last: int) -> None:
        for start, stop in loop_chunks(last - first, 1 << 14, quiet):
            _scatter(*rows, first + start, first + stop, cursors[first // slab], *result[1:])

    map_chunks(count, rows.size, slab, progress.part(0.0, 0.2))
    starts = starts_of(cursors.sum(axis=0))
    cursors[:] = np.cumsum(cursors, axis=0) - cursors + starts[:-1]
    result = Rows(starts, np.empty_like(rows.columns), np.empty_like(rows.values))
    map_chunks(scatter, rows.size, slab, progress.part(0.2, 1.0))
    return result


def group(labels: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Starts and items (uint32, ascending within a label) of the items under each label."""
    one_each = Rows(np.arange(len(labels) + 1), labels.astype(np.uint32), np.empty(0, np.float32))
    return transpose(one_each, count, Progress())[:2]


def group_sums(
    values: np.ndarray,
    items: np.ndarray,
    labels: np.ndarray,
    count: int,
    progress: Progress,
    weights: np.ndarray | None = None,
) -> np.ndarray:
    """For each label, the float64 sum of ``values[items]``. Negative labels are left out."""
    sums = np.zeros((count, values.shape[1]))
    for start, stop in loop_chunks(len(items), 1 << 18, progress):
        chunk = slice(start, stop)
        own = np.ones(stop - start) if weights is None else weights[chunk].astype(np.float64)
        _add_rows(values, items[chunk].astype(np.int64), labels[chunk].astype(np.int64), own, sums)
    return sums


@kernel
def _keep(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, kept: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    new_starts, at = np.zeros(len(starts), np.int64), 0
    new_columns, new_values = np.empty(count + 1, columns.dtype), np.empty(count + 1, values.dtype)
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            new_columns[at], new_values[at] = columns[entry], values[entry]
            at += kept[entry]
        new_starts[row + 1] = at
    return new_starts, new_columns[:count], new_values[:count]


@kernel
def _add_rows(
    values: np.ndarray, items: np.ndarray, labels: np.ndarray, weights: np.ndarray, sums: np.ndarray
) -> None:
    for index in range(len(items)):
        item, label = items[index], labels[index]
        if label >= 0:
            for column in range(values.shape[1]):
                sums[label, column] += weights[index] * values[item, column]


@kernel
def _count(columns: np.ndarray, counts: np.ndarray) -> None:
    for column in columns:
        counts[column] += 1


@kernel
def _scatter(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    start: int,
    stop: int,
    cursors: np.ndarray,
    new_columns: np.ndarray,
    new_values: np.ndarray,
) -> None:
    for row in range(start, stop):
        for entry in range(starts[row], starts[row + 1]):
            at = cursors[columns[entry]]
            cursors[columns[entry]] = at + 1
            new_columns[at] = row
            if len(values):
                new_values[at] = values[entry]


@kernel
def keep_smallest(values: np.ndarray, ids: np.ndarray, count: int, least: int, most: int) -> int:
    """Move the smallest of the first ``count`` values, with their ids, to the front.

    Keeps between ``least`` and ``most``, in their order, and returns how many. Values must not be
    negative. Bisecting on the value needs only counting loops, which vectorise.
    """
    if count <= most:
        return count
    bits = values.view(np.int32)  # floats of one sign are ordered as their bit patterns
    low, high = bits[0], bits[0]
    for index in range(count):
        low, high = min(low, bits[index]), max(high, bits[index])
    low, under_low, under_high = np.int32(low - 1), np.int32(0), np.int32(count)
    while under_high > most and high - low > 1:
        middle = np.int32(low + (high - low) // 2)
        under = np.int32(0)
        for index in range(count):
            under = np.int32(under + (bits[index] <= middle))
        if under >= least:
            high, under_high = middle, under
        else:
            low, under_low = middle, under
    spare, kept = most - under_low, 0
    for index in range(count):
        value = bits[index]
        tied = (value > low) & (value <= high) & (spare > 0)
        bits[kept], ids[kept] = value, ids[index]
        kept += (value <= low) | tied
        spare -= tied
    return kept
