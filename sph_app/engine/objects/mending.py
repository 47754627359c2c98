"""An image as the objects are typed on it: without the hot pixels that the build found."""

from dataclasses import replace

import numpy as np

from sph_app.engine.hierarchy.tree import Tree
from sph_app.engine.preprocessing.hot_pixels import REACH, HotPixels
from sph_app.image import Image, Window, frame_at, widened
from sph_app.image.pixels import Derived


def mended(image: Image, tree: Tree) -> Image:
    """Every other value stays as it is stored, with NaN for a missing one."""
    if not (tree.preprocessing and (hot := tree.preprocessing.cleaning.hot)):
        return image
    channels = tuple(each.as_floats() for each in image.channels)
    return replace(image, pixels=_Mended(image, tree, hot), channels=channels)


def gains_of(tree: Tree, images: np.ndarray | int) -> np.ndarray:
    """The factors that match the intensities of some of a study's images."""
    return np.stack([gain for _, gain in tree.gains])[images] if tree.gains else np.ones(1, "f4")


class _Mended(Derived):
    """For windows without steps that lie within one image of a study."""

    def __init__(self, image: Image, tree: Tree, hot: HotPixels) -> None:
        super().__init__(image.pixels)
        self._image, self._tree, self._hot = image, tree, hot
        self.dtype = np.result_type(image.pixels.dtype, np.float32)

    def read(self, window: Window, channels: list[int]) -> np.ndarray:
        image, tree = self._image, self._tree
        around, own = widened(window, REACH, image.shape)
        values = image.known(around, range(image.channel_count), self.dtype)
        corner = np.array([window[0].start]), np.array([window[1].start])
        gains = gains_of(tree, int(frame_at(tree.frames, *corner)[0]))
        analysed = np.array(tree.settings.channels)
        seen = values.take(analysed, axis=2).astype(np.float32, copy=False)
        seen *= gains
        mask = image.present(around) & np.isfinite(seen).all(axis=2)
        y, x = np.nonzero(self._hot.mend(seen, mask))
        before = values[y, x][:, analysed].astype(np.float32) * gains
        pixel, channel = np.nonzero(before != seen[y, x])
        values[y[pixel], x[pixel], analysed[channel]] = (seen[y, x] / gains)[pixel, channel]
        return values[own][..., channels]
