"""The image that a project belongs to: what is remembered of it, and finding it again."""

import os
import zlib
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.progress import Progress
from sph_app.image import Georeference, Image, ImageError, ReadOptions, Source
from sph_app.io.reading.images import read_source


class SourceMissing(ImageError):
    """The project's image is not where it was, nor beside the project."""


class SourceChanged(ImageError):
    """The pixels differ from those that the project was built on; ``image`` has the new ones."""

    def __init__(self, message: str, image: Image) -> None:
        super().__init__(message)
        self.image = image


def checksum(image: Image, progress: Progress) -> int:
    """Of the pixels as loaded, so that copying a file or editing its metadata is no change."""

    def sums(top: int, bottom: int) -> list[int]:
        return [zlib.crc32(row.data) for row in np.ascontiguousarray(image.data[top:bottom])]

    parts = map_chunks(sums, image.shape[0], 2_000_000 // image.data[0].size + 1, progress)
    return zlib.crc32(np.concatenate(parts).astype("<u4").data)


@dataclass(frozen=True)
class Origin:
    """``outline`` is the image without its pixels, which is enough for exporting label maps."""

    outline: Image
    checksum: int
    places: tuple[tuple[Path, ...], ...] = ()  # where the source's paths may be now
    spared: tuple[Path, ...] = ()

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
            if not source.sample and not (paths and all(path.exists() for path in paths)):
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
        return image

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
    def from_json(cls, record: dict[str, Any], folder: Path) -> "Origin":
        def pair(key: str) -> Any:
            return record[key] and tuple(record[key])

        shape, place, options = tuple(record["shape"]), record["georeference"], record["options"]
        options = ReadOptions(**options | {"crop": options["crop"] and tuple(options["crop"])})
        paths, files = (tuple(map(Path, record[key])) for key in ("paths", "files"))
        moved = tuple((folder / path).resolve() for path in record["relative_paths"] or ())
        beside = tuple(folder / path.name for path in paths)
        # Exports must spare the source wherever it is now.
        homes = {path if path.is_dir() else path.parent for path in (*moved, *beside)}
        spared = tuple(home / file.name for home in homes for file in files)
        outline = Image(
            data=np.broadcast_to(np.uint8(0), shape),
            channel_names=[str(name) for name in record["channel_names"]],
            valid=np.broadcast_to(True, shape[:2]),
            usable=np.ones(len(record["channel_names"]), bool),
            name=str(record["name"]),
            georeference=place and Georeference(tuple(place["transform"]), place["crs_wkt"]),
            pixel_size=pair("pixel_size"),
            origin=pair("origin"),
            step=pair("step"),
            full_shape=pair("full_shape"),
            source=Source(paths, files, options, record["sample"], int(record.get("rules", 1))),
        )
        return cls(outline, int(record["checksum"]), (moved, paths, beside), spared)

    def for_export(self) -> Image:
        """The outline, with every place where the source's files may be marked as the source."""
        source = self.outline.source
        return replace(self.outline, source=replace(source, files=(*source.files, *self.spared)))
