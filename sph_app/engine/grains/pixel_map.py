"""A value for every pixel, held as one for each grain and a list of exceptions.

Selections, classes and the points on show are mostly whole grains, so changing or counting them
takes time for each grain rather than for each pixel.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from sph_app.engine.grains.grains import Grains
from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.parallel import loop_chunks
from sph_app.engine.progress import Progress

_BAND_PIXELS = 4_000_000


class Raster(Protocol):
    """Anything that gives arrays for windows, as an array does."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, window: Any) -> np.ndarray: ...


@dataclass(frozen=True, eq=False, repr=False)
class PixelMap:
    """Never changed in place. Maps that are combined must be on the same grains."""

    grains: Grains
    of_grain: np.ndarray  # (count + 1,); the last is for the pixels outside all grains
    places: np.ndarray  # ascending: the pixels that have a value of their own
    values: np.ndarray

    @classmethod
    def of_grains(cls, grains: Grains, values: np.ndarray, outside: Any) -> "PixelMap":
        values = np.append(values, np.array(outside, values.dtype))
        return cls(grains, values, np.empty(0, np.int64), values[:0])

    @classmethod
    def full(cls, grains: Grains, value: np.generic) -> "PixelMap":
        return cls.of_grains(grains, np.full(grains.count, value), value)

    @classmethod
    def of(cls, grains: Grains, raster: Raster, progress: Progress | None = None) -> "PixelMap":
        """From an array of bool or whole numbers, or from a map on other grains."""
        if isinstance(raster, PixelMap) and raster.grains is grains:
            return raster
        progress, (height, width) = progress or Progress(), grains.shape
        step = _BAND_PIXELS // width + 1
        leading, lead = np.zeros((2, grains.count + 1), np.int64)
        for top, bottom in loop_chunks(height, step, progress.part(0, 0.5)):
            band = np.asarray(raster[top:bottom, :], np.int64, order="C")
            _vote(np.ascontiguousarray(grains.map[top:bottom]).ravel(), band.ravel(), leading, lead)
        of_grain, places, values = leading.astype(raster.dtype), [], []
        for top, bottom in loop_chunks(height, step, progress.part(0.5, 1)):
            band = np.asarray(raster[top:bottom, :])
            differs = band != of_grain[grains.map[top:bottom]]
            places.append(np.flatnonzero(differs) + top * width)
            values.append(band[differs])
        return cls(grains, of_grain, np.concatenate(places), np.concatenate(values))

    @property
    def shape(self) -> tuple[int, int]:
        return self.grains.shape

    @property
    def dtype(self) -> np.dtype:
        return self.of_grain.dtype

    @property
    def nbytes(self) -> int:
        return self.of_grain.nbytes + self.places.nbytes + self.values.nbytes

    def __getitem__(self, window: tuple[slice, slice]) -> np.ndarray:
        """The slices may have steps."""
        rows, columns = (range(size)[span] for size, span in zip(self.shape, window, strict=True))
        result = self.of_grain.take(self.grains.map[window], mode="wrap")
        width = self.shape[1]
        first, last = np.searchsorted(self.places, [rows.start * width, rows.stop * width])
        if first < last:
            spans = rows.start, rows.step, columns.start, columns.step
            _put(self.places[first:last], self.values[first:last], width, *spans, result)
        return result

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:, :], dtype)

    def at(self, places: np.ndarray) -> np.ndarray:
        result = self.of_grain[self.grains.grains_at(places)]
        if len(self.places):
            found = np.searchsorted(self.places, places).clip(max=len(self.places) - 1)
            listed = self.places[found] == places
            result[listed] = self.values[found[listed]]
        return result

    @cached_property
    def _grain_of_place(self) -> np.ndarray:
        grains = self.grains.grains_at(self.places)
        grains[grains < 0] = self.grains.count
        return grains

    @property
    def _sizes(self) -> np.ndarray:
        return np.append(self.grains.sizes, self.shape[0] * self.shape[1] - self.grains.counts[0])

    @cached_property
    def weights(self) -> np.ndarray:
        """How many pixels each of ``entries`` stands for; it may be none."""
        sizes = self._sizes
        sizes -= np.bincount(self._grain_of_place, minlength=len(sizes))
        return np.append(sizes, np.ones(len(self.places), np.int64))

    @property
    def entries(self) -> np.ndarray:
        return np.append(self.of_grain, self.values)

    def apply(self, function: Callable[[np.ndarray], np.ndarray]) -> "PixelMap":
        """The map of an elementwise function, such as ``table.take``."""
        return self._tidied(function(self.of_grain), function(self.values))

    def combine(
        self, other: "PixelMap", function: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> "PixelMap":
        first, second = self.aligned(other)
        of_grain = function(first.of_grain, second.of_grain)
        return first._tidied(of_grain, function(first.values, second.values))

    def aligned(self, other: "PixelMap") -> tuple["PixelMap", "PixelMap"]:
        """Both with the same places, so that their entries and weights correspond."""
        if self.grains is not other.grains:
            raise ValueError("the maps are on different grains")
        if self.places is other.places or np.array_equal(self.places, other.places):
            return self, other
        if not len(self.places):
            return other.aligned(self)[::-1]
        if not len(other.places):
            return self, self._like(other.of_grain, other.of_grain[self._grain_of_place])
        places, own, theirs = _unite(self.places, other.places)
        first = self._spread(places, own)
        (values := other.of_grain[first._grain_of_place])[theirs] = other.values
        return first, first._like(other.of_grain, values)

    def _spread(self, places: np.ndarray, listed: np.ndarray) -> "PixelMap":
        """With more places, among which its own are those ``listed``."""
        if len(places) == len(self.places):
            return self
        result = PixelMap(self.grains, self.of_grain, places, np.empty(len(places), self.dtype))
        self.of_grain.take(result._grain_of_place, out=result.values)
        result.values[listed] = self.values
        return result

    def _like(self, of_grain: np.ndarray, values: np.ndarray, kept: Any = None) -> "PixelMap":
        """Other values at its places, or at some. Their grains need not be looked up again."""
        parts = self.places, values, self._grain_of_place
        places, values, grains = parts if kept is None else (each[kept] for each in parts)
        result = PixelMap(self.grains, of_grain, places, values)
        vars(result)["_grain_of_place"] = grains
        return result

    def with_values(self, places: np.ndarray, values: np.ndarray) -> "PixelMap":
        """With other values at some ascending places."""
        united, own, given = _unite(self.places, places.astype(np.int64))
        result = self._spread(united, own)
        (entries := result.values.copy())[given] = values
        return result._tidied(result.of_grain, entries)

    def counts(self, length: int, within: "PixelMap | None" = None) -> np.ndarray:
        """The pixels of each value from 0 to ``length - 1``, optionally inside a bool map."""
        own, counts = self, np.zeros(length + 1, np.int64)
        if within is not None:
            own = self.combine(within, lambda value, inside: np.where(inside, value, np.int32(-1)))
        entries = own.of_grain.astype(np.int64)
        counts += np.bincount(entries + 1, own._sizes, length + 1)[: length + 1].astype(np.int64)
        if len(own.places):
            _recount(entries, own._grain_of_place, own.values.astype(np.int32, copy=False), counts)
        return counts[1:]

    def count(self) -> int:
        """The pixels whose value is not 0."""
        return int(self.weights[self.entries != 0].sum())

    def any(self) -> bool:
        return bool(self.values.any() or (self.of_grain.any() and self.count()))

    def equals(self, other: "PixelMap") -> bool:
        return self is other or not self.combine(other, np.not_equal).any()

    def nonzero(self) -> np.ndarray:
        """The ascending places whose value is not 0. Outside the grains, only listed ones."""
        whole = self.grains.places_in(np.flatnonzero(self.of_grain[:-1]))
        places = _unite(whole, self.places)[0] if len(self.places) else whole
        return places[self.at(places) != 0]

    def __and__(self, other: "PixelMap") -> "PixelMap":
        return self.combine(other, np.logical_and)

    def __or__(self, other: "PixelMap") -> "PixelMap":
        return self.combine(other, np.logical_or)

    def __invert__(self) -> "PixelMap":
        return self.apply(np.logical_not)

    def _tidied(self, of_grain: np.ndarray, values: np.ndarray) -> "PixelMap":
        differs = values != of_grain[self._grain_of_place]
        return self._like(of_grain, values, None if differs.all() else np.flatnonzero(differs))


def combined(first: Raster, second: Raster, function: Callable[..., Any]) -> Any:
    """By grain if either is a PixelMap, and else as an array."""
    for each in (first, second):
        if isinstance(each, PixelMap):
            return PixelMap.of(each.grains, first).combine(
                PixelMap.of(each.grains, second), function
            )
    return function(first, second)


@kernel
def _put(
    places: np.ndarray,
    values: np.ndarray,
    width: int,
    top: int,
    down: int,
    left: int,
    across: int,
    window: np.ndarray,
) -> None:
    """Of the places in a window's rows, those that lie on its grid."""
    at = 0
    for row in range(len(window)):
        first = (top + row * down) * width + left
        at += int(np.searchsorted(places[at:], first))
        while at < len(places) and places[at] < first + min(window.shape[1] * across, width - left):
            if (places[at] - first) % across == 0:
                window[row, (places[at] - first) // across] = values[at]
            at += 1


@kernel
def _recount(
    of_grain: np.ndarray, grains: np.ndarray, values: np.ndarray, counts: np.ndarray
) -> None:
    """Moves each listed pixel from its grain's value to its own. ``counts`` begins at -1."""
    for at in range(len(values)):
        for value, change in ((of_grain[grains[at]], -1), (np.int64(values[at]), 1)):
            if -1 <= value < len(counts) - 1:
                counts[value + 1] += change


@kernel
def _unite(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The union of two ascending arrays, and where the entries of each lie in it."""
    united, count, i, j = np.empty(len(first) + len(second), np.int64), 0, 0, 0
    at_first, at_second = np.empty(len(first), np.int64), np.empty(len(second), np.int64)
    while i < len(first) or j < len(second):
        is_first = j == len(second) or (i < len(first) and first[i] <= second[j])
        united[count] = first[i] if is_first else second[j]
        if is_first:
            at_first[i], i = count, i + 1
        if j < len(second) and second[j] == united[count]:
            at_second[j], j = count, j + 1
        count += 1
    return united[:count], at_first, at_second


@kernel
def _vote(grains: np.ndarray, values: np.ndarray, leading: np.ndarray, lead: np.ndarray) -> None:
    """Boyer and Moore's vote: a value that most of a grain's pixels have ends up leading."""
    for at in range(len(grains)):
        grain = grains[at]
        if not lead[grain]:
            leading[grain] = values[at]
        lead[grain] += 1 if leading[grain] == values[at] else -1
