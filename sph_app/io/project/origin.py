"""The image that a project belongs to: what is remembered of it, and finding it again."""

import os
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Georeference, Image, ImageError, ReadOptions, Source
from sph_app.io.project.placement import LARGEST_LENGTH, Placement, require_lengths
from sph_app.io.project.records import Record, require
from sph_app.io.project.watch import checksum as checksum
from sph_app.io.reading.images import read_source


class SourceMissing(ImageError):
    """The project's image is not where it was, nor beside the project."""


class SourceChanged(ImageError):
    """The pixels differ from those that the project was built on; ``image`` has the new ones."""

    def __init__(self, message: str, image: Image) -> None:
        super().__init__(message)
        self.image = image


@dataclass(frozen=True)
class Origin:
    """``outline`` is the image without its pixels, which is enough for exporting label maps."""

    outline: Image
    checksum: int
    places: tuple[tuple[Path, ...], ...] = ()  # where the source's paths may be now
    spared: tuple[Path, ...] = ()

    @property
    def files(self) -> tuple[Path, ...]:
        """Every place where the source's files may be, which nothing may overwrite."""
        return (*self.outline.source.files, *self.spared)

    def read(self, progress: Progress, located: Path | None = None) -> Image:
        """Raises SourceMissing, SourceChanged or ImageError. ``located`` is the user's pointer."""
        source, name = self.outline.source, self.outline.name
        places = list(dict.fromkeys((*self.places, source.paths)))
        if located:
            folder = located if located.is_dir() else located.parent
            several = tuple(folder / path.name for path in source.paths)
            places = [several if len(several) > 1 else (located,)]
        failure: ImageError | None = None
        for paths in places:
            if not source.sample and not (paths and all(map(os.path.exists, paths))):
                continue
            try:
                return self._verified(read_source(replace(source, paths=paths), progress), progress)
            except ImageError as error:
                failure = failure or error
        where = source.paths[0] if source.paths else name
        raise failure or SourceMissing(f"{where}: the project's image is not there any more")

    def _verified(self, image: Image, progress: Progress) -> Image:
        if image.data.shape != self.outline.data.shape:
            now, then = (" × ".join(map(str, each.data.shape)) for each in (image, self.outline))
            raise ImageError(f"{image.name}: it is {now}, but the project's image was {then}")
        image = replace(image, channel_names=self.outline.channel_names)
        if checksum(image, progress.silent()) != self.checksum:
            raise SourceChanged(f"{image.name}: it has changed since the project was saved", image)
        return Placement.of(image).applied(image, Placement.of(self.outline))

    def to_json(self, folder: Path) -> dict[str, Any]:
        image, source = self.outline, self.outline.source
        relative = None
        with suppress(ValueError):  # on another Windows drive
            relative = [Path(os.path.relpath(path, folder)).as_posix() for path in source.paths]
        return {
            "name": image.name,
            "shape": image.data.shape,
            "full_shape": image.full_shape,
            "checksum": self.checksum,
            "channel_names": image.channel_names,
            "georeference": image.georeference and asdict(image.georeference),
            "pixel_size": image.pixel_size,
            "origin": image.origin,
            "step": image.step,
            "paths": [path.as_posix() for path in source.paths],
            "relative_paths": relative,
            "files": [path.as_posix() for path in source.files],
            "options": asdict(source.options),
            "sample": source.sample,
            "rules": source.rules,
        }

    @classmethod
    def from_json(cls, record: Record, folder: Path) -> "Origin":
        def paths_in(key: str, kind: Any = list[str]) -> tuple[Path, ...]:
            texts = record.get(key, kind) or ()
            require(not any("\0" in text for text in texts), f"image.{key} is not a list of paths")
            return tuple(map(Path, texts))

        shape = record.get("shape", tuple[int, int, int])
        names = record.get("channel_names", list[str])
        require(min(shape) > 0 and shape[0] * shape[1] < 2**40, f"image.shape cannot be {shape}")
        require(
            len(names) == shape[2],
            f"image.channel_names has {len(names)} names for {shape[2]} channels",
        )
        paths, files = paths_in("paths"), paths_in("files")
        relative = paths_in("relative_paths", list[str] | None)
        moved = tuple((folder / path).resolve() for path in relative)
        beside = tuple(folder / path.name for path in paths)
        # Exports must spare the source wherever it is now.
        homes = {path if path.is_dir() else path.parent for path in (*moved, *beside)}
        spared = tuple(home / file.name for home in homes for file in files)
        options, sample = record.get("options", ReadOptions), record.get("sample", str | None)
        rules = record.get("rules", int) if "rules" in record else 1
        outline = Image(
            data=np.broadcast_to(np.uint8(0), shape),
            channel_names=names,
            valid=np.broadcast_to(True, shape[:2]),
            usable=np.ones(len(names), bool),
            name=record.get("name", str),
            georeference=record.get("georeference", Georeference | None),
            pixel_size=record.get("pixel_size", tuple[float, float] | None),
            origin=record.get("origin", tuple[float, float]),
            step=record.get("step", tuple[float, float]),
            full_shape=record.get("full_shape", tuple[int, int] | None),
            source=Source(paths, files, options, sample, rules),
        )
        Placement.of(outline).require_sound()
        require_lengths(outline.step, "image.step")
        require_lengths(outline.full_shape or (), "image.full_shape")
        require(max(map(abs, outline.origin)) < LARGEST_LENGTH, "image.origin is out of range")
        return cls(outline, record.get("checksum", int), (moved, paths, beside), spared)

    def for_export(self) -> Image:
        """The outline, placed as ``read`` would place it, with ``files`` marked as the source."""
        image = self._placement().applied(self.outline, Placement.of(self.outline))
        return replace(image, source=replace(image.source, files=self.files))

    def _placement(self) -> Placement:
        source, found = self.outline.source, set()
        for paths in {*self.places, source.paths}:
            if paths and all(map(os.path.exists, paths)):
                with suppress(ImageError):
                    found.add(
                        Placement.in_headers(replace(source, paths=paths), self.outline.shape)
                    )
        placements = [each for each in found if each]
        if len(placements) > 1:  # copies disagree, and only the pixels tell which one is meant
            with suppress(ImageError):
                return Placement.of(self.read(Progress()))
        return placements[0] if len(placements) == 1 else Placement.of(self.outline)
