"""Masks and a panel that lie beside the images, to be offered."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from sph_app.image import Image, ImageError
from sph_app.io.errors import Refusal
from sph_app.io.folders.listing import visible
from sph_app.io.formats.readers import OPEN_SUFFIXES, is_store
from sph_app.io.reading.channel_names import read_channel_names
from sph_app.io.reading.masks import MASK_SUFFIXES
from sph_app.io.reading.objects.finding import SEGMENTED, choices_among, files_inside, files_of
from sph_app.io.reading.objects.reading import mask_series

_PANELS = ("panel.csv", "markers.csv")  # steinbock's and MCMICRO's


@dataclass
class Beside:
    masks: list[Path]  # a folder or some files, as ``read_objects`` takes them
    panel: Path | None = None
    names: list[str] = field(default_factory=list)  # the panel's

    def holds(self, paths: list[Path]) -> bool:
        """Whether these are those masks, by their place and by their own name or their folder's."""
        known, is_named = set(self.masks), [SEGMENTED.search(each.stem) for each in self.masks]
        return all(
            {each, each.parent} & known and (all(is_named) or SEGMENTED.search(each.stem))
            for each in paths
        )


def look_beside(image: Image) -> Beside:
    """A panel must fit the image, and say something new."""
    is_mapped = any(each.image.geometry.georeference for each in image.members)
    masks = [] if is_mapped else _masks(image)  # there, a mask is of clouds or water
    for path in (home / name for home in _homes(image) for name in _PANELS):
        with suppress(ImageError):
            if (names := read_channel_names(path, image)) != image.channel_names:
                return Beside(masks, path, names)
    return Beside(masks)


def _masks(image: Image) -> list[Path]:
    """Of the places that are named as masks are, the one that serves the most images."""
    sources, most, found = files_of(image), 0, list[Path]()
    for home in _homes(image):
        with suppress(OSError, Refusal):
            named = [each for each in visible(home.iterdir()) if SEGMENTED.search(each.stem)]
            for folder in [each for each in named if each.is_dir()] + [home] * (home in sources):
                files = dict(files_inside(folder, sources, ""))
                if folder == home:  # only what says so is taken from among the images
                    files = {f: name for f, name in files.items() if SEGMENTED.search(name)}
                if len(own := _served(files, image)) > most:
                    most, found = len(own), [folder]
            loose = [f for f in named if f.suffix.lower() in MASK_SUFFIXES and f not in sources]
            files = {file: file.name for file in loose}
            if len(image.members) == len(loose) == 1 and home in sources:  # among its channels
                files = {loose[0]: f"{image.name} {loose[0].name}"}
            if len(own := _served(files, image)) > most:
                most, found = len(own), own
    return found


def _served(files: dict[Path, str], image: Image) -> list[Path]:
    """The file of each image that has one; none, unless the first is a mask of its size."""
    with suppress(Refusal, ImageError):
        choices = zip(choices_among(files, image)[0], image.members, strict=True)
        pairs = [(own[0], member.image) for own, member in choices if own]
        for file, own in pairs[:1]:
            if file.suffix.lower() in OPEN_SUFFIXES:
                mask_series(file, own)
        return [file for file, _ in pairs]
    return []


def _homes(image: Image) -> list[Path]:
    """The folder that the images are in, and the one around it."""
    first = image.source.paths[:1]
    folders = [each if each.is_dir() and not is_store(each) else each.parent for each in first]
    return [*folders, *(each.parent for each in folders)]
