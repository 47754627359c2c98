"""What every mask writer takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sph_app.image import Color, Image

UNCLASSIFIED: tuple[str, Color] = ("Unclassified", (0, 0, 0))


@dataclass(frozen=True)
class LabelMap:
    """A whole number for each pixel of an image, of which only the metadata is used."""

    kind: Literal["mask", "classes", "labels"]
    values: np.ndarray  # superpixel ids from 0 with -1 for none, or else 0 and i + 1 for classes[i]
    image: Image
    classes: Sequence[tuple[str, Color]] = ()

    @property
    def background(self) -> int:
        return -1 if self.kind == "labels" else 0

    @property
    def legend(self) -> list[tuple[str, Color]]:
        """The name and colour of each value from 0."""
        return [UNCLASSIFIED, *self.classes]
