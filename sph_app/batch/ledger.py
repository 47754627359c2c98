"""What an output folder remembers of its maps, to skip them in a rerun and count each once."""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from sph_app.batch.recipe import Outcome, Recipe, Tally
from sph_app.batch.targets import MAP_ENDING, Target
from sph_app.engine.progress import Progress
from sph_app.image import Image, ImageError, bands_of
from sph_app.image.source import real_path
from sph_app.io.atomic import atomic_path
from sph_app.io.errors import Refusal, file_error
from sph_app.io.export.members import file_names
from sph_app.io.project.records import parse
from sph_app.io.reading.identity import is_same, stamp_of
from sph_app.io.reading.images import read_source

_FOLDER = ".sph-finished"


@dataclass(frozen=True)
class _Entry:
    target: Target  # with its checksum
    setting: int  # what else decides its map; see ``_setting``
    recipe: str
    written: list[int]  # the map's size and time
    tally: Tally


@contextmanager
def ledger_of(folder: Path, recipe: Recipe, progress: Progress) -> Iterator["Ledger"]:
    """One run at a time has it. SQLite's lock works on every system, and ends with its process."""
    try:
        (folder / _FOLDER).mkdir(parents=True, exist_ok=True)
        lock = sqlite3.connect(folder / _FOLDER / "lock", timeout=0.2, isolation_level=None)
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise file_error(folder, f"cannot be made a folder to write to: {cause}") from None
    with closing(lock):
        while True:
            try:
                lock.execute("BEGIN EXCLUSIVE")
                break
            except sqlite3.Error as error:
                if error.sqlite_errorname != "SQLITE_BUSY":  # some network drives have no locks
                    break
                progress.part(0, 0, "Waiting for another run")
        yield Ledger(folder, recipe)


def entries_of(folder: Path) -> dict[str, _Entry | None]:
    """By name. None is for one that is damaged, whose map is made again."""
    found: dict[str, _Entry | None] = {}
    for path in sorted((folder / _FOLDER).glob("*.json")):
        found[path.stem] = None
        with suppress(OSError, ValueError, Refusal):
            found[path.stem] = parse(_Entry, json.loads(path.read_bytes()), "")
    return found


def map_path(folder: Path, name: str) -> Path:
    return folder / f"{name}{MAP_ENDING}"


class Ledger:
    def __init__(self, folder: Path, recipe: Recipe) -> None:
        self._folder, self._recipe = folder, recipe
        self.earlier = list(found := entries_of(folder))
        self.entries = {name: each for name, each in found.items() if each}

    def names_for(self, targets: list[Target]) -> list[str]:
        """An image keeps its name from run to run, and takes none from another that is there."""
        owned = {key: name for name, each in self.entries.items() for key in _keys(each.target)}
        names = [next(filter(None, map(owned.get, _keys(each))), None) for each in targets]
        taken = {name for name in names if name}
        taken |= {n for n, e in self.entries.items() if e.target.source.files[0].exists()}
        fresh = [each.name for each, name in zip(targets, names, strict=True) if not name]
        others = iter(file_names([*taken, *fresh])[len(taken) :])
        return [name or next(others) for name in names]

    def map_of(self, name: str) -> Path:
        return map_path(self._folder, name)

    def finished(self, name: str, target: Target | None, progress: Progress) -> Outcome | None:
        """If this recipe would make the map again just as it is; by default, of the same source."""
        if not (entry := self.entries.get(name)):
            return None
        earlier, source = entry.target.source, (target or entry.target).source
        is_ours = entry.recipe == self._recipe.fingerprint and source.match == earlier.match
        if not is_ours or entry.written != _state_of(self.map_of(name)):
            return None
        if len(entry.tally.pixels) != len(self._recipe.classes) + 1:
            return None
        if stamp_of(source.files) != earlier.stamp:
            try:
                image = read_source(source, progress)
                if not is_same(image, earlier, progress) or _setting(image) != entry.setting:
                    return None
            except ImageError:
                return None
            self.add(name, entry.target, image, earlier.checksum, entry.tally)
        return Outcome(name, None, self.map_of(name), entry.tally, entry.target.note, True)

    def add(
        self, name: str, target: Target, image: Image, checksum: int | None, tally: Tally
    ) -> None:
        source = replace(image.source, match=target.source.match, checksum=checksum)
        marks = _setting(image), self._recipe.fingerprint, _state_of(self.map_of(name))
        self.entries[name] = _Entry(replace(target, source=source), *marks, tally)
        with atomic_path(self._folder / _FOLDER / f"{name}.json") as temporary:
            temporary.write_text(json.dumps(asdict(self.entries[name]), default=str))


def _keys(target: Target) -> tuple[object, object]:
    """A folder that has gained a file holds the same image still."""
    return target.source.key, (*map(real_path, target.source.paths), target.name)


def _setting(image: Image) -> int:
    """A checksum of where the image lies, what its values mean, and which pixels have data."""
    scales = [(each.scale, each.offset) for each in image.channels]
    checksum = zlib.crc32(repr((image.geometry, scales)).encode())
    for band in bands_of(image.shape, 2**24):
        checksum = zlib.crc32(np.packbits(image.present(band)).data, checksum)
    return checksum


def _state_of(path: Path) -> list[int]:
    try:
        state = path.stat()
    except OSError:
        return []
    return [state.st_size, state.st_mtime_ns // 1000]
