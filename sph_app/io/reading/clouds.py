"""Where a product marks cloud, also for an image that was binned or has left that layer behind."""

from dataclasses import replace

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Image, Window, bands_of, clipped
from sph_app.image.clouds import Clouds, marked_clouds
from sph_app.io.reading.images import read_source

_BAND_PIXELS = 8_000_000


def clear_sky(image: Image, *, progress: Progress | None = None) -> np.ndarray | None:
    """The pixels that Sentinel-2's SCL or Landsat's QA_PIXEL does not mark as cloud or shadow.

    Returns
    -------
    (height, width) bool array, or None if no pixel is marked
        A binned pixel is cloudy if any part of it is.

    Examples
    --------
    >>> hierarchy = sph.build_hierarchy(image, region=sph.clear_sky(image))
    """
    progress, clear = (progress or Progress()).part(0, 1, "Looking for clouds"), None
    for number, member in enumerate(members := image.members):
        clouds, (height, width) = clouds_in(member.image), member.image.shape
        for band in bands_of((height, width), _BAND_PIXELS) if clouds else ():
            progress.update((number + band[0].start / height) / len(members))
            if clouds and (found := clouds(band)).any():
                clear = np.ones(image.shape, bool) if clear is None else clear
                clear[member.frame][band] = ~found
    return clear


def clouds_in(image: Image) -> Clouds | None:
    """Of a single image, for windows without steps. None if it has no such layer."""
    source, own, step = image.source, marked_clouds(image), image.geometry.step
    if step == (1, 1) and (own or not source.match):
        return own
    if not (source.paths and (own or (source.match and image.geometry.georeference))):
        return None
    options = replace(source.options, binning=1, resolution=0)
    full = read_source(replace(source, match=None, options=options), budget=0)
    if not (fine := marked_clouds(full)) or step == (1, 1):
        return fine

    def clouds(window: Window) -> np.ndarray:
        spans = zip(clipped(window, image.shape), step[::-1], full.shape, strict=True)
        rows, columns = (
            (np.arange(span.start, span.stop + 1) * size).astype(int).clip(max=most)
            for span, size, most in spans
        )
        found = fine((slice(int(rows[0]), int(rows[-1])), slice(int(columns[0]), int(columns[-1]))))
        for axis, edges in enumerate((rows, columns)):
            starts = (edges[:-1] - edges[0]).clip(max=found.shape[axis] - 1)
            found = np.logical_or.reduceat(found, starts, axis)
        return found

    return clouds
