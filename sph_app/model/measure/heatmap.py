"""Classes by channels, to read at a glance what each class is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sph_app.deferred import clustering, distance
from sph_app.engine.measuring import Measures
from sph_app.engine.objects.objects import Objects
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.project.work import PixelClass
from sph_app.model.measure.object_table import type_means
from sph_app.model.measure.statistics import is_spectral
from sph_app.model.measure.tables import Columns, with_means

HEATMAP_FORMATS = {".png": "PNG image", ".svg": "SVG drawing", ".csv": "Table for spreadsheets"}
_MOST_POLISHED = 300  # turning a tree's branches for the best order takes cubic time


@dataclass(frozen=True, eq=False)
class Heatmap:
    """Rows and columns are in the order shown. Empty classes and unusable channels are left out."""

    image: Image
    rows: np.ndarray  # indices of the classes given, so one less than their values in a class map
    channels: np.ndarray
    classes: list[PixelClass]
    sizes: np.ndarray
    means: np.ndarray  # (rows, all channels), in the file's values and order
    scaled: np.ndarray  # (rows, channels): 0 for a channel's lowest class and 1 for its highest
    unit: str = "pixels"  # of the sizes

    @classmethod
    def of(
        cls, image: Image, classes: Sequence[PixelClass], spectra: Measures, unit: str = "pixels"
    ) -> "Heatmap":
        """``spectra`` has a row for each class. The bands of a spectrum keep their order."""
        rows = np.flatnonzero(spectra.sizes)
        channels = np.flatnonzero(image.usable & np.isfinite(spectra.means[rows]).any(axis=0))
        scaled = spectra.means[np.ix_(rows, channels)]
        if scaled.size:
            scaled -= np.nanmin(scaled, axis=0)
            scaled /= np.nanmax(scaled, axis=0).clip(1e-300)
        down = _by_likeness(scaled)
        across = np.arange(len(channels)) if is_spectral(image) else _by_likeness(scaled.T)
        rows, scaled = rows[down], scaled[np.ix_(down, across)]
        shown = [classes[row] for row in rows]
        sizes, means = spectra.sizes[rows], spectra.means[rows]
        return cls(image, rows, channels[across], shown, sizes, means, scaled, unit)

    @classmethod
    def of_types(
        cls,
        image: Image,
        classes: Sequence[PixelClass],
        objects: Objects,
        numbers: np.ndarray,
        progress: Progress,
    ) -> "Heatmap":
        """Every cell counts once, whatever its size."""
        return cls.of(
            image, classes, type_means(objects, numbers, len(classes), progress), "objects"
        )

    @property
    def channel_names(self) -> list[str]:
        return [self.image.channel_names[channel] for channel in self.channels]

    def table(self) -> Columns:
        """What the figure shows: the scaled means, or for spectra the means themselves."""
        heading = "class" if self.unit == "pixels" else "type"
        first: Columns = [(heading, [each.name for each in self.classes]), (self.unit, self.sizes)]
        values = self.means.copy()
        if not is_spectral(self.image):
            values[:, self.channels] = self.scaled
        columns = with_means(first, self.image, values)[len(first) :]
        return first + [columns[channel] for channel in self.channels]


def _by_likeness(rows: np.ndarray) -> np.ndarray:
    """The leaves of an average-linkage tree."""
    if len(rows) < 3 or not rows.size:
        return np.arange(len(rows))
    gaps = distance.pdist(np.nan_to_num(rows, nan=0.5))
    return clustering.leaves_list(
        clustering.linkage(gaps, "average", optimal_ordering=len(rows) <= _MOST_POLISHED)
    )
