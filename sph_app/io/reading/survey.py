"""What a file holds and what reading it would cost, found without decoding pixels."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from sph_app.engine.memory import free_memory
from sph_app.engine.progress import Progress
from sph_app.image import READING_RULES, ImageError, Notes, ReadOptions, Source
from sph_app.io.errors import Refusal, errors_naming
from sph_app.io.folders import captures, first_rules
from sph_app.io.folders.discovery import find_images, is_metadata_file
from sph_app.io.formats.readers import OPEN_SUFFIXES, is_store, open_file
from sph_app.io.formats.series import Home, Series, reading_rules
from sph_app.io.reading.lazy import file_pixels
from sph_app.io.reading.plan import ReadPlan, default_series, plan_reading, series_index
from sph_app.io.reading.preview import render_preview

PathLike = str | os.PathLike[str]
Paths = PathLike | Sequence[PathLike]

_DEFAULTS = ReadOptions()


@dataclass(frozen=True)
class Survey:
    """Methods that take options raise ImageError for ones that do not fit the file."""

    paths: tuple[Path, ...]
    series: tuple[Series, ...]  # as stored; ``plan`` applies a capture's references
    rules: int = READING_RULES
    number: int | None = None  # of the one series among its file's, if it was taken ``alone``
    _reflectance: dict[tuple[int, Path, Path | None], Series] = field(
        default_factory=dict, repr=False, compare=False
    )

    @property
    def location(self) -> Path:
        """The file or folder that was opened, or the folder of several files."""
        return self.paths[0] if len(self.paths) == 1 else self.paths[0].parent

    @property
    def name(self) -> str:
        """The file's name without its extensions."""
        name = self.location.name
        if len(self.paths) == 1 and is_metadata_file(self.location):
            return self.series[0].name or self.location.parent.name
        headers = [path for path in self.paths if path.suffix.lower() == ".hdr"]
        if len(self.paths) == 2 and len(headers) == 1:
            name = headers[0].name  # both halves of an ENVI pair
        elif len(self.paths) > 1 or (self.location.is_dir() and not is_store(self.location)):
            return name or "image"
        known = "|".join(map(re.escape, (*OPEN_SUFFIXES, ".ome")))
        return re.sub(f"(?:{known})+$", "", name, flags=re.I) or name

    @property
    def default_series(self) -> int:
        return default_series(self.series)

    @property
    def images(self) -> list[int]:
        """The series that are images in their own right, and so could form a study."""
        main = [
            at for at, each in enumerate(self.series) if not (each.auxiliary or each.alternative)
        ]
        return main or [self.default_series]

    @property
    def needs_choice(self) -> bool:
        """Whether to ask the user before reading: it is ambiguous, or would crowd the memory."""
        main = [series for series in self.series if not series.auxiliary]
        is_ambiguous = len(main) > 1 or self.series[self.default_series].planes > 1
        return is_ambiguous or self.memory_needed() > free_memory() / 2

    def alone(self, number: int) -> "Survey":
        """Of one series, with the paths and files by which it is found without the others."""
        series = self.series[number]
        among = number if len(self.series) > 1 else None
        home = series.home or Home(self.location, among, series.files)
        paths = (home.path,) if series.home else self.paths
        series = replace(series, files=home.files, auxiliary=False)
        return Survey(paths, (series,), self.rules, home.number)

    def plan(self, options: ReadOptions = _DEFAULTS) -> ReadPlan:
        with errors_naming(self.location):
            found = list(self.series)
            index = series_index(self.series, options.series)
            found[index] = self._calibrated(index, options)
            return plan_reading(tuple(found), options, self.rules)

    def _calibrated(self, index: int, options: ReadOptions) -> Series:
        series = self.series[index]
        white = absolute_paths(options.white)[0] if options.white else series.metadata.white
        dark = absolute_paths(options.dark)[0] if options.dark else series.metadata.dark
        if options.raw and (options.white or options.dark):
            raise Refusal("raw counts take no white or dark reference; ask for one or the other")
        if dark and not white:
            raise Refusal("reflectance needs a white reference as well as the dark one")
        if white is None:
            return series
        if options.raw:
            notes = Notes(series.metadata.notes)
            notes.add("These are raw counts; no reference was applied.")
            return replace(series, metadata=replace(series.metadata, notes=notes))
        if (index, white, dark) not in self._reflectance:
            self._reflectance[index, white, dark] = captures.as_reflectance(series, white, dark)
        return self._reflectance[index, white, dark]

    def shape(self, options: ReadOptions = _DEFAULTS) -> tuple[int, int, int]:
        """Height, width and channels of the image that these options give."""
        plan = self.plan(options)
        return *plan.shape, plan.series.channels

    def memory_needed(self, options: ReadOptions = _DEFAULTS) -> int:
        """Bytes that reading takes, without the analysis."""
        return file_pixels.memory_needed(self.plan(options))

    def preview(
        self, options: ReadOptions = _DEFAULTS, size: int = 512, progress: Progress | None = None
    ) -> np.ndarray:
        """The whole of the chosen series and plane as (height, width, 3) uint8."""
        plan = self.plan(replace(options, resolution=0, binning=1, crop=None))
        with errors_naming(self.location):
            return render_preview(plan, size, progress or Progress())


def survey(path: Paths, progress: Progress | None = None) -> Survey:
    """Look at a file, a folder or several channel files. Raises ImageError."""
    return survey_source(Source(absolute_paths(path)), progress or Progress())


def survey_source(source: Source, progress: Progress) -> Survey:
    """By the source's own rules, and blind to files that it does not list, if it lists any."""
    paths = absolute_paths(source.paths)
    with errors_naming(Survey(paths, ()).location), reading_rules(source.rules):
        for member in paths:
            with errors_naming(member):
                member.stat()
        if source.rules > 1:
            found = find_images(paths, source.files, progress)
        elif len(paths) > 1:
            found = first_rules.open_files(paths)
        elif paths[0].is_dir():
            members = [paths[0] / file.name for file in source.files]
            found = first_rules.open_files(members or list(paths[0].iterdir()))
        else:
            found = open_file(paths[0])
    return Survey(paths, tuple(found), source.rules)


def absolute_paths(path: Paths) -> tuple[Path, ...]:
    try:
        given = [path] if isinstance(path, str | os.PathLike) else list(path)
        # Links are kept, because an ENVI header is looked for beside the link.
        paths = tuple(Path(os.path.abspath(Path(item).expanduser())) for item in given)  # noqa: PTH100
    except (TypeError, RuntimeError):
        raise ImageError(f"{path!r:.80}: this is not a path or a list of paths") from None
    if not paths or "" in given:
        raise ImageError("no file was given")
    return paths
