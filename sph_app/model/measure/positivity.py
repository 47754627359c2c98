"""Each marker's background, and how much of a set of pixels or cells lies above it."""

from dataclasses import replace

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.subject import Subject
from sph_app.engine.measuring import measure
from sph_app.engine.preprocessing.background import otsu
from sph_app.engine.progress import Progress
from sph_app.image import Channel, Image, Window, windows
from sph_app.image.pixels import Derived
from sph_app.model.explore.scene import Scene
from sph_app.model.measure.naming import cluster_names
from sph_app.model.measure.statistics import is_spectral

_NOISE = 95  # the percentile of the dim regions' pixels that still counts as background
_OUTLIERS = 0.1  # per cent at each end
_SAMPLE_PIXELS = 250_000


def name_clusters(
    image: Image, scene: Scene, numbers: np.ndarray, clusters: PixelMap, progress: Progress
) -> list[str]:
    """They are numbered from 1, by point and by pixel. Bands of a spectrum give no names."""
    if is_spectral(image):
        return []
    count = int(numbers.max())
    found = measure(image, clusters, count, progress.part(0, 0.3), first=1)
    if cells := scene.objects:
        sets = np.zeros(len(cells.sizes), int)
        sets[scene.scope.ids] = numbers
        means = cells.measures(progress.part(0.3, 1)).means
        shares = cell_shares(means[cells.ids], sets[cells.ids], count)
    else:
        shares = pixel_shares(image, scene.subject, clusters, count, progress.part(0.3, 1))
    return cluster_names(found.means, shares, found.sizes, image.channel_names, image.usable)


def parting(means: np.ndarray) -> float:
    """The value between dim and bright: Otsu's, on the roots, where counts have even noise."""
    if not len(known := means[np.isfinite(means)]):
        return np.inf
    low, high = np.percentile(known, [_OUTLIERS, 100 - _OUTLIERS])
    if high <= low:
        return float(high)
    return float(
        low + (high - low) * otsu(np.sqrt((known.clip(low, high) - low) / (high - low))) ** 2
    )


def cell_shares(means: np.ndarray, sets: np.ndarray, count: int) -> np.ndarray:
    """(count, channels) from the means of all cells, and each one's set from 1, or else 0."""
    above = means > [parting(each) for each in means.T]
    sizes = np.bincount(sets, minlength=count + 1).clip(1)
    return np.transpose([np.bincount(sets, each, count + 1) / sizes for each in above.T])[1:]


def pixel_shares(
    image: Image, subject: Subject, sets: PixelMap, count: int, progress: Progress
) -> np.ndarray:
    """(count, channels), of all pixels of the sets, which are numbered from 1."""
    pixels = _Above(image, backgrounds(image, subject, progress.part(0, 0.5)))
    above = replace(image, pixels=pixels, channels=(Channel(),) * image.channel_count)
    return measure(above, sets, count, progress.part(0.5, 1), first=1).means


def backgrounds(image: Image, subject: Subject, progress: Progress) -> np.ndarray:
    """A single pixel is too noisy to be called dim, so that is judged by its superpixel."""
    scope = subject.whole(subject.opening_level)
    points = subject.points(scope)
    means = measure(image, points, len(scope), progress).means
    grid = windows.even_grid(image.pixels.shape, _SAMPLE_PIXELS)
    owners = points[grid]
    inside = (owners >= 0) & image.present(grid)
    owners, values = owners[inside], image.known(grid, range(image.channel_count), "f4")[inside]
    found = np.full(image.channel_count, np.inf)
    for channel, own in enumerate(values.T):
        around = means[owners, channel]
        if len(dim := own[(around <= parting(around)) & np.isfinite(own)]):
            found[channel] = np.percentile(dim, _NOISE, method="higher")
    return found


class _Above(Derived):
    """1 above a channel's level; otherwise, and for a missing value, 0."""

    def __init__(self, image: Image, levels: np.ndarray) -> None:
        super().__init__(image.pixels)
        self._image, self._levels, self.dtype = image, levels.astype("f4"), np.dtype(np.uint8)

    def read(self, window: Window, channels: list[int]) -> np.ndarray:
        return (self._image.known(window, channels, "f4") > self._levels[channels]).view(np.uint8)
