"""From the objects' means to what they are compared and typed by, in any unit of intensity."""

import numpy as np

from sph_app.engine.hierarchy.tree import Tree
from sph_app.engine.progress import Progress
from sph_app.image import Image, LazyArray, Window

_COFACTOR = 0.2  # of the median marker's mean; a marker far below it is mostly noise


def for_comparing(means: np.ndarray) -> np.ndarray:
    """Pareto scaling: a faint marker gains a voice, but not as much as a clear one has."""
    values = _logarithmic(_filled(means))
    return (_standardised(values) * np.sqrt(values.std(axis=0))).astype(np.float32)


def for_typing(means: np.ndarray) -> np.ndarray:
    """Each marker twice: as a logarithm, which parts faint from absent, and then nearly as it is,
    which parts bright from faint."""
    means = _filled(means)
    linear = np.arcsinh(means / (2 * _typical(means)))
    return np.hstack([_standardised(_logarithmic(means)), _standardised(linear)], dtype=np.float32)


def spectra_image(tree: Tree) -> Image:
    """The hierarchy's preprocessed spectra, for objects that come without their image."""
    grains, nodes = tree.grains, tree.manifold.nodes

    def read(window: Window, channels: list[int]) -> np.ndarray:
        y, x = np.nonzero(inside := (own := grains.map[window]) >= 0)
        values = np.zeros((*own.shape, nodes.spectra.shape[1]), np.float32)
        if tree.pixel_spectra and len(y):
            places = (y + window[0].start) * grains.shape[1] + x + window[1].start
            values[inside] = tree.pixel_spectra.at(places, Progress())
        else:
            values[inside] = nodes.spectra[nodes.of_grain[own[inside]]]
        return values[..., channels]

    values = LazyArray((*grains.shape, nodes.spectra.shape[1]), np.float32, read)
    return Image.of(values, tree.valid)  # type: ignore[arg-type]


def _filled(means: np.ndarray) -> np.ndarray:
    """A missing mean is the marker's average, which speaks for no type."""
    is_known = np.isfinite(means)
    usual = np.where(is_known, means, 0).sum(axis=0) / is_known.sum(axis=0).clip(1)
    return np.where(is_known, means, usual)


def _typical(means: np.ndarray) -> np.ndarray:
    sizes = np.abs(means).mean(axis=0)
    return np.where(sizes > 0, sizes, sizes.max() or 1)


def _logarithmic(means: np.ndarray) -> np.ndarray:
    return np.arcsinh(means / (_COFACTOR * np.median(_typical(means))))


def _standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean(axis=0)) / values.std(axis=0).clip(1e-6)
