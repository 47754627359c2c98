"""Cloud and its shadow, where a satellite product's own layer marks them."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sph_app.image.image import Image
from sph_app.image.pixels import Derived, Pixels
from sph_app.image.windows import Window

Clouds = Callable[[Window], np.ndarray]  # True under cloud or shadow

_SCENE_CLASSES = (3, 8, 9, 10)  # Sentinel-2: shadow, two degrees of cloud, and thin cirrus
_QUALITY_BITS = 0b11110  # Landsat's Collection 2: dilated cloud, cirrus, cloud and shadow
_LAYER = re.compile(r"(?:.*[_ ])?(?:(SCL)(?:_\d+m)?|QA_PIXEL)", re.I)


def marked_clouds(image: Image) -> Clouds | None:
    """None without such a layer. The image must be at full resolution: a mean of codes is none."""
    for channel, each in enumerate(image.channels):
        if layer := _LAYER.fullmatch(each.name):

            def clouds(
                window: Window, at: int = channel, is_scl: bool = bool(layer[1])
            ) -> np.ndarray:
                codes = np.nan_to_num(image.read(window, [at])[..., 0]).astype(np.int64)
                return np.isin(codes, _SCENE_CLASSES) if is_scl else (codes & _QUALITY_BITS > 0)

            return clouds
    return None


def exact_clouds(image: Image) -> Clouds | None:
    """Likewise, and None for a binned image."""
    is_whole = all(each.image.geometry.step == (1, 1) for each in image.members)
    return marked_clouds(image) if is_whole else None


def without_clouds(image: Image, clouds: Clouds | None) -> Image:
    return replace(image, pixels=_Clear(image.pixels, clouds)) if clouds else image


class _Clear(Derived):
    def __init__(self, base: Pixels, clouds: Clouds) -> None:
        super().__init__(base)
        self._clouds = clouds

    def present(self, window: Window, partly: bool) -> np.ndarray:
        return self.base.present(window, partly) & ~self._clouds(window)
