"""Finding the same channels in several images, before any pixel is read."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from sph_app.image import ImageError
from sph_app.io.formats.series import Series
from sph_app.io.reading.images import names_of
from sph_app.io.studies.canvas import few

_SAME_WAVELENGTH = 0.01  # relative; the bands of Sentinel-2A and 2B differ by up to 0.8%


def match_channels(images: Sequence[Series], names: Sequence[str]) -> list[tuple[int, ...]]:
    """For each image, its channels in the study's order. Raises ImageError on a mismatch.

    Masks and other extra layers are kept only if every image has them.
    """
    keys = [_keys(series) for series in images]
    shared = set(keys[0]).intersection(*keys)
    kept = [
        {key: at for key, at in own.items() if key in shared or not _is_extra(series, at)}
        for own, series in zip(keys, images, strict=True)
    ]
    # The odd one out is the one to be named, even if it comes first.
    kinds = [frozenset(own) for own in kept]
    model = kinds.index(Counter(kinds).most_common(1)[0][0])
    wanted, orders = kept[model], []
    for series, name, own in zip(images, names, kept, strict=True):
        if own.keys() == wanted.keys():
            orders.append(tuple(own[key] for key in wanted))
        elif order := _by_wavelength(series, [*own.values()], images[model], [*wanted.values()]):
            orders.append(order)
        else:
            lacks = [names_of(images[model])[at] for key, at in wanted.items() if key not in own]
            adds = [names_of(series)[at] for key, at in own.items() if key not in wanted]
            faults = [
                f"{verb} {few(each)}" for verb, each in (("lacks", lacks), ("has", adds)) if each
            ]
            raise ImageError(
                f"{name}: unlike {names[model]}, it {' and '.join(faults)}; "
                "the images of a study need the same channels"
            )
    return orders


def _keys(series: Series) -> dict[str, int]:
    """Case counts only where it tells two channels apart."""
    names = names_of(series)
    counts = Counter(name.casefold() for name in names)
    return {
        name.casefold() if counts[name.casefold()] == 1 else name: at
        for at, name in enumerate(names)
    }


def _is_extra(series: Series, channel: int) -> bool:
    extra = series.metadata.ancillary
    return channel == series.metadata.alpha_channel or (extra is not None and bool(extra[channel]))


def _by_wavelength(
    series: Series, own: list[int], model: Series, wanted: list[int]
) -> tuple[int, ...] | None:
    here, there = series.metadata.wavelengths, model.metadata.wavelengths
    if here is None or there is None or len(own) != len(wanted):
        return None
    ranks = np.argsort(np.argsort(there[wanted], kind="stable"))
    order = np.array(own)[np.argsort(here[own], kind="stable")][ranks]
    # Nearer to its partner than to the partner's neighbours, or the bands may be off by one.
    spacing = np.median(np.diff(np.sort(there[wanted]))) if len(wanted) > 1 else np.inf
    allowed = np.minimum(_SAME_WAVELENGTH * there[wanted], spacing / 2)
    return tuple(order.tolist()) if (np.abs(here[order] - there[wanted]) <= allowed).all() else None
