"""A class map for each of many images, and one table for all."""

import tempfile
import zlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from sph_app.batch.ledger import Ledger
from sph_app.batch.recipe import Outcome, Recipe, Tally
from sph_app.batch.runners import Runner, runner_for
from sph_app.batch.targets import Target, find_targets
from sph_app.engine.classification.classifier import tiles_for
from sph_app.engine.progress import Progress
from sph_app.image import ImageError
from sph_app.io.atomic import require_writable
from sph_app.io.errors import file_error
from sph_app.io.export.label_map import UNCLASSIFIED
from sph_app.io.export.maps import export_classes
from sph_app.io.export.tables import area_column, export_table
from sph_app.io.reading.images import read_source, stamp_of
from sph_app.windows import Window, shape_of

TABLE_NAME = "class_areas.csv"


def apply_to_images(
    recipe: Recipe,
    paths: Sequence[Path],
    folder: Path,
    scheduler: str | None = None,
    progress: Progress | None = None,
    on_outcome: Callable[[Outcome], None] = lambda _: None,
) -> list[Outcome]:
    """Write NAME_classes.tif for each image in ``paths``, and the folder's table.

    An image that fails gets an Outcome with its error, and the rest go on. Only a folder that
    cannot be written, or a cluster that fails, raises. What is finished stays if it is cancelled.
    """
    progress = progress or Progress()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise file_error(folder, f"cannot be made a folder: {error.strerror or error}") from None
    require_writable(folder / TABLE_NAME, ())
    found = find_targets(paths, recipe, folder, progress.part(0, 0.02, "Looking for images"))
    targets, ledger = [each for each in found if isinstance(each, Target)], Ledger(folder, recipe)
    outcomes, finished, waiting = [], ledger.finished(), {}

    def report(outcome: Outcome) -> None:
        outcomes.append(outcome)
        on_outcome(outcome)

    for each in found:
        if isinstance(each, Outcome):
            report(each)
    for name, target in zip(ledger.names_for(targets), targets, strict=True):
        if name in finished and ledger.is_of(name, target):
            report(finished[name])
        else:
            waiting[name] = target
    sizes = np.cumsum([0, *(np.prod(each.shape, dtype=float) for each in waiting.values())])
    ends = 0.02 + 0.98 * sizes / max(sizes[-1], 1)
    try:
        with runner_for(recipe, list(waiting.values()), scheduler) as runner:
            for number, (name, target) in enumerate(waiting.items()):
                part = progress.part(ends[number], ends[number + 1], f"Classifying {name}")
                try:
                    tally = _write_map(recipe, target, runner, ledger.map_of(name), part)
                    ledger.add(name, target, tally)
                    report(Outcome(name, None, ledger.map_of(name), tally))
                except ImageError as error:
                    report(Outcome(name, str(error)))
    finally:
        if (rows := ledger.finished()) or (folder / TABLE_NAME).exists():
            _write_table(folder / TABLE_NAME, recipe, rows)
    return outcomes


def _write_map(
    recipe: Recipe, target: Target, runner: Runner, path: Path, progress: Progress
) -> Tally:
    pixels, unfamiliar = np.zeros(len(recipe.classes) + 1, np.int64), 0
    try:
        with tempfile.TemporaryFile(dir=path.parent, prefix=".") as file:
            raster: Any = _Spool(file, target.shape)
            for tile in runner.tiles(target, progress.part(0, 0.9)):
                raster.add(tile.classes)
                pixels, unfamiliar = pixels + tile.pixels, unfamiliar + tile.unfamiliar
            if not pixels.any():
                raise ImageError(f"{target.name} has no valid pixels")
            outline = read_source(target.source, progress.silent(), "unseen")
            if stamp_of(target.source.files) != target.source.stamp:
                raise ImageError(f"{target.name}: it changed while it was classified")
            legend = [(each.name, each.color) for each in recipe.classes]
            export_classes(path, raster, legend, outline, progress.part(0.9, 1))
    except OSError as error:
        raise file_error(path, f"cannot be written: {error.strerror or error}") from None
    return Tally(pixels.tolist(), unfamiliar, outline.pixel_size)


class _Spool:
    """An image's compressed tiles in a file, as a raster that is read from top to bottom."""

    dtype = np.dtype(np.uint16)

    def __init__(self, file: IO[bytes], shape: tuple[int, int, int]) -> None:
        self.shape, self._file, self._windows = shape[:2], file, tiles_for(shape)
        self._side, self._starts = self._windows[0][0].stop, [0]
        self._held: tuple[int, np.ndarray] | None = None

    def add(self, packed: bytes) -> None:
        self._starts.append(self._starts[-1] + self._file.write(packed))

    def __getitem__(self, window: Window) -> np.ndarray:
        top, bottom, _ = window[0].indices(self.shape[0])
        tops = range(top // self._side * self._side, bottom, self._side)
        return np.vstack([self._row(y)[max(top - y, 0) : bottom - y, window[1]] for y in tops])

    def _row(self, top: int) -> np.ndarray:
        if self._held is None or self._held[0] != top:
            numbers = [n for n, (rows, _) in enumerate(self._windows) if rows.start == top]
            self._held = top, np.hstack([self._tile(number) for number in numbers])
        return self._held[1]

    def _tile(self, number: int) -> np.ndarray:
        start, stop = self._starts[number : number + 2]
        self._file.seek(start)
        values = np.frombuffer(zlib.decompress(self._file.read(stop - start)), "<u2")
        return values.reshape(shape_of(self._windows[number]))


def _write_table(path: Path, recipe: Recipe, outcomes: dict[str, Outcome]) -> None:
    tallies = {name: each.tally for name, each in sorted(outcomes.items()) if each.tally}
    heading, unit = _area_unit(tallies.values())
    names, rows = [UNCLASSIFIED[0], *(each.name for each in recipe.classes)], []
    for image, tally in tallies.items():
        area = tally.pixel_size and tally.pixel_size[0] * tally.pixel_size[1] * unit
        for number in range(0 if recipe.threshold else 1, len(names)):
            count = tally.pixels[number]
            figures = count, area and float(f"{count * area:.12g}"), count / sum(tally.pixels)
            rows.append((image, number, names[number], *figures, tally.unfamiliar))
    headings = "image", "value", "class", "pixels", heading, "share", "unfamiliar_in_image"
    export_table(path, [(each, [row[at] for row in rows]) for at, each in enumerate(headings)])


def _area_unit(tallies: Iterable[Tally]) -> tuple[str, float]:
    """The heading for areas, and how many of its unit make a square metre."""
    size = next((each.pixel_size for each in tallies if each.pixel_size), (1.0, 1.0))
    heading, area = area_column(size)
    return heading, area / (size[0] * size[1])
