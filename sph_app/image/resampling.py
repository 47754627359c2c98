"""The matcher's way to bands that differ: what one set would measure of spectra on another."""

import numpy as np

from sph_app.deferred import special
from sph_app.image.matching import Channels, find_channels, usual_width

_WIDTH_IN_SIGMAS = 2 * np.sqrt(2 * np.log(2))
_LEAST_COVER = 0.5  # of a band's response
_JUMP = 4  # a step so many times the one beside it is a gap in the spectrum
_ROUNDING, _SAME_WIDTH = 0.06, 0.1  # shares of a band's width
_GROUP = 16  # bands that are worked out together, from only the values that reach them


def resample(values: np.ndarray, offered: Channels, wanted: Channels) -> np.ndarray:
    """(spectra, wanted) from (spectra, offered), with NaN where too little of a band is known.

    All channels have wavelengths, and the offered ones ascend. An offered band is a box, and a
    wanted one a Gaussian that is cut off at half its height.
    """
    result = np.full((len(values), len(wanted)), np.nan)
    (centres, widths, _), (own, narrow, steps) = _bands(wanted), _bands(offered)
    if same := _same_bands(offered, wanted):
        result[:, list(same)] = values[:, list(same.values())]
        return result
    # Samples that are narrower than their spacing still describe the curve between them.
    broad = np.maximum(narrow, steps)
    for start in range(0, len(wanted), _GROUP):
        group = slice(start, start + _GROUP)
        cover = _responses(centres[group], widths[group], own, broad)
        if not len(near := np.flatnonzero(cover.any(axis=1))):
            continue
        span = slice(near[0], near[-1] + 1)
        weights, cover = _responses(centres[group], widths[group], own, narrow)[span], cover[span]
        weights = np.where(weights.any(axis=0), weights, cover)
        result[:, group] = _averaged(values[:, span], weights, cover)
    return result


def _averaged(values: np.ndarray, weights: np.ndarray, cover: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        means = values @ (weights / weights.sum(axis=0).clip(1e-300))
        if (gappy := np.isnan(means).any(axis=1)).any():
            own = values[gappy]
            known = ~np.isnan(own)
            own[~known] = 0
            weight, covered = np.hsplit(known @ np.hstack([weights, cover]), 2)
            means[gappy] = np.where(covered >= _LEAST_COVER, own @ weights / weight, np.nan)
    means[:, cover.sum(axis=0) < _LEAST_COVER] = np.nan
    return means


def _responses(
    centres: np.ndarray, widths: np.ndarray, boxes: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """(boxes, bands): the share of each band's response that falls in each box."""
    edges = np.array([boxes - sizes / 2, boxes + sizes / 2])[:, :, None]
    below = special.ndtr(((edges - centres) / widths).clip(-0.5, 0.5) * _WIDTH_IN_SIGMAS)
    return (below[1] - below[0]) / (2 * special.ndtr(_WIDTH_IN_SIGMAS / 2) - 1)


def _bands(channels: Channels) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Centres, widths, and the spacing that stands in for an unknown width."""
    centres = np.array([each.wavelength for each in channels], float)
    distinct, at = np.unique(centres, return_inverse=True)
    steps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    near, far = np.sort([steps[:-1], steps[1:]], axis=0)
    spacing = np.where(far > _JUMP * near, near, (near + far) / 2)[at]
    spacing = np.minimum(spacing, usual_width(centres))
    widths = np.array([each.width or 0 for each in channels], float)
    return centres, np.where(widths > 0, widths, spacing), spacing


def _same_bands(offered: Channels, wanted: Channels) -> dict[int, int]:
    """If the spectra are on the wanted bands already, which a second resampling would blur."""
    (centres, widths, _), (own, _, _) = _bands(wanted), _bands(offered)
    inside = np.count_nonzero((own >= centres.min()) & (own <= centres.max()))
    if inside > len(wanted):
        return {}
    pairs = {a: b for a, b in enumerate(find_channels(wanted, offered)) if b is not None}
    for at, other in pairs.items():
        stated = offered[other].width if wanted[at].width else None
        is_moved = abs(own[other] - centres[at]) > _ROUNDING * widths[at]
        if is_moved or (stated and abs(stated / widths[at] - 1) > _SAME_WIDTH):
            return {}
    rest = np.delete(own, list(pairs.values()))
    return {} if (np.abs(rest[:, None] - centres) < widths / 2).any() else pairs
