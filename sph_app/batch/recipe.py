"""What is done to each image, and what came of it."""

import hashlib
import json
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from sph_app import __version__
from sph_app.engine.classification.classifier import Classifier
from sph_app.engine.classification.patches import Finish
from sph_app.image import ReadOptions, Source
from sph_app.io.project.archive import Contents
from sph_app.io.project.classifier_record import write_classifier
from sph_app.io.project.work import PixelClass, codes_of


@dataclass(frozen=True, eq=False)
class Recipe:
    """Everything that decides an image's map, besides the image."""

    classifier: Classifier
    classes: tuple[PixelClass, ...]
    learnt_on: Source  # others are read as it was
    finish: Finish = field(default_factory=Finish)
    match_images: bool | None = None  # None is as the hierarchy was built
    choices: dict[str, Any] = field(default_factory=dict)  # of ReadOptions, that outrank its own
    channel_names: Path | None = None  # a list or panel that names each image's channels
    by_code: bool = False  # the maps hold the classes' codes
    keep_clouds: bool = False

    @property
    def options(self) -> ReadOptions:
        own = self.learnt_on.options
        plane = own.plane if own.plane == "max" else None
        alike = ReadOptions(None, plane, own.resolution, own.binning, raw=own.raw)
        return replace(alike, **self.choices)

    @property
    def codes(self) -> list[int]:
        return codes_of(self.classes) if self.by_code else []

    @property
    def masks_clouds(self) -> bool:
        return not (self.keep_clouds or self.classifier.keeps_clouds)

    @cached_property
    def fingerprint(self) -> str:
        arrays: Contents = {}
        record = write_classifier(self.classifier, arrays)
        legend = [(each.name, each.color) for each in self.classes]
        choices: tuple[Any, ...] = asdict(self.finish), self.match_images, asdict(self.options)
        choices += self.codes, self.masks_clouds
        digest = hashlib.sha256(json.dumps([__version__, record, legend, choices]).encode())
        for array in arrays.values():
            digest.update(array.tobytes())
        if self.channel_names and self.channel_names.is_file():
            digest.update(self.channel_names.read_bytes())
        return digest.hexdigest()


@dataclass(frozen=True)
class Tally:
    pixels: list[int]  # with data: those left unclassified, then those of each class
    unfamiliar: int
    pixel_area: float | None
    areas: tuple[float, ...] = ()  # on the ground, for each of ``pixels``; none without a size
    clouded: int = 0  # pixels that were left out
    warning: str = ""


@dataclass(frozen=True)
class Outcome:
    """An ``error`` of one line, or a map and its tally, or else only a ``note``."""

    name: str
    error: str | None = None
    path: Path | None = None
    tally: Tally | None = field(default=None, repr=False)
    note: str = ""
    was_finished: bool = False  # by an earlier run

    def __str__(self) -> str:
        if self.tally is None or self.path is None:
            return self.error or f"{self.name}: {self.note}"
        text = f"{self.path.name}: {'unchanged' if self.was_finished else 'written'}"
        return f"{text}{'; ' if self._counts else '. '}{self.remarks}" if self.remarks else text

    @property
    def remarks(self) -> str:
        """What there is to say of a map."""
        notes = " ".join(filter(None, (self.tally.warning if self.tally else "", self.note)))
        return ". ".join(filter(None, ("; ".join(self._counts), notes)))

    @property
    def _counts(self) -> list[str]:
        found = []
        if self.tally and (count := self.tally.unfamiliar):
            share = count / sum(self.tally.pixels)
            found.append(f"{count:,} pixels ({share:.1%}) are unlike anything that was learnt")
        if self.tally and (count := self.tally.clouded):
            found.append(f"{count:,} pixels of cloud and shadow are left out (see --keep-clouds)")
        return found
