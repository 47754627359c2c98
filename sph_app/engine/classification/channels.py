"""Finding the channels that were learnt from in another image."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.image import Calibration, Image

_NUMBERED = re.compile(r"(channel|band)?\d+")  # such a name gives a position and nothing else
_NEAREST, _FARTHEST = 1.0, 15.0  # nanometres; between them, half the gap to the next band


@dataclass(frozen=True, eq=False)
class Channels:
    """All channels of the image that was learnt from."""

    names: tuple[str, ...]
    wavelengths: np.ndarray | None = None  # NaN for a layer that is not a band
    calibration: Calibration | None = None

    @classmethod
    def of(cls, image: Image) -> "Channels":
        return cls(tuple(image.channel_names), image.wavelengths, image.calibration)

    def find(self, used: tuple[int, ...], image: Image) -> list[int]:
        """By wavelength, or else by name; by position only where one side says nothing else."""
        own, other = ([_plain(n) for n in each] for each in (self.names, image.channel_names))
        is_numbered = [all(map(_NUMBERED.fullmatch, each)) for each in (own, other)]
        found, counted = [], len(own) == len(other)
        for channel in used:
            match = self._by_wavelength(channel, image)
            if match is None and own[channel] in other and (counted or not all(is_numbered)):
                match = channel if own == other else other.index(own[channel])
                # Band 4 of one satellite is not band 4 of another.
                is_band = _NUMBERED.fullmatch(own[channel].removeprefix("b"))
                match = -1 if is_band and self._conflict(channel, image, match) else match
            if match is None and counted and any(is_numbered) and not set(own) & set(other):
                match = -1 if self._conflict(channel, image, channel) else channel
            found.append(-1 if match is None or match in found else match)
        if missing := [self.names[c] for c, match in zip(used, found, strict=True) if match < 0]:
            if all(is_numbered) and not counted:
                raise AnalysisError(
                    f"{image.name} has {len(other)} channels and the classifier's image had "
                    f"{len(own)}; neither names nor wavelengths say which are the same"
                )
            more = f" and {len(missing) - 3} more" if len(missing) > 3 else ""
            raise AnalysisError(
                f"{image.name} lacks channels that were learnt from: {', '.join(missing[:3])}{more}"
            )
        return found

    def arrange(self, used: tuple[int, ...], image: Image) -> Image:
        """The image with just those channels, in the order and the units that were learnt."""
        order, gain, offset = self.find(used, image), None, None
        if (own := self.calibration) and (other := image.calibration):
            scales, offsets = own.scales[list(used)], own.offsets[list(used)]
            gain, offset = other.scales[order] / scales, (other.offsets[order] - offsets) / scales
            if np.allclose(gain, 1) and np.allclose(offset, 0):
                gain = offset = None
        data: Any = _Arranged(image.data, order, gain, offset, image.nodata)
        names = [image.channel_names[each] for each in order]
        return replace(image, data=data, channel_names=names, usable=image.usable[order])

    def _by_wavelength(self, channel: int, image: Image) -> int | None:
        if self.wavelengths is None or image.wavelengths is None:
            return None
        wanted = self.wavelengths[channel]
        gaps = np.nan_to_num(np.abs(image.wavelengths - wanted), nan=np.inf)
        beside = np.nan_to_num(np.abs(np.delete(self.wavelengths, channel) - wanted), nan=np.inf)
        near = gaps <= np.clip(beside.min(initial=np.inf) / 2, _NEAREST, _FARTHEST)
        best = np.flatnonzero(near & (gaps == gaps.min()))
        if len(best) > 1:  # two dates of one band, or two markers on one dye
            return None
        return int(best[0]) if len(best) else None

    def _conflict(self, channel: int, image: Image, match: int) -> bool:
        if self.wavelengths is None or image.wavelengths is None:
            return False
        return bool(abs(self.wavelengths[channel] - image.wavelengths[match]) > _FARTHEST)


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()


@dataclass(frozen=True, eq=False)
class _Arranged:
    source: np.ndarray
    order: list[int]
    gain: np.ndarray | None
    offset: np.ndarray | None
    nodata: float | None

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.source.shape[:2], len(self.order)

    def __getitem__(self, window: Any) -> np.ndarray:
        stored = self.source[window]
        if self.order != list(range(stored.shape[2])):
            stored = stored[:, :, self.order]
        if self.gain is None:
            return stored
        is_fill = (stored == self.nodata) | ~stored.any(axis=2, keepdims=True)
        return np.where(is_fill, stored, stored * self.gain + self.offset).astype(np.float32)
