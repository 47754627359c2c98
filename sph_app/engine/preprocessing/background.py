"""Finding glass, a conveyor belt or other empty background, which is noisy and has no one value."""

from dataclasses import dataclass

import numpy as np

from sph_app.deferred import ndimage
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.preprocessing.sample import quantiles
from sph_app.engine.progress import Progress
from sph_app.image import ABSURD, Image, Window, tiles_of, whole

_MOST_SQUARES, _LEAST_SIDE, _MOST_BANDS = 500_000, 2, 16
_EXTREME = 0.03  # of the image, the darkest or the brightest, is taken for the background's sample
_BRIDGED = 3  # squares: a gap up to twice as wide, as between the cells of a tissue, is not empty


@dataclass(frozen=True, eq=False)
class Background:
    """The image is scored in squares, from 0 for empty to 1."""

    scores: np.ndarray  # NaN where there is no data
    side: int
    shape: tuple[int, int]
    threshold: float  # the one that parts the scores best

    def kept(self, window: Window, threshold: float | None = None) -> np.ndarray:
        """Which pixels of a window are not background. Its slices may have steps."""
        squares = ~(self.scores < (self.threshold if threshold is None else threshold))
        rows, columns = (
            np.arange(size)[span] // self.side
            for size, span in zip(self.shape, window, strict=True)
        )
        return squares[rows][:, columns]

    def region(self, threshold: float | None = None) -> np.ndarray:
        return self.kept(whole(self.shape), threshold)

    def share(self, threshold: float | None = None) -> float:
        """Of the image's data, how much is left out."""
        known = self.scores[np.isfinite(self.scores)]
        return float((known < (self.threshold if threshold is None else threshold)).mean())


def find_background(image: Image, progress: Progress) -> Background:
    """The background is the darkest or the brightest material, whichever there is more of."""
    area = image.shape[0] * image.shape[1]
    side = max(int(np.ceil(np.sqrt(area / _MOST_SQUARES))), _LEAST_SIDE)
    means = _square_means(image, side, progress.part(0, 0.9))
    known = np.isfinite(means).all(axis=2)
    if not known.any():
        return Background(np.ones(known.shape, np.float32), side, image.shape, 0.0)
    means[~known] = 0
    weights = ndimage.gaussian_filter(known.astype(np.float32), 1)
    squares = ndimage.gaussian_filter(means, (1, 1, 0))[known] / weights[known][:, None]
    low, high = quantiles(squares, [0.001, 0.995], progress)
    squares = np.clip((squares - low) / np.where(high > low, high - low, 1), 0, 2)
    brightness = squares.mean(axis=1)
    dark, bright = np.quantile(brightness, [_EXTREME, 1 - _EXTREME])
    distances = min(
        (np.linalg.norm(squares - np.median(squares[end], axis=0), axis=1)
         for end in (brightness <= dark, brightness >= bright)),
        key=lambda each: np.quantile(each, 0.15),
    )  # fmt: skip
    scores = np.zeros(known.shape, np.float32)
    floor, top = np.quantile(distances, [_EXTREME, 0.99])
    floor = max(floor, 0.005 * top, 1e-12)
    scores[known] = np.log(np.maximum(distances / floor, 1)) / np.log(max(top / floor, 2))
    scores = ndimage.grey_closing(scores.clip(0, 1), 2 * _BRIDGED + 1)
    scores[~known] = np.nan
    return Background(scores, side, image.shape, otsu(scores[known]))


def _square_means(image: Image, side: int, progress: Progress) -> np.ndarray:
    """(rows, columns, bands). Of many channels, neighbouring ones are averaged."""
    channels = np.flatnonzero(image.usable)
    bands = np.linspace(0, len(channels), min(len(channels), _MOST_BANDS), endpoint=False).astype(
        int
    )
    grid = -(-image.shape[0] // side), -(-image.shape[1] // side)
    means = np.empty((*grid, len(bands)), np.float32)
    tiles = tiles_of(whole(grid), int(np.sqrt(4e6 / len(channels))) // side + 1)
    step = max(side // 4, 1)  # sixteen pixels of a square are enough

    def average(index: int, _: int) -> None:
        rows, columns = (slice(span.start * side, span.stop * side, step) for span in tiles[index])
        with np.errstate(over="ignore", invalid="ignore"):
            values = image.known((rows, columns), channels.tolist(), np.float32)
            present = (np.abs(values) < ABSURD) & image.present((rows, columns))[..., None]
            sums, counts = np.where(present, values, 0), present.astype(np.float32)
            for axis, size in enumerate(values.shape):
                starts = (
                    bands
                    if axis == 2
                    else np.flatnonzero(np.diff(np.arange(size) * step // side, prepend=-1))
                )
                sums, counts = (np.add.reduceat(each, starts, axis) for each in (sums, counts))
            means[tiles[index]] = np.nan
            means[tiles[index]][: len(sums), : sums.shape[1]] = sums / counts

    map_chunks(average, len(tiles), 1, progress)
    return means


def otsu(scores: np.ndarray) -> float:
    """For scores from 0 to 1, the threshold with the most variance between the two sides."""
    counts, ends = np.histogram(scores, 200, (0, 1))
    below, sums = np.cumsum(counts)[:-1], np.cumsum(counts * ends[:-1])
    above = len(scores) - below
    between = (sums[:-1] * len(scores) - sums[-1] * below) ** 2 / np.maximum(below * above, 1)
    between *= (below > 0) & (above > 0)
    return float(ends[1:-1][between >= between.max()].mean()) if between.any() else 0.0
