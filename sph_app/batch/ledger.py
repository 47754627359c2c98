"""What an output folder remembers of its maps, so that a rerun can skip them."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from sph_app.batch.recipe import Outcome, Recipe, Tally
from sph_app.batch.targets import MAP_ENDING, Target
from sph_app.io.atomic import atomic_path
from sph_app.io.errors import Refusal
from sph_app.io.export.members import file_names
from sph_app.io.project.records import parse
from sph_app.io.reading.images import stamp_of

_FOLDER = ".sph-finished"


@dataclass(frozen=True)
class _Entry:
    identity: str
    files: list[str]
    stamp: str  # of those files
    recipe: str
    written: list[int]  # the map's size and time
    tally: Tally


class Ledger:
    def __init__(self, folder: Path, recipe: Recipe) -> None:
        self._folder, self._recipe = folder, recipe
        self._entries: dict[str, _Entry] = {}
        for path in sorted((folder / _FOLDER).glob("*.json")):
            with suppress(OSError, ValueError, Refusal):  # then the map is made again
                entry = parse(_Entry, json.loads(path.read_bytes()), "")
                self._entries[path.name.removesuffix(".json")] = entry

    def names_for(self, targets: list[Target]) -> list[str]:
        """An image keeps its name from run to run, and takes none from another that is there."""
        owned = {entry.identity: name for name, entry in self._entries.items()}
        names = [owned.get(repr(each.identity)) for each in targets]
        taken = {name for name in names if name}
        taken |= {n for n, e in self._entries.items() if all(Path(f).exists() for f in e.files)}
        fresh = [each.name for each, name in zip(targets, names, strict=True) if not name]
        others = iter(file_names([*taken, *fresh])[len(taken) :])
        return [name or next(others) for name in names]

    def map_of(self, name: str) -> Path:
        return self._folder / f"{name}{MAP_ENDING}"

    def finished(self) -> dict[str, Outcome]:
        """The maps that this recipe would make again just as they are."""
        return {
            name: Outcome(name, None, self.map_of(name), entry.tally, was_finished=True)
            for name, entry in self._entries.items()
            if entry.recipe == self._recipe.fingerprint
            and len(entry.tally.pixels) == len(self._recipe.classes) + 1
            and entry.written == _state_of(self.map_of(name))
            and entry.stamp == stamp_of(map(Path, entry.files))
        }

    def is_of(self, name: str, target: Target) -> bool:
        return self._entries[name].identity == repr(target.identity)

    def add(self, name: str, target: Target, tally: Tally) -> None:
        files, written = list(map(str, target.source.files)), _state_of(self.map_of(name))
        marks = target.source.stamp, self._recipe.fingerprint, written
        self._entries[name] = _Entry(repr(target.identity), files, *marks, tally)
        with suppress(OSError):  # writing into it gives the message
            (self._folder / _FOLDER).mkdir(exist_ok=True)
        with atomic_path(self._folder / _FOLDER / f"{name}.json") as temporary:
            temporary.write_text(json.dumps(asdict(self._entries[name])))


def _state_of(path: Path) -> list[int]:
    try:
        state = path.stat()
    except OSError:
        return []
    return [state.st_size, state.st_mtime_ns // 1000]
