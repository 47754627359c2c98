"""Mean spectra over squares, which the classifiers of format 2 take for surroundings.

Squares of level l have a side of 2^l and are aligned with the image's corner, so that a pixel's
result is the same in every tile.
"""

from collections.abc import Sequence

import numpy as np

from sph_app.engine.classification.models import Scale, Scorer, decide
from sph_app.engine.classification.tiles import Tile
from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.preprocessing.preprocessing import Gains, Preprocessing
from sph_app.engine.progress import Progress
from sph_app.image import Image, Window, widened, within

TOP_LEVEL, MOST_STEPS = 2, 3
_SQUARE = 1 << TOP_LEVEL
_MARGIN = _SQUARE * (MOST_STEPS + 1)  # the steps, and one square to interpolate with
_BATCH = 12_288  # pixels


def classify_by_squares(
    models: Sequence[Scorer],
    numbers: np.ndarray,
    fitted: Preprocessing,
    image: Image,
    window: Window,
    gains: Gains,
    progress: Progress,
) -> Tile:
    pyramid = Pyramid(fitted, image, window, gains, progress)

    def scores_at(y: np.ndarray, x: np.ndarray, level: int) -> np.ndarray:
        progress.check()
        scores = np.zeros((len(y), len(numbers)), np.float32)
        for model in (each for each in models if each.level == level):
            scores += model.scores([pyramid.at(scale, y, x, level) for scale in model.scales])
        return scores

    coarse = {}
    for level in sorted({each.level for each in models} - {0}):
        every = np.indices(shape := pyramid.shape(level)).reshape(2, -1)
        parts = np.array_split(every, every.shape[1] // _BATCH + 1, axis=1)
        coarse[level] = np.concatenate([scores_at(y, x, level) for y, x in parts]).reshape(
            *shape, -1
        )
    classes, confidence = (np.zeros(pyramid.analysed.shape, each) for each in ("u2", "u1"))
    rows, columns = np.nonzero(pyramid.analysed[pyramid.own])
    for start in range(0, len(rows), _BATCH):
        y = rows[start : start + _BATCH] + pyramid.own[0].start
        x = columns[start : start + _BATCH] + pyramid.own[1].start
        scores = scores_at(y, x, 0)
        for level, squares in coarse.items():
            _add_enlarged(squares, level, y, x, scores)
        classes[y, x], confidence[y, x] = decide(scores, numbers)
    return Tile(pyramid.own, pyramid.spectra, classes, confidence)


class Pyramid:
    """Of a window with its margin. ``own`` is the window's place within that."""

    def __init__(
        self,
        preprocessing: Preprocessing,
        image: Image,
        window: Window,
        gains: Gains,
        progress: Progress,
    ) -> None:
        rows, columns = (
            slice(s.start // _SQUARE * _SQUARE, -(-s.stop // _SQUARE) * _SQUARE) for s in window
        )
        around = widened((rows, columns), _MARGIN, image.shape)[0]
        prepared = preprocessing.apply(image, around, None, gains, progress)
        self.own, self.analysed = within(window, around), prepared.analysed
        self.spectra = np.ascontiguousarray(prepared.spectra)
        self._sums = {(0, 0): (self.spectra, self.analysed.astype(np.float32))}
        self._means = {(0, 0): self.spectra}

    def shape(self, level: int) -> tuple[int, ...]:
        return self._summed((level, 0))[1].shape

    def at(self, scale: Scale, rows: np.ndarray, columns: np.ndarray, level: int) -> np.ndarray:
        """The spectra at a scale, of some squares of a level that is no coarser."""
        if scale not in self._means:
            sums, weights = self._summed(scale)
            self._means[scale] = sums / np.maximum(weights, np.float32(1e-20))[..., None]
        means, shift = self._means[scale], scale[0] - level
        squares = (rows >> shift) * means.shape[1] + (columns >> shift)
        return means.reshape(-1, means.shape[2]).take(squares, axis=0)

    def _summed(self, scale: Scale) -> tuple[np.ndarray, np.ndarray]:
        if scale not in self._sums:
            level, steps = scale
            sums, weights = self._summed((level, steps - 1) if steps else (level - 1, 0))
            change = _spread if steps else _halve
            self._sums[scale] = change(sums), change(weights.reshape(*weights.shape, 1))[..., 0]
        return self._sums[scale]


def _spread(values: np.ndarray) -> np.ndarray:
    """Weights of 1, 2, 1 down and across."""
    down = values + values
    down[1:] += values[:-1]
    down[:-1] += values[1:]
    across = down + down
    across[:, 1:] += down[:, :-1]
    across[:, :-1] += down[:, 1:]
    return across


def _halve(values: np.ndarray) -> np.ndarray:
    height, width = values.shape[:2]
    down = values[::2].copy()
    down[: height // 2] += values[1::2]
    across = down[:, ::2].copy()
    across[:, : width // 2] += down[:, 1::2]
    return across


@kernel
def _add_enlarged(
    coarse: np.ndarray, level: int, rows: np.ndarray, columns: np.ndarray, scores: np.ndarray
) -> None:
    """Add to the scores of some pixels those of the squares around them, interpolated."""
    size, last_row, last_column = np.float32(1 << level), coarse.shape[0] - 1, coarse.shape[1] - 1
    half, one = np.float32(0.5), np.float32(1)
    for at in range(len(rows)):
        y = max((np.float32(rows[at]) + half) / size - half, np.float32(0))
        x = max((np.float32(columns[at]) + half) / size - half, np.float32(0))
        top, left = int(y), int(x)
        bottom, right = min(top + 1, last_row), min(left + 1, last_column)
        down, across = y - np.float32(top), x - np.float32(left)
        for c in range(scores.shape[1]):
            upper = (one - across) * coarse[top, left, c] + across * coarse[top, right, c]
            lower = (one - across) * coarse[bottom, left, c] + across * coarse[bottom, right, c]
            scores[at, c] += (one - down) * upper + down * lower
