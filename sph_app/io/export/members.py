"""A study's images one by one, each with its own part of a map."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap, Raster
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.image import Image
from sph_app.study import Member, Study
from sph_app.windows import Window, shape_of, whole

_LONGEST_NAME = 120  # bytes; file systems allow 255 with the given name and a sidecar's ending


@dataclass(frozen=True)
class Cropped:
    """A window of a raster, itself a raster."""

    source: Raster
    frame: Window

    @property
    def shape(self) -> tuple[int, int]:
        return shape_of(self.frame)

    @property
    def dtype(self) -> np.dtype:
        return self.source.dtype

    def __getitem__(self, window: Window) -> np.ndarray:
        spans = (range(own.start, own.stop)[s] for own, s in zip(self.frame, window, strict=True))
        return self.source[tuple(slice(span.start, span.stop, span.step) for span in spans)]


def members_of(image: Image) -> tuple[Member, ...]:
    """A study's members, valid where the study is; any other image is its own only member."""
    if not isinstance(image, Study):
        return (Member(image, whole(image.shape)),)
    members = []
    for member in image.members:
        valid: Any = Cropped(image.valid, member.frame)
        gappy: Any = None if image.gappy is None else Cropped(image.gappy, member.frame)
        members.append(replace(member, image=replace(member.image, valid=valid, gappy=gappy)))
    return tuple(members)


def with_data(image: Image, window: Window) -> np.ndarray:
    """The valid pixels, and the gappy ones, which are analysed by default."""
    return image.valid[window] if image.gappy is None else image.valid[window] | image.gappy[window]


def as_analysed(image: Image, hierarchy: Hierarchy) -> Image:
    """With data in exactly the hierarchy's pixels, whatever its region and its rule for gaps."""
    valid: Any = PixelMap.of_grains(hierarchy.grains, np.ones(hierarchy.grains.count, bool), False)
    return replace(image, valid=valid, gappy=None)


def member_paths(path: Path, image: Image) -> list[Path]:
    """OUT_NAME.ext for each image of a study; for any other image, the path itself."""
    if not isinstance(image, Study):
        return [path]
    names = file_names([member.image.name for member in image.members])
    return [path.with_name(f"{path.stem}_{name}{path.suffix}") for name in names]


def file_names(names: Sequence[str]) -> list[str]:
    """Safe on every system, and distinct also where letter case is ignored."""
    safe = []
    for name in names:
        text = re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFC", name))
        safe.append(text.encode()[:_LONGEST_NAME].decode(errors="ignore").strip("._") or "image")
    reserved, used = {name.casefold() for name in safe}, set()
    for index, name in enumerate(safe):
        number = 1
        while (key := safe[index].casefold()) in used or (number > 1 and key in reserved):
            number += 1
            safe[index] = f"{name}_{number}"
        used.add(key)
    return safe
