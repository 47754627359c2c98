"""Libraries on an image's bands, and the spectral angles between them and a spectrum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.image import Image, Note, distinct_names, few, physical_values
from sph_app.image.library import Library, Span, is_within
from sph_app.image.resampling import resample

POOR_ANGLE = 0.1  # radians; the customary limit of the spectral angle mapper
_NOISE_ANGLE = 0.01
_FEWEST_BANDS, _LEAST_OVERLAP = 3, 0.1


@dataclass(frozen=True)
class Candidate:
    index: int  # among the comparison's spectra
    name: str
    angle: float  # radians
    is_poor: bool


class Comparison:
    """Of the spectra that share enough bands with the image. Raises AnalysisError if none does."""

    def __init__(
        self,
        libraries: Sequence[Library],
        image: Image,
        ticked: Sequence[int] | None = None,
        spans: Sequence[Span] = (),
    ) -> None:
        bands = usable_bands(image, ticked, spans)
        every = [at for at, each in enumerate(image.channels) if each.wavelength is not None]
        wanted = [image.channels[each] for each in every]
        parts = [resample(each.values, each.channels, wanted) for each in libraries]
        values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if len(bands) < len(every):
            values = values.take(np.searchsorted(every, bands), axis=1)
        known = np.isfinite(values)
        np.copyto(values, 0, where=~known)
        counts, squares = known.sum(axis=1), np.einsum("ij,ij->i", values, values)
        least = max(_FEWEST_BANDS, math.ceil(_LEAST_OVERLAP * len(bands)))
        if not (kept := (counts >= least) & (squares > 0)).any():
            raise AnalysisError(_too_little(libraries, image, bands, int(counts.max()), least))
        # Over few bands any two spectra look alike, so such a spectrum would win unfairly.
        kept &= 2 * counts >= np.median(counts[kept])
        names = np.array(_distinct([name for each in libraries for name in each.names]), object)
        shared = known[kept].any(axis=0)
        if not (kept.all() and shared.all()):
            values, known = (each[kept].compress(shared, axis=1) for each in (values, known))
        self.image, self.spans, self.bands = image, spans, bands[shared]
        self.names: list[str] = names[kept].tolist()
        self.left_out: list[str] = names[~kept].tolist()
        self._values, self._squares, self._counts = values, squares[kept], counts[kept]
        self._gaps = np.flatnonzero(~known.all(axis=0))  # bands that some spectra lack
        self._lacking = (~known.take(self._gaps, axis=1)).astype(float)
        self._offered = len(bands)
        self._remarks = dict.fromkeys(str(note) for each in libraries for note in each.remarks)

    @property
    def notes(self) -> list[str]:
        reach = _reach(self.image, self.bands, self.spans)
        count = f"{len(self.bands)}" + f" of {self._offered}" * (len(self.bands) < self._offered)
        spectra = f"{len(self.names):,} spectra are" if len(self.names) > 1 else "1 spectrum is"
        left = Note("Left out, with too few values there", names=tuple(self.left_out))
        used = f"{spectra} matched on {count} bands, {reach}."
        return [used, *[str(left)] * bool(left.names), *self._remarks]

    def spectrum(self, index: int) -> np.ndarray:
        """A value for each of ``bands``, or NaN."""
        values = self._values[index].copy()
        values[self._gaps[self._lacking[index] > 0]] = np.nan
        return values

    def physical(self, stored: np.ndarray) -> np.ndarray:
        """On ``bands``, from a value for each channel. An offset would change every angle."""
        return physical_values(stored, self.image.channels)[..., self.bands]

    def fitted(self, index: int, stored: np.ndarray) -> np.ndarray:
        """A spectrum as stored values of all channels, as bright as suits those given."""
        own, mean = self.spectrum(index), self.physical(stored)
        both, result = np.isfinite(own * mean), np.full(len(stored), np.nan)
        with np.errstate(all="ignore"):
            result[self.bands] = own * abs(own[both] @ mean[both]) / (own[both] @ own[both])
        scaling = self.image.calibration
        return (result - scaling.offsets) / scaling.scales if scaling else result

    def best(
        self, stored: np.ndarray, count: int, among: np.ndarray | None = None
    ) -> list[Candidate]:
        """For a mean of each channel, the nearest spectra first; of equals, the earlier."""
        mean = self.physical(stored)
        cosines = self._cosines(mean)
        rows = np.arange(len(cosines)) if among is None else among
        own = cosines if among is None else cosines[among]
        if len(rows) > count:
            rows = rows[own >= np.partition(own, -count)[-count]]
        rows = rows[np.argsort(-cosines[rows], kind="stable")][:count]
        rows = rows[cosines[rows] > -np.inf]
        limit, angles = _poor_from(mean), np.arccos(cosines[rows].clip(-1, 1))
        pairs = zip(rows.tolist(), angles.tolist(), strict=True)
        return [Candidate(row, self.names[row], angle, angle > limit) for row, angle in pairs]

    def _cosines(self, mean: np.ndarray) -> np.ndarray:
        """Each over the bands that both have; −∞ where those are too few."""
        absent = ~np.isfinite(mean)
        mean = np.where(absent, 0, mean)
        theirs, ours = self._squares, mean @ mean
        if len(self._gaps):
            ours = ours - self._lacking @ mean[self._gaps] ** 2
        if absent.any():
            theirs = theirs - np.square(self._values[:, absent]).sum(axis=1)
            shared = self._counts - absent.sum() + self._lacking @ absent[self._gaps]
            theirs = np.where(shared >= max(_FEWEST_BANDS, (~absent).sum() / 2), theirs, np.nan)
        with np.errstate(all="ignore"):
            cosines = self._values @ mean / np.sqrt(theirs * ours)
        return np.where(np.isfinite(cosines), cosines, -np.inf)


def usable_bands(
    image: Image, ticked: Sequence[int] | None = None, spans: Sequence[Span] = ()
) -> np.ndarray:
    if (centres := image.wavelengths) is None:
        raise AnalysisError(
            f"{image.name} gives no wavelengths for its channels, and a spectral library needs them"
        )
    bands = np.flatnonzero(image.usable & is_within(centres, spans or [(0, math.inf)]))
    bands = bands if ticked is None else bands[np.isin(bands, ticked)]
    if len(bands) < _FEWEST_BANDS:
        where = f" from {spans_text(spans)}" * bool(spans)
        raise AnalysisError(
            f"matching needs {_FEWEST_BANDS} bands, and {image.name} has {len(bands)} in use{where}"
        )
    return bands


def _poor_from(mean: np.ndarray) -> float:
    """In a narrow range all angles are small, so a match must also beat a level line."""
    own = mean[np.isfinite(mean)]
    level = math.atan2(own.std(), own.mean()) if len(own) else 0
    return min(POOR_ANGLE, max(level, _NOISE_ANGLE))


def _distinct(names: list[str]) -> list[str]:
    return names if len(set(names)) == len(names) else distinct_names(names)


def spans_text(spans: Sequence[Span]) -> str:
    return " and ".join(f"{low:.0f} to {high:.0f}" for low, high in spans) + " nm"


def _reach(image: Image, bands: np.ndarray, spans: Sequence[Span] = ()) -> str:
    assert image.wavelengths is not None
    centres = image.wavelengths[bands]
    parts = [centres[is_within(centres, [each])] for each in spans] or [centres]
    return spans_text([(each.min(), each.max()) for each in parts if len(each)])


def _too_little(
    libraries: Sequence[Library], image: Image, bands: np.ndarray, most: int, least: int
) -> str:
    title = few([each.title for each in libraries])
    if most >= least:
        return f"{title} holds only zeros from {_reach(image, bands)}"
    ends = [each.channels[end].wavelength or 0 for each in libraries for end in (0, -1)]
    return (
        f"{title} ({min(ends):.0f} to {max(ends):.0f} nm) overlaps too little with the image: it "
        f"covers {most} of the {len(bands)} bands from {_reach(image, bands)}, "
        f"and {least} are needed"
    )
