"""The spectra of single pixels, which only the levels below the grains need."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sph_app.engine.grains.grains import Grains
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.preprocessing.preprocessing import Gains, Preprocessing
from sph_app.engine.progress import Progress
from sph_app.image import Image, Window, frame_at, moved, whole, widened

_HEADROOM = 4  # times the sample's largest value fits into 16 bits
_SQUARE = 64  # wanted pixels in one such square are read together
_SHEET_WIDTH, _SHEET_VALUES = 512, 3_000_000


@dataclass(frozen=True, eq=False)
class StoredSpectra:
    """Held in memory and in the project, in 16 bits."""

    steps: np.ndarray  # (height, width, dimensions) int16
    unit: float

    @classmethod
    def empty(cls, shape: tuple[int, ...], sample: np.ndarray) -> "StoredSpectra":
        unit = _HEADROOM * max(float(np.abs(sample).max()), 1e-3) / 32767
        return cls(np.zeros((*shape, sample.shape[-1]), np.int16), unit)

    def write(self, window: Window, spectra: np.ndarray) -> None:
        steps = spectra * np.float32(1 / self.unit)
        self.steps[window] = np.rint(np.clip(steps, -32767, 32767, out=steps), out=steps)

    def at(self, places: np.ndarray, progress: Progress) -> np.ndarray:
        return self.steps.reshape(-1, self.steps.shape[2])[places] * np.float32(self.unit)


@dataclass(frozen=True, eq=False)
class SourceSpectra:
    """Made again from the image, where they are too many to keep."""

    image: Callable[[], Image]  # may have to find and open it
    preprocessing: Preprocessing
    gains: Gains
    grains: Grains

    def at(self, places: np.ndarray, progress: Progress) -> np.ndarray:
        """Scattered crops are pasted on sheets, so that thousands cost few calls."""
        image, (y, x) = self.image(), np.divmod(places, self.grains.shape[1])
        member = frame_at([frame for frame, _ in self.gains], y, x)
        # In the order of a file's tiles, so that each is decoded once.
        squares = member << 48 | y // 512 << 36 | x // 512 << 24
        squares |= y // _SQUARE % 8 << 3 | x // _SQUARE % 8
        order = np.argsort(squares, kind="stable")
        starts = np.flatnonzero(np.diff(squares[order], prepend=-1))
        boxes = np.column_stack([
            reduce.reduceat(axis[order], starts) + end
            for axis in (y, x) for reduce, end in ((np.minimum, 0), (np.maximum, 1))
        ])  # fmt: skip
        sheets = self._arrange(boxes, member[order[starts]], image.channel_count)
        result = np.empty((len(places), self.preprocessing.dimensions), np.float32)
        starts = np.append(starts, len(places))

        def fill(index: int, _: int) -> None:
            first, last, shifts, height = sheets[index]
            own = order[starts[first] : starts[last]]
            spectra = self._sheet(
                image, boxes[first:last], shifts, height, member[own[0]], progress
            )
            down, across = np.repeat(shifts, np.diff(starts[first : last + 1]), axis=0).T
            result[own] = spectra[y[own] + down, x[own] + across]

        map_chunks(fill, len(sheets), 1, progress)
        return result

    def _arrange(
        self, boxes: np.ndarray, members: np.ndarray, channels: int
    ) -> list[tuple[int, int, np.ndarray, int]]:
        """For each sheet: its range of boxes, how far each is moved, and its height."""
        margin, sheets = self.preprocessing.reach, []
        shifts: list[tuple[int, int]] = []
        top = left = bottom = first = 0
        for index, (y0, y1, x0, x1) in enumerate(boxes.tolist()):
            if left + x1 - x0 + 2 * margin > _SHEET_WIDTH:
                top, left = bottom, 0
            if top * _SHEET_WIDTH * channels > _SHEET_VALUES or members[index] != members[first]:
                sheets.append((first, index, np.array(shifts), bottom))
                top, left, bottom, first, shifts = 0, 0, 0, index, []
            shifts.append((top + margin - y0, left + margin - x0))
            left, bottom = left + x1 - x0 + 2 * margin, max(bottom, top + y1 - y0 + 2 * margin)
        return [*sheets, (first, len(boxes), np.array(shifts), bottom)]

    def _sheet(
        self,
        image: Image,
        boxes: np.ndarray,
        shifts: np.ndarray,
        height: int,
        member: int,
        progress: Progress,
    ) -> np.ndarray:
        data = np.zeros((height, _SHEET_WIDTH, image.channel_count), image.pixels.dtype)
        valid = np.zeros(data.shape[:2], bool)
        for (y0, y1, x0, x1), (down, across) in zip(boxes.tolist(), shifts.tolist(), strict=True):
            progress.check()
            crop = widened((slice(y0, y1), slice(x0, x1)), self.preprocessing.reach, image.shape)[0]
            place = moved(crop, down, across)
            data[place], valid[place] = image.read(crop), self.grains.map[crop] >= 0
        sheet = Image.of(data, valid, channels=image.channels)
        gains = ((whole(valid.shape), self.gains[member][1]),) if self.gains else ()
        return self.preprocessing.apply(sheet, whole(valid.shape), None, gains, progress).spectra
