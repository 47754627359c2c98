"""Finding the images in what the user dropped: a file, several files or a folder."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sph_app.engine.progress import Progress
from sph_app.image import ImageError, Note, Notes
from sph_app.io.errors import Refusal, errors_naming
from sph_app.io.folders import captures, channel_files, enmap, hyperstacks, landsat, sentinel2
from sph_app.io.folders.channel_files import ANCILLARY, CYCLE
from sph_app.io.folders.listing import Listing, bare_name, left_out, natural_order, visible
from sph_app.io.folders.stack import Layer, open_layer, without_data_masks
from sph_app.io.formats.readers import (
    ENVI,
    JPEG,
    JPEG_2000,
    PNG,
    READERS,
    TEXT_MAP,
    TIFF,
    format_names,
    is_store,
    open_file,
    reader_of,
)
from sph_app.io.formats.series import Home, Series

_CHANNEL_READERS = tuple(reader for reader in READERS if reader.holds_channels)
_RASTERS = (TIFF, ENVI, JPEG_2000)
_DEEPEST = 3  # levels of subfolders, as in study/point/TIFs
_MOST_FOLDERS = 10_000  # more are a disk that was dropped by mistake


def is_metadata_file(path: Path) -> bool:
    """Whether the file stands for the product in its folder."""
    return any(product.METADATA.fullmatch(path.name) for product in (sentinel2, landsat, enmap))


def find_images(paths: Sequence[Path], known: Sequence[Path], progress: Progress) -> list[Series]:
    """``known`` are the files of an earlier reading, if this is to repeat it."""
    path = paths[0]
    is_folder = len(paths) == 1 and path.is_dir() and not is_store(path)
    finder = _Finder(Listing(path if is_folder else path.parent, known), progress)
    if is_folder:
        return finder.among(finder.listing.entries(path))
    if len(paths) > 1:
        return finder.among(visible(paths))
    if is_metadata_file(path) and path.is_file():
        product = landsat.METADATA.fullmatch(path.name) or enmap.METADATA.fullmatch(path.name)
        beginning = product[1] if product else ""
        return finder.among(finder.listing.beside(path, re.compile(f"^{re.escape(beginning)}")))
    if path.name.lower().endswith(".companion.ome"):
        return finder.in_file(_first_of_set(path))
    return finder.in_file(path)


def _first_of_set(companion: Path) -> Path:
    from sph_app.io.formats.ome_xml import ome_file_names

    names = ome_file_names(companion.read_text("utf-8-sig", "replace"))
    if not names or not names[0]:
        raise Refusal("this OME-XML is damaged or names no TIFF file")
    return companion.with_name(re.split(r"[\\/]", names[0])[-1])


class _Finder:
    def __init__(self, listing: Listing, progress: Progress) -> None:
        self.listing = listing
        self._progress = progress
        self._folders = 0

    def in_file(self, path: Path) -> list[Series]:
        self._progress.check()
        found = open_file(path)
        with errors_naming(path):
            found[0] = enmap.describe(found[0], path, self.listing)
            captures.find_references(found[0], path, self.listing)
            return hyperstacks.join_cycles(found, path, self.listing)

    def among(self, entries: Sequence[Path], depth: int = 0) -> list[Series]:
        """Files come before subfolders, unless they are only a preview or tables."""
        self._progress.check()
        folders = [path for path in entries if path.is_dir() and not is_store(path)]
        inner = sentinel2.inner_files(folders, self.listing)
        if found := sentinel2.open_scenes(_image_files(inner)[0], self.listing):
            return found
        files, others = _image_files(sorted({*entries} - {*folders}, key=natural_order))
        folders = folders if depth < _DEEPEST else []
        is_steinbock = {"img", "panel.csv"} <= {path.name for path in entries}
        if is_steinbock and not any(reader_of(path) in _RASTERS for path in files):
            files, folders = [], [f for f in folders if f.name in ("img", "masks")]
        capture = [folder for folder in folders if folder.name.lower() == "capture"]
        only_masks = all(ANCILLARY.search(path.stem) for path in files)
        if files and only_masks and (found := self._in_subfolders(folders, depth)):
            return _noted(found, left_out("Masks and previews", files))
        if files and (reader_of(files[0]) in _RASTERS or not capture):
            try:
                found = self._in_files(files, others)
                is_slight = found[0].channels == 1  # the bands may be what lies deeper
                return _noted(found, left_out("Subfolders", folders if is_slight else ()))
            except ImageError:
                if not folders or reader_of(files[0]) in _RASTERS:
                    raise
                if not (found := self._in_subfolders(folders, depth)):
                    raise
                return found
        if found := self._in_subfolders(capture or folders, depth):
            return found
        raise _NoImage(f"found no {format_names(_CHANNEL_READERS)} file, nor any other image")

    def _in_subfolders(self, folders: Sequence[Path], depth: int) -> list[Series]:
        cycles = [folder for folder in folders if CYCLE.search(folder.name)]
        if len(cycles) > 1:
            files = [
                path for folder in cycles for path in _image_files(self.listing.entries(folder))[0]
            ]
            if files:
                return self._in_files(files, [])
        members, failures = {}, {}
        for folder in folders:
            if self._folders > _MOST_FOLDERS:
                raise Refusal(f"it has over {_MOST_FOLDERS:,} folders; open the one with the image")
            self._folders += 1
            try:
                members[folder] = self.among(self.listing.entries(folder), depth + 1)
            except (_NoImage, PermissionError):
                continue
            except ImageError as error:
                failures[folder] = error
        if failures and not members:
            raise next(iter(failures.values()))
        masks = [folder for folder in failures if ANCILLARY.search(folder.name)]
        unread = left_out("Folders that cannot be read", {*failures} - {*masks}, "unread files")
        unread += left_out("Masks and quality layers", masks)
        return _noted(_side_by_side(members), unread)

    def _in_files(self, files: list[Path], others: list[Path]) -> list[Series]:
        notes = Notes()
        found = self._sort_out(files, notes)
        read = {file for series in found for file in series.files}
        unread = left_out("Files of another format", set(others) - read, "unread files")
        return _noted(found, unread + notes)

    def _sort_out(self, files: list[Path], notes: Notes) -> list[Series]:
        reader = reader_of(files[0])
        if len(files) == 1 or reader not in _CHANNEL_READERS:
            return self._each(files, notes)
        if cubes := [path for path in files if enmap.CUBE.fullmatch(path.name)]:
            notes += left_out("Quick-looks and quality layers", set(files) - set(cubes))
            return self._each(cubes, notes)
        for product in (landsat, sentinel2):
            if found := product.open_scenes(files, self.listing):
                return found
        layers: list[Layer] = []
        for path in files:
            self._progress.update(len(layers) / len(files))
            layers.append(open_layer(path))
        if reader is TIFF and (found := self._ome_set(files)):
            return found
        layers = [*without_data_masks(channel_files.marked(layers))]
        measured = [layer for layer in layers if not layer.ancillary]
        several = [layer for layer in measured if layer.count > 1]
        references = captures.reference_files(files)
        if several and references and (scans := [x for x in several if x.path not in references]):
            return self._each([layer.path for layer in scans], notes)
        if several and len(measured) > 1 and channel_files.are_cycles(measured):
            channel_files.without_ancillary(layers, notes)
            return [channel_files.join_cycles(measured, Notes())]
        if 2 * len(several) >= len(measured):  # else one of many channel files is at fault
            return self._each(channel_files.without_ancillary(layers, notes), notes)
        return channel_files.join_channels(layers, Notes())

    def _ome_set(self, files: list[Path]) -> list[Series]:
        """The images of OME-XML that spans exactly these files, if the first has any."""
        found = open_file(files[0])
        read = {file for series in found for file in series.files}
        if {file for file in read if reader_of(file) is TIFF} != set(files):
            return []
        return [replace(series, files=tuple(sorted(read))) for series in found]

    def _each(self, files: list[Path], notes: Notes) -> list[Series]:
        members, failures = {}, {}
        for path in files:
            try:
                members[path] = self.in_file(path)
            except ImageError as error:
                failures[path] = error
        if not members:
            raise next(iter(failures.values()))
        notes += left_out("Files that cannot be read", failures, "unread files")
        return _side_by_side(members)


class _NoImage(Refusal):
    """A folder holds nothing that any reader takes."""


def _image_files(entries: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """The files of the likeliest format, and the images that are passed over for them."""
    readers = {path: reader for path in entries if (reader := reader_of(path)) and path.is_file()}
    kinds = [[path for path in readers if readers[path] is each] for each in _CHANNEL_READERS]
    whole = [
        path
        for path in entries
        if is_store(path) or (path in readers and not readers[path].holds_channels)
    ]
    first = next((each for each in READERS if each in map(readers.get, whole)), None)
    whole = [path for path in whole if readers.get(path, first) is first]
    chosen = next(filter(None, kinds), [])
    maps = [path for path in readers if readers[path] is TEXT_MAP]
    # A picture or two among more text maps are their previews.
    if chosen and readers[chosen[0]] in (PNG, JPEG) and len(maps) > len(chosen):
        chosen = maps
    # Pictures and tables beside an instrument's own file are its previews and exports.
    if whole and (
        not chosen or (readers[chosen[0]] not in _RASTERS and len(chosen) <= 3 * len(whole))
    ):
        chosen = whole
    pictures = [
        path for kind in kinds for path in kind if readers[path].signatures or readers[path] is ENVI
    ]
    return chosen, list({*pictures, *whole} - {*chosen})


def _side_by_side(found_in: dict[Path, list[Series]]) -> list[Series]:
    """The images of several files or folders, named after those.

    An image that is the only one of its member is found again from its own files. Any other is
    found by its number, and so needs the files of all.
    """
    if len(found_in) == 1:
        return next(iter(found_in.values()))
    members: dict[str, list[Series]] = {}
    for path, found in found_in.items():
        name = path.name if path.is_dir() and not is_store(path) else bare_name(path)
        files = tuple(dict.fromkeys(file for each in found for file in each.files))
        members[path.name if name in members else name] = [
            replace(each, home=each.home or Home(path, number if len(found) > 1 else None, files))
            for number, each in enumerate(found)
        ]
    every = tuple(
        dict.fromkeys(file for found in members.values() for each in found for file in each.files)
    )
    flags = [bool(ANCILLARY.search(name)) for name in members]
    if all(reader_of(path) in _RASTERS for path in found_in):  # an instrument means its names
        flags = channel_files.only_unlike([found[0] for found in members.values()], flags)
    extra = {n for n, flag in zip(members, flags, strict=True) if flag or "uncert" in n.lower()}
    extra = extra if len(extra) < len(members) else set()
    side_by_side = [
        replace(
            series,
            name=f"{name}: {series.name}" if len(found) > 1 and series.name else name,
            files=series.files if len(found) == 1 else every,
            auxiliary=series.auxiliary or name in extra,
        )
        for name, found in members.items()
        for series in found
    ]
    return _noted(side_by_side, left_out("Masks and quality layers", map(Path, extra)))


def _noted(found: list[Series], notes: list[Note]) -> list[Series]:
    for series in found:
        series.metadata.notes[:0] = [note for note in notes if note not in series.metadata.notes]
    return found
