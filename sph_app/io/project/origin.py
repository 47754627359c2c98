"""Finding the image that a project belongs to."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from sph_app.engine.progress import Progress
from sph_app.image import Image, ImageError, Note, Source, few
from sph_app.image.pixels import Pixels
from sph_app.io.project.placement import placed
from sph_app.io.reading.identity import is_same
from sph_app.io.reading.images import read_source
from sph_app.io.reading.lazy import file_pixels
from sph_app.io.studies.reading import Budget

Paths = tuple[Path, ...]
_AS_SAVED = "Its maps are those of the image that was saved, and lie where that did"


class SourceMissing(ImageError):
    """The project's image is not where it was, nor beside the project."""


class SourceChanged(ImageError):
    """The pixels differ from those that the project was built on; ``image`` has the new ones."""

    def __init__(self, message: str, image: Image) -> None:
        super().__init__(message)
        self.image = image


@dataclass(frozen=True)
class Origin:
    outline: Image  # without its pixels, which is enough for exporting label maps
    folder: Path  # the project's
    moved: list[Paths]  # for each member, its paths if it has moved along with the project
    budget: float | None  # with which a program is given the image; see ``read_surveyed``
    # A refinement opens the source again, and must find it where the user has pointed.
    _found: dict[int, Source] = field(default_factory=dict, compare=False, repr=False)

    @cached_property
    def files(self) -> Paths:
        """Every place where the source's files may be, which nothing may overwrite."""
        files = list(self.outline.source.files)
        for number, member in enumerate(self.outline.members):
            source = member.image.source
            places = {path for paths in self._places(number, source, None) for path in paths}
            homes = {path if path.is_dir() else path.parent for path in places}
            roots = {each for path in source.paths for each in (path, path.parent)}
            inner = ((file, root) for file in source.files for root in roots & {*file.parents})
            endings = {Path(f.name) for f in source.files} | {f.relative_to(r) for f, r in inner}
            files += (home / ending for home in homes for ending in endings)
        return tuple(dict.fromkeys(files))

    def read(self, progress: Progress, located: Path | None = None, lazily: bool = False) -> Image:
        """Raises SourceMissing, SourceChanged or ImageError. ``located`` is the user's pointer."""
        outline, total = self.outline, self.budget or file_pixels.MOST_HELD
        budget = Budget(min(total, file_pixels.MOST_HELD) if lazily else total)
        images, missing, changed = [], [], []
        for number, member in enumerate(members := outline.members):
            part = progress.part(number / len(members), (number + 1) / len(members), "Reading")
            try:
                image = self._find(number, member.image, located, budget.left, part)
                images.append(budget.spend(image))
            except SourceMissing:
                missing.append(member.title or str((*member.image.source.paths, outline.name)[0]))
            except SourceChanged as change:
                images.append(change.image)
                changed.append(member.title or "it has")
        if missing:
            verb = "is" if len(missing) == 1 else "are"
            raise SourceMissing(f"{outline.name}: {few(missing)} {verb} not there any more")
        if changed:
            message = f"{outline.name}: {few(changed)} changed since the project was saved"
            raise SourceChanged(message, outline.with_members(images))
        return outline.with_members(images)

    def pixels_of(self, number: int) -> Pixels:
        """One member's, left in its files. Raises ImageError."""
        saved = self.outline.members[number].image
        try:
            return self._find(number, saved, None, 1, Progress()).pixels
        except SourceMissing:
            raise SourceMissing(f"{saved.name} is not there any more") from None

    def for_export(self, progress: Progress) -> Image:
        """The outline, placed as ``read`` would place it, with ``files`` marked as the source.
        A member that is missing, or is another image now, lies where it was saved."""
        images = []
        for number, member in enumerate(self.outline.members):
            images.append(saved := member.image)
            try:
                now = self._find(number, saved, None, 0, progress.silent())
            except SourceMissing:
                continue
            except ImageError as error:
                images[-1] = replace(saved, remarks=(Note(f"{error}. {_AS_SAVED}."),))
                continue
            moves = tuple(n for n in now.remarks if n.kind in ("moved", "resized", "doubt"))
            images[-1] = replace(now, pixels=saved.pixels, channels=saved.channels, remarks=moves)
        image = self.outline.with_members(images)
        return replace(image, source=replace(image.source, files=self.files))

    def _find(
        self, number: int, saved: Image, located: Path | None, budget: float, progress: Progress
    ) -> Image:
        failure: ImageError | None = None
        known, name = self._found.get(number, saved.source), saved.name
        for paths in dict.fromkeys(self._places(number, saved.source, located)):
            if not known.sample and not (paths and all(map(os.path.exists, paths))):
                continue
            try:
                source = replace(saved.source, paths=paths)
                image = replace(read_source(source, progress.part(0, 0.5), budget), name=name)
                if image.pixels.shape != saved.pixels.shape:
                    now, then = (" × ".join(map(str, each.pixels.shape)) for each in (image, saved))
                    raise ImageError(f"{name}: it is {now}, but the project's image was {then}")
                if not is_same(image, known, progress.part(0.5, 1, "Checking the image")):
                    raise SourceChanged(f"{name}: changed since the project was saved", image)
            except ImageError as error:
                failure = failure or error
                continue
            self._found[number] = replace(image.source, checksum=known.checksum)
            return placed(replace(image, source=self._found[number]), saved)
        raise failure or SourceMissing()

    def _places(self, number: int, source: Source, located: Path | None) -> Iterator[Paths]:
        """The pointer may be to the image under any name, to its folder, or to the one above."""
        if located:
            folder = located if located.is_dir() else located.parent
            yield tuple(folder / path.name for path in source.paths)
            yield tuple(folder / path.parent.name / path.name for path in source.paths)
            if len(self.moved) == 1 or located.name == source.paths[0].name:
                yield (located,)
        if number in self._found:
            yield self._found[number].paths
        yield self.moved[number]
        yield source.paths
        yield tuple(self.folder / path.name for path in source.paths)
