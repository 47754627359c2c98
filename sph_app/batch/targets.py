"""From the paths that a user gives to the images in them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from sph_app.batch.recipe import Outcome, Recipe
from sph_app.engine.progress import Progress
from sph_app.image import ImageError, Source, few
from sph_app.image.source import real_path
from sph_app.io.errors import errors_naming
from sph_app.io.folders.captures import reference_files
from sph_app.io.folders.channel_files import ANCILLARY
from sph_app.io.folders.listing import visible
from sph_app.io.formats.readers import is_store, reader_of
from sph_app.io.reading.channel_names import read_channel_names
from sph_app.io.reading.images import describe
from sph_app.io.reading.plan import series_index
from sph_app.io.reading.survey import Survey, absolute_paths, survey

MAP_ENDING = "_classes.tif"
_DEEPEST = 3  # levels of subfolders
_PREVIEWS = (".png", ".jpg", ".jpeg", ".csv", ".txt")


@dataclass(frozen=True)
class Target:
    name: str
    source: Source  # with the stamp of its files, and its channels matched to the classifier's
    shape: tuple[int, int, int]
    note: str = ""  # what was assumed


def find_targets(
    paths: Sequence[Path], recipe: Recipe, output: Path, progress: Progress
) -> list[Target | Outcome]:
    """Each image once, and an Outcome for each file or folder that is not mapped."""
    finder = _Finder(recipe, real_path(output), progress.silent())
    found: dict[object, Target | Outcome] = {}
    for number, path in enumerate(paths):
        progress.update(number / len(paths))
        for each in finder.at(absolute_paths(path)[0]):
            found.setdefault(each.source.key if isinstance(each, Target) else (path, each), each)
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
                entries = visible(path.iterdir())
        except ImageError as error:
            return [Outcome(path.name, str(error))]
        apart = self._among(entries, depth + 1)
        return apart if any(isinstance(each, Target) for each in apart) else together

    def _among(self, entries: list[Path], depth: int) -> list[Target | Outcome]:
        """A file that is named like a mask is an image if it has the classifier's channels."""
        files = [each for each in entries if each.is_file() and reader_of(each)]
        references = reference_files(files)
        has_rasters = any(each.suffix.lower() not in _PREVIEWS for each in files)
        folders = (each for each in entries if each.is_dir() and real_path(each) != self.output)
        found: list[Target | Outcome] = []
        for path in (*files, *(each for each in folders if is_store(each) or _holds_images(each))):
            is_map = path.name.endswith(MAP_ENDING)
            if is_map and real_path(path.parent) == self.output:
                continue
            is_aside = path in references or (has_rasters and path.suffix.lower() in _PREVIEWS)
            own = [] if is_aside else self.at(path, depth)
            is_image = any(isinstance(each, Target) and each.shape[2] > is_map for each in own)
            if is_aside or (not is_image and (is_map or ANCILLARY.search(path.stem))):
                own = [Outcome(path.name, note="passed over as a mask, preview or reference")]
            found += own
        used = {file for each in found if isinstance(each, Target) for file in each.source.files}
        others = [f.name for f in entries if f.is_file() and f not in used and not reader_of(f)]
        return found + [Outcome(few(others, 10), note="passed over as no image")] * bool(others)

    def _images(self, found: Survey) -> list[Target | Outcome]:
        series, result = self.recipe.options.series, list[Target | Outcome]()
        for number in (numbers := found.images if series is None else [series]):
            name = found.name
            if len(numbers) > 1:
                name = f"{name}_{found.series[number].name or number + 1}"
            try:
                with errors_naming(found.location):
                    alone = found.alone(series_index(found.series, number))
                result.append(self._target(alone, name))
            except ImageError as error:
                result.append(Outcome(name, str(error)))
        notes = (note for note in found.series[0].metadata.notes if note.kind.endswith("files"))
        return result + [Outcome(found.name, note=str(note)) for note in notes]

    def _target(self, found: Survey, name: str) -> Target:
        recipe, options, notes = self.recipe, replace(self.recipe.options, series=None), list[str]()
        image, series, named = describe(found, options), found.series[0], recipe.learnt_on.options
        is_counts = series.dtype.kind in "iu" and not series.metadata.is_scaled
        is_own = image.source.key[0] <= recipe.learnt_on.key[0]
        if named.white and (is_own or (is_counts and not series.metadata.white)):
            image = describe(found, replace(options, white=named.white, dark=named.dark))
            notes.append(f"Its white reference is the project's, {Path(named.white).name}.")
        if recipe.channel_names:
            image = image.labelled(read_channel_names(recipe.channel_names, image, notes))
        match, assumed = recipe.classifier.match(replace(image, name=name), recipe.match_images)
        source, shape = replace(image.source, match=match), (*image.shape, len(match.order))
        return Target(name, source, shape, " ".join([*notes, *assumed]))


def _may_hide_images(found: Survey) -> bool:
    """Whether a folder is anything but one image that is made of several files."""
    has_more = any(note.kind == "unread files" for note in found.series[0].metadata.notes)
    stems = {file.name.partition(".")[0] for series in found.series for file in series.files}
    return has_more or len(stems) == 1 or any(series.home for series in found.series)


def _holds_images(folder: Path) -> bool:
    return any(
        reader_of(each) and not each.name.endswith(MAP_ENDING) for each in folder.rglob("*.*")
    )
