"""What was read, and how."""

import os
import re
from dataclasses import dataclass, field
from os.path import realpath
from pathlib import Path
from typing import Any, Literal

# A project must get the same pixels from its files for ever. So when a release comes to read some
# file differently, this number rises, and sources with a lower one are still read the earlier way.
READING_RULES = 4
_GIS_SIDECAR = re.compile(r"\.(aux\.xml|aux|ovr|msk|wld|[a-z0-9]{2,4}w(?<!\.raw))$", re.I)


@dataclass(frozen=True)
class ReadOptions:
    """The user's choices on opening a file. None leaves the choice to the reader."""

    series: int | None = None
    plane: int | Literal["max"] | None = None
    resolution: int = 0
    binning: int = 1
    crop: tuple[int, int, int, int] | None = None  # x, y, width, height in full-resolution pixels
    raw: bool = False  # a camera's counts, although it has a white reference
    white: str | None = None  # paths of references, in place of those found beside the capture
    dark: str | None = None


@dataclass(frozen=True)
class StudyOptions(ReadOptions):
    """The choice to open all the images as one study, each with these options."""


@dataclass(frozen=True)
class Match:
    """Some of a file's channels, in the order and the units of another image."""

    order: tuple[int, ...]
    conversion: tuple[tuple[float, float], ...] = ()  # for each, a gain and a shift; or none


@dataclass(frozen=True)
class Source:
    """What it takes to read an image again. ``key`` says which image it is, and ``checksum``
    whether its pixels are still the same."""

    paths: tuple[Path, ...] = ()  # as opened: a file, a folder, or several channel files
    files: tuple[Path, ...] = ()  # all that was read, with the folder of a store's chunks
    options: ReadOptions = ReadOptions()
    sample: str | None = None  # the name of a built-in sample, in place of paths
    rules: int = READING_RULES
    match: Match | None = None
    stamp: str = field(default="", compare=False)  # while it holds, no checksum need be taken
    checksum: int | None = field(default=None, compare=False)  # None until all has been read

    @property
    def key(self) -> tuple[frozenset[str], int]:
        """The same however the image is reached, and whatever a GIS has left beside it."""
        own = (file for file in self.files if not _GIS_SIDECAR.search(file.name))
        return frozenset(map(str, map(real_path, own))), self.options.series or 0


def real_path(path: str | os.PathLike[str]) -> Path:
    return Path(forgiving_realpath(path))


def forgiving_realpath(path: Any, **options: Any) -> Any:
    """Through all links. Windows cannot tell that on every drive, and there the path stands."""
    try:
        return realpath(path, **options)
    except OSError:
        if options.get("strict"):
            raise
        return os.path.abspath(path)  # noqa: PTH100 (it also takes out "..")
