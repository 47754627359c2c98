"""The image that a project belongs to: what is remembered of it, and finding it again."""

import os
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Georeference, Image, ImageError, ReadOptions, Source
from sph_app.io.project.placement import ENTERED_NOTE, LARGEST_LENGTH, Placement, require_lengths
from sph_app.io.project.records import Record, require
from sph_app.io.project.watch import Checksum
from sph_app.io.project.watch import checksum as checksum
from sph_app.io.reading.images import Laziness, read_source
from sph_app.io.studies.canvas import few, join, notes_of
from sph_app.io.studies.reading import laziness_after
from sph_app.lazy import LazyArray
from sph_app.study import Member, Study, frames_of
from sph_app.windows import moved as shifted
from sph_app.windows import overlap, whole

_MOST_LOADED_PIXELS = 24_000_000  # no project of format 1 is larger, and those give plain arrays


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
    checksum: Checksum
    places: tuple[tuple[Path, ...], ...] = ()  # where the source's paths may be now
    spared: tuple[Path, ...] = ()
    members: tuple["Origin", ...] = ()  # of a study that was read from a project
    _found: list[Image] = field(default_factory=list, compare=False, repr=False)

    @property
    def files(self) -> tuple[Path, ...]:
        """Every place where the source's files may be, which nothing may overwrite."""
        of_members = (file for member in self.members for file in member.spared)
        return (*self.outline.source.files, *self.spared, *of_members)

    def read(
        self, progress: Progress, located: Path | None = None, lazy: Laziness | None = None
    ) -> Image:
        """Raises SourceMissing, SourceChanged or ImageError. ``located`` is the user's pointer.

        By default, the pixels stay in their files only if they are a study's or a huge image's.
        """
        if isinstance(self.outline, Study):
            return self._read_study(self.outline, progress, located)
        source, name = self.outline.source, self.outline.name
        lazy = lazy or ("if large" if self.outline.valid.size > _MOST_LOADED_PIXELS else "never")
        # A refinement opens the source again, and must find it where the user has pointed.
        known = [each.source.paths for each in self._found]
        places = list(dict.fromkeys((*known, *self.places, source.paths)))
        if located:
            folder = located if located.is_dir() else located.parent
            several = tuple(folder / path.name for path in source.paths)
            places = [several if len(several) > 1 else (located,)]
        failure: ImageError | None = None
        for paths in places:
            if not source.sample and not (paths and all(map(os.path.exists, paths))):
                continue
            try:
                image = read_source(replace(source, paths=paths), progress.part(0, 0.5), lazy)
                return self._verified(image, progress.part(0.5, 1, "Checking the image"))
            except ImageError as error:
                failure = failure or error
        where = source.paths[0] if source.paths else name
        raise failure or SourceMissing(f"{where}: the project's image is not there any more")

    def _verified(self, image: Image, progress: Progress) -> Image:
        if image.data.shape != self.outline.data.shape:
            now, then = (" × ".join(map(str, each.data.shape)) for each in (image, self.outline))
            raise ImageError(f"{image.name}: it is {now}, but the project's image was {then}")
        image = replace(image, channel_names=self.outline.channel_names)
        assert not isinstance(self.checksum, tuple)
        # A pass over a large image is spared while nothing has touched its files.
        stamps = [each.source.stamp for each in (self.outline, *self._found) if each.source.stamp]
        is_untouched = image.source.stamp in stamps
        if not (is_untouched and (self.checksum is None or isinstance(image.data, LazyArray))) and (
            self.checksum is None or checksum(image, progress) != self.checksum
        ):
            raise SourceChanged(f"{image.name}: it has changed since the project was saved", image)
        image = replace(image, source=replace(image.source, checksum=self.checksum))
        self._found[:] = [replace(self.outline, source=image.source)]
        return Placement.of(image).applied(image, Placement.of(self.outline))

    def _read_study(self, outline: Study, progress: Progress, located: Path | None) -> Study:
        images: list[Image] = []
        missing, changed = [], []
        for number, member in enumerate(self.members):
            name, count = member.outline.name, len(self.members)
            part = progress.part(number / count, (number + 1) / count, "Finding the images")
            try:
                lazy = laziness_after(images, member.outline.data.shape)
                image = member._read_as_member(part, located, lazy)
            except SourceMissing:
                missing.append(name)
                continue
            except SourceChanged as change:
                image = change.image
                changed.append(name)
            images.append(replace(image, name=name))
        if missing:
            verb = "is" if len(missing) == 1 else "are"
            raise SourceMissing(f"{outline.name}: {few(missing)} {verb} not there any more")
        members = [Member(*pair) for pair in zip(images, frames_of(outline), strict=True)]
        study = join(members, outline.name, outline.source, outline.shape)
        study = replace(study, channel_names=outline.channel_names)
        if changed:
            message = f"{outline.name}: {few(changed)} changed since the project was saved"
            raise SourceChanged(message, study)
        return study

    def _read_as_member(self, progress: Progress, located: Path | None, lazy: Laziness) -> Image:
        """The pointer may be to the study's folder or to one image, so only its own name counts."""
        try:
            return self.read(progress, None, lazy)
        except SourceMissing:
            if located is None or not self.outline.source.paths:
                raise
            folder, own = located if located.is_dir() else located.parent, self.outline.source.paths
            places = (folder / own[0].name, folder / own[0].parent.name / own[0].name, located)
            for place in places:
                if place.name == own[0].name and place.exists():
                    return self.read(progress, place, lazy)
            raise

    def to_json(self, folder: Path) -> dict[str, Any]:
        image, source = self.outline, self.outline.source
        relative = None
        with suppress(ValueError):  # on another Windows drive
            relative = [Path(os.path.relpath(path, folder)).as_posix() for path in source.paths]
        record: dict[str, Any] = {
            "name": image.name,
            "shape": image.data.shape,
            "full_shape": image.full_shape,
            "checksum": None if isinstance(self.checksum, tuple) else self.checksum,
            "stamp": source.stamp,
            "channel_names": image.channel_names,
            "georeference": image.georeference and asdict(image.georeference),
            "pixel_size": image.pixel_size,
            "pixel_size_entered": ENTERED_NOTE in image.notes,
            "origin": image.origin,
            "step": image.step,
            "paths": [path.as_posix() for path in source.paths],
            "relative_paths": relative,
            "files": [path.as_posix() for path in source.files],
            "options": asdict(source.options),
            "sample": source.sample,
            "rules": source.rules,
            "order": source.order,
        }
        if isinstance(image, Study):
            sums = self.checksum if isinstance(self.checksum, tuple) else ()
            record["files"] = []  # the members list them
            record["members"] = [
                Origin(member.image, own).to_json(folder)
                | {"corner": (member.frame[1].start, member.frame[0].start)}
                for member, own in zip_longest(image.members, sums)
            ]
        return record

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
        roots = {each for path in paths for each in (path, path.parent)}
        endings = {Path(file.name) for file in files} | {
            file.relative_to(root) for file in files for root in roots if root in file.parents
        }
        spared = tuple(home / ending for home in homes for ending in endings)
        options, sample = record.get("options", ReadOptions), record.get("sample", str | None)
        rules = record.get("rules", int) if "rules" in record else 1
        stamp = record.get("stamp", str) if "stamp" in record else ""
        order = record.get("order", tuple[int, ...] | None) if "order" in record else None
        require(
            order is None or (len(order) == shape[2] and min(order) >= 0),
            "image.order does not fit the channels",
        )
        is_entered = "pixel_size_entered" in record and record.get("pixel_size_entered", bool)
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
            notes=(ENTERED_NOTE,) * is_entered,
            source=Source(paths, files, options, sample, rules, order, stamp),
        )
        Placement.of(outline).require_sound()
        require_lengths(outline.step, "image.step")
        require_lengths(outline.full_shape or (), "image.full_shape")
        require(max(map(abs, outline.origin)) < LARGEST_LENGTH, "image.origin is out of range")
        if "members" in record:
            return cls._of_members(outline, record.get("members", list[dict]), folder)
        # Only a large image is ever saved before its checksum is known.
        own = record.get("checksum", int | None if stamp else int)
        return cls(outline, own, (moved, paths, beside), spared)

    @classmethod
    def _of_members(cls, canvas: Image, entries: list[dict[str, Any]], folder: Path) -> "Origin":
        require(entries, "image.members is empty")
        members: list[Member] = []
        origins, sums = [], []
        for number, entry in enumerate(entries):
            where = f"image.members[{number}]"
            record = Record(entry, where)
            require("members" not in record, f"{where} is itself a study")
            origin = cls.from_json(record, folder)
            left, top = record.get("corner", tuple[int, int])
            frame = shifted(whole(origin.outline.shape), top, left)
            require(
                overlap(frame, whole(canvas.shape)) == frame
                and not any(overlap(frame, other.frame) for other in members),
                f"{where} does not lie in a place of its own",
            )
            require(
                origin.outline.channel_count == canvas.channel_count, f"{where} has other channels"
            )
            assert not isinstance(origin.checksum, tuple)
            origins.append(origin)
            sums.append(origin.checksum)
            members.append(Member(origin.outline, frame))
        outline = join(members, canvas.name, canvas.source, canvas.shape)
        outline = replace(outline, channel_names=canvas.channel_names)
        return cls(outline, tuple(sums), members=tuple(origins))

    def for_export(self) -> Image:
        """The outline, placed as ``read`` would place it, with ``files`` marked as the source."""
        if isinstance(outline := self.outline, Study):
            members = tuple(
                Member(replace(own.for_export(), channel_names=outline.channel_names), member.frame)
                for own, member in zip(self.members, outline.members, strict=True)
            )
            notes = notes_of([member.image for member in members])
            source = replace(outline.source, files=self.files)
            return replace(outline, members=members, source=source, notes=notes)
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
