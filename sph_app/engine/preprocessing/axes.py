"""Principal axes, and projecting on them."""

import numpy as np

from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.simd import LANES, load, splat, store
from sph_app.engine.progress import Progress

_MOST_EXACT = 512  # channels; a full decomposition grows with their cube
_SPARE_AXES, _POWER_STEPS = 12, 3


def principal_axes(centred: np.ndarray, count: int) -> np.ndarray:
    """The leading directions as columns, each with its largest entry positive."""
    axes = np.linalg.eigh((centred.T @ centred).astype(np.float64))[1][:, ::-1][:, :count]
    signs = np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])
    return np.ascontiguousarray(axes * signs, np.float32)


def leading_axes(centred: np.ndarray, count: int, progress: Progress) -> np.ndarray:
    """The same; of many channels, by randomised subspace iteration (Halko and others, 2011)."""
    if centred.shape[1] <= _MOST_EXACT:
        return principal_axes(centred, count)
    shape = centred.shape[1], count + _SPARE_AXES
    basis = np.random.default_rng(0).standard_normal(shape, np.float32)
    for _ in range(_POWER_STEPS):
        progress.check()
        basis = np.linalg.qr(centred.T @ (centred @ basis))[0]
    return basis @ principal_axes(centred @ basis, count)


def project(pixels: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """``pixels @ axes``, but equal rows give equal results wherever they stand, unlike in BLAS."""
    count = axes.shape[1]
    padded = np.zeros((-(-count // LANES), len(axes), LANES), np.float32)
    for block, first in enumerate(range(0, count, LANES)):
        padded[block, :, : count - first] = axes[:, first : first + LANES]
    result = np.empty((len(pixels), len(padded) * LANES), np.float32)
    _project(pixels, padded, result)
    return result[:, :count]


@kernel
def _project(pixels: np.ndarray, axes: np.ndarray, result: np.ndarray) -> None:
    channels, last, width = pixels.shape[1], len(pixels) - 1, result.shape[1]
    for first in range(0, len(pixels), 6):
        i0, i1, i2 = (
            np.uint32(first),
            np.uint32(min(first + 1, last)),
            np.uint32(min(first + 2, last)),
        )
        i3, i4 = np.uint32(min(first + 3, last)), np.uint32(min(first + 4, last))
        i5 = np.uint32(min(first + 5, last))
        for block in range(len(axes)):
            s0 = s1 = s2 = s3 = s4 = s5 = splat(0)
            for c in range(channels):
                axis = load(axes, (block * channels + c) * LANES)
                s0, s1 = s0 + axis * splat(pixels[i0, c]), s1 + axis * splat(pixels[i1, c])
                s2, s3 = s2 + axis * splat(pixels[i2, c]), s3 + axis * splat(pixels[i3, c])
                s4, s5 = s4 + axis * splat(pixels[i4, c]), s5 + axis * splat(pixels[i5, c])
            for offset, total in enumerate((s0, s1, s2, s3, s4, s5)):
                store(result, min(first + offset, last) * width + block * LANES, total)
