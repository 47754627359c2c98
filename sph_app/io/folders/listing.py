"""Which files a folder holds, in what order, and what their names say."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from sph_app.image import Note
from sph_app.image.notes import Kind
from sph_app.io import text

_CLUTTER = {"thumbs.db", "desktop.ini", "__macosx"}
_WORD = re.compile(r"(?:\d\.\d|[^\s_.-])+|.", re.S)


class Listing:
    """With ``known``, the files that were read before, nothing added since is seen: an exported
    mask must not become a channel. They may have been moved, along with ``root``."""

    def __init__(self, root: Path, known: Sequence[Path] = ()) -> None:
        self._root = root
        self._entries: dict[Path, list[Path]] = {}
        self._found: dict[tuple[Path, re.Pattern[str]], list[Path]] = {}
        self._endings = {
            path.parts[start:stop]
            for path in known
            for stop in range(1, len(path.parts) + 1)
            for start in range(stop)
        }

    def admits(self, path: Path) -> bool:
        if not self._endings:
            return True
        inside = path.is_relative_to(self._root)
        ending = path.relative_to(self._root).parts if inside else (path.name,)
        return ending in self._endings

    def entries(self, folder: Path) -> list[Path]:
        if folder not in self._entries:
            # Or a study's folder would be listed again for each of its thousands of images.
            named = (folder / each[0] for each in self._endings if len(each) == 1)
            is_known = self._endings and folder == self._root
            present = filter(os.path.lexists, named) if is_known else folder.iterdir()
            self._entries[folder] = visible(filter(self.admits, present))
        return self._entries[folder]

    def beside(self, path: Path, pattern: re.Pattern[str]) -> list[Path]:
        """Those that have the pattern in their names."""
        if (key := (path.parent, pattern)) not in self._found:
            try:
                self._found[key] = [f for f in self.entries(path.parent) if pattern.search(f.name)]
            except PermissionError:  # a folder may let its files be read without being listed
                return []
        return self._found[key]


def visible(paths: Iterable[Path]) -> list[Path]:
    """Without hidden files, in natural order: 2 before 10."""
    return sorted(
        {path for path in paths if path.name[:1] != "." and path.name.lower() not in _CLUTTER},
        key=natural_order,
    )


def natural_order(path: Path) -> tuple[list[str | int], str]:
    return text.natural_order(path.stem), str(path)


def bare_name(path: Path) -> str:
    return re.sub(r"\.ome$", "", path.stem, flags=re.I)


def words(name: str) -> list[str]:
    """The words of a name, and each separator between them."""
    return _WORD.findall(name)


def distinct_parts(names: Sequence[str]) -> list[str]:
    """The names without the whole words that all begin or end with, so that CD3 keeps its CD."""
    split = [words(name) for name in names]
    for end in (0, -1):
        while min(map(len, split)) > 1 and len({name[end] for name in split}) == 1:
            for name in split:
                del name[end]
    return ["".join(name).strip(" _.-") for name in split]


def left_out(what: str, paths: Iterable[Path], kind: Kind = "skipped files") -> list[Note]:
    """A note that names the files, if there are any."""
    names = tuple(sorted(path.name for path in paths))
    return [Note(f"{what} were left out", kind, names)] if names else []
