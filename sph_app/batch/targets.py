"""From the paths that a user gives to the images in them. No pixels are read."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sph_app.batch.recipe import Outcome, Recipe
from sph_app.engine.progress import Progress
from sph_app.image import ImageError, Source
from sph_app.io.errors import errors_naming
from sph_app.io.folders.captures import reference_files
from sph_app.io.folders.channel_files import ANCILLARY
from sph_app.io.formats.readers import is_store, reader_of
from sph_app.io.reading.images import stamp_of
from sph_app.io.reading.survey import Survey, absolute_paths, survey

MAP_ENDING = "_classes.tif"
_DEEPEST = 3  # levels of subfolders
_PREVIEWS = (".png", ".jpg", ".jpeg", ".csv", ".txt")


@dataclass(frozen=True)
class Target:
    name: str
    source: Source  # with the stamp of its files
    shape: tuple[int, int, int]

    @property
    def identity(self) -> list[object]:
        """The same however the image was reached."""
        files = sorted({str(file.resolve()) for file in self.source.files})
        return [files, self.source.options.series]


def find_targets(
    paths: Sequence[Path], recipe: Recipe, output: Path, progress: Progress
) -> list[Target | Outcome]:
    """Each image once, and an Outcome for each file or folder that cannot be read."""
    finder = _Finder(recipe, output.resolve(), progress.silent())
    found: dict[str, Target | Outcome] = {}
    for number, path in enumerate(paths):
        progress.update(number / len(paths))
        for each in finder.at(absolute_paths(path)[0]):
            found.setdefault(
                repr(each.identity if isinstance(each, Target) else (path, each)), each
            )
    counts = Counter(each.name.casefold() for each in found.values() if isinstance(each, Target))
    return [
        replace(each, name=f"{each.source.paths[0].parent.name}_{each.name}")
        if isinstance(each, Target) and counts[each.name.casefold()] > 1
        else each
        for each in found.values()
    ]


@dataclass(frozen=True)
class _Finder:
    recipe: Recipe
    output: Path
    progress: Progress

    def at(self, path: Path, depth: int = 0) -> list[Target | Outcome]:
        self.progress.check()
        try:
            found = survey(path, self.progress)
            together, is_whole = self._images(found), not _may_hide_images(found)
        except ImageError as error:
            together, is_whole = [Outcome(path.name, str(error))], False
        if is_whole or depth == _DEEPEST or not path.is_dir() or is_store(path):
            return together
        # Entry by entry, so that a bad file is named and spoils no other; unless they are channels.
        try:
            with errors_naming(path):
                entries = self._entries(path)
        except ImageError as error:
            return [Outcome(path.name, str(error))]
        apart = [each for entry in entries for each in self.at(entry, depth + 1)]
        needed = len(self.recipe.classifier.preprocessing.centre)
        stands_alone = any(isinstance(each, Target) and each.shape[2] >= needed for each in apart)
        return apart if stands_alone else together

    def _images(self, found: Survey) -> list[Target | Outcome]:
        options, result = self.recipe.options, list[Target | Outcome]()
        numbers = found.images if options.series is None else [options.series]
        for number in numbers:
            several = len(found.series) > 1 or options.series is not None
            own, name = replace(options, series=number if several else None), found.name
            if len(numbers) > 1:
                name = f"{name}_{found.series[number].name or number + 1}"
            try:
                plan = found.plan(own)
            except ImageError as error:
                result.append(Outcome(name, str(error)))
                continue
            paths, files = found.paths, plan.series.files
            if home := plan.series.home:
                paths, files, own = (home.path,), home.files, replace(own, series=home.number)
            source = Source(paths, files, own, stamp=stamp_of(files))
            result.append(Target(name, source, (*plan.shape, plan.series.channels)))
        return result

    def _entries(self, folder: Path) -> list[Path]:
        entries = sorted(each for each in folder.iterdir() if not each.name.startswith("."))
        files = [each for each in entries if each.is_file() and reader_of(each)]
        skipped = {*reference_files(files), *(f for f in files if f.name.endswith(MAP_ENDING))}
        skipped |= {each for each in files if ANCILLARY.search(each.stem)}
        images = [each for each in files if each not in skipped]
        images = [each for each in images if each.suffix.lower() not in _PREVIEWS] or images
        folders = [each for each in entries if each.is_dir() and each.resolve() != self.output]
        return [*images, *(each for each in folders if is_store(each) or _holds_images(each))]


def _may_hide_images(found: Survey) -> bool:
    """Whether a folder is anything but one image that is made of several files."""
    notes = [note for series in found.series for note in series.metadata.notes]
    has_more = any("cannot be read" in note or "another format" in note for note in notes)
    stems = {file.name.partition(".")[0] for series in found.series for file in series.files}
    return has_more or len(stems) == 1 or any(series.home for series in found.series)


def _holds_images(folder: Path) -> bool:
    return any(
        reader_of(each) and not each.name.endswith(MAP_ENDING) for each in folder.rglob("*.*")
    )
