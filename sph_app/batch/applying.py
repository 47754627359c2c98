"""A class map for each of many images, and one table for all."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.batch.jobs import clouds_for
from sph_app.batch.ledger import Ledger, ledger_of
from sph_app.batch.recipe import Outcome, Recipe, Tally
from sph_app.batch.runners import Runner, runner_for
from sph_app.batch.targets import Target, find_targets
from sph_app.engine.classification.check import has_ground, strata_of
from sph_app.engine.classification.classifier import tiles_for
from sph_app.engine.classification.patches import sieved
from sph_app.engine.grains.pixel_map import Raster
from sph_app.engine.progress import Progress
from sph_app.image import Image, ImageError, shape_of
from sph_app.image.clouds import without_clouds
from sph_app.io.areas import pixel_areas
from sph_app.io.atomic import require_writable
from sph_app.io.errors import file_error
from sph_app.io.export.label_map import UNCLASSIFIED, stored_values
from sph_app.io.export.maps import export_classes
from sph_app.io.export.tables import area_column, export_table
from sph_app.io.reading.identity import checksum_of, is_same
from sph_app.io.reading.images import read_source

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
    outcomes: list[Outcome] = []

    def report(outcome: Outcome) -> None:
        outcomes.append(outcome)
        on_outcome(outcome)

    with ledger_of(folder, recipe, progress) as ledger:
        require_writable([folder / TABLE_NAME], ())
        found = find_targets(paths, recipe, folder, progress.part(0, 0.02, "Looking for images"))
        for each in found:
            if isinstance(each, Outcome):
                report(each)
        targets = [each for each in found if isinstance(each, Target)]
        named = dict(zip(ledger.names_for(targets), targets, strict=True))
        rows: dict[str, Any] = {}
        for name in dict.fromkeys([*named, *ledger.earlier]):
            if outcome := ledger.finished(name, named.get(name), progress.silent()):
                rows[name] = outcome.tally
            if outcome and name in named:
                report(outcome)
            elif not outcome and name not in named and ledger.map_of(name).exists():
                report(Outcome(ledger.map_of(name).name, note="out of date, so not in the table"))
        waiting = {name: target for name, target in named.items() if name not in rows}
        sizes = np.cumsum([0, *(np.prod(each.shape, dtype=float) for each in waiting.values())])
        ends = 0.02 + 0.98 * sizes / max(sizes[-1], 1)
        try:
            with runner_for(recipe, list(waiting.values()), scheduler, report) as runner:
                for number, (name, target) in enumerate(waiting.items()):
                    part = progress.part(ends[number], ends[number + 1], f"Classifying {name}")
                    try:
                        rows[name] = _write_map(recipe, target, runner, ledger, name, part)
                        report(Outcome(name, None, ledger.map_of(name), rows[name], target.note))
                    except ImageError as error:
                        report(Outcome(name, str(error)))
        finally:
            if rows or (folder / TABLE_NAME).exists():
                _write_table(folder / TABLE_NAME, recipe, dict(sorted(rows.items())))
    return outcomes


def _write_map(
    recipe: Recipe, target: Target, runner: Runner, ledger: Ledger, name: str, progress: Progress
) -> Tally:
    import h5py  # not before the window is up

    counts, area, sums, path = np.zeros(3, np.int64), 0.0, [], ledger.map_of(name)
    require_writable([path], ())  # on Windows, tempfile would try a forbidden folder for hours
    try:
        with tempfile.TemporaryFile(dir=path.parent) as file, h5py.File(file, "w") as spool:
            windows = tiles_for(target.shape)
            layout = {"chunks": shape_of(windows[0]), "compression": "gzip", "rdcc_nbytes": 2**26}
            raster = spool.create_dataset("map", target.shape[:2], "<u2", **layout)
            for at, tile in enumerate(runner.tiles(target, progress.part(0, 0.85))):
                raster.id.write_direct_chunk([span.start for span in windows[at]], tile.classes)
                counts, area = counts + tile.counts, area + tile.area
                sums += tile.sums
            if not counts[0]:
                cause = "is all cloud and shadow" if counts[2] else "has no valid pixels"
                raise ImageError(f"{target.name} {cause}")
            image, checksum = read_source(target.source, progress.silent()), checksum_of(sums)
            if not is_same(image, replace(target.source, checksum=checksum), progress.silent()):
                raise ImageError(f"{target.name}: it changed while it was classified")
            raster = sieved(raster, image.frames, recipe.finish, progress.part(0.85, 0.9))
            tally = _tally(recipe, image, raster, counts.tolist(), area, progress.silent())
            legend = [(each.name, each.color) for each in recipe.classes]
            export_classes(path, raster, legend, image, progress.part(0.9, 1), recipe.codes)
    except OSError as error:
        raise file_error(path, f"cannot be written: {error.strerror or error}") from None
    ledger.add(name, target, image, checksum, tally)
    return tally


def _tally(
    recipe: Recipe, image: Image, raster: Raster, counts: list[int], area: float, progress: Progress
) -> Tally:
    """The map cannot tell unclassified pixels from those without data, but the totals can."""
    (classified, unfamiliar, clouded), areas = counts, pixel_areas(image)
    everywhere = image.masked(lambda window: np.ones(shape_of(window), bool))
    pixels, ground = strata_of(everywhere, raster, len(recipe.classes) + 1, areas, progress)
    pixels[0] = classified - pixels[1:].sum()
    ground[0] = area - ground[1:].sum() if pixels[0] else 0
    ground = pixels * areas[0].mean if areas[0].is_even else ground
    clear = without_clouds(image, clouds_for(recipe, image))
    shifts = recipe.classifier.shift_note(clear, recipe.match_images, progress)
    own = tuple(ground.tolist()) if has_ground(areas) else ()
    warning = "".join(map(str, shifts))
    return Tally(pixels.tolist(), unfamiliar, image.geometry.pixel_area, own, clouded, warning)


def _write_table(path: Path, recipe: Recipe, tallies: dict[str, Any]) -> None:
    names, own = [UNCLASSIFIED[0], *(each.name for each in recipe.classes)], tallies.values()
    counts = np.array([each.pixels for each in own], np.int64).reshape(-1, len(names))
    areas = np.array([each.areas or [np.nan] * len(names) for each in own]).reshape(counts.shape)
    extents, first = np.where(np.isnan(areas), counts, areas), int(not recipe.finish.threshold)
    images, numbers = np.indices(counts.shape)[:, :, first:].reshape(2, -1)
    columns = [
        ("image", np.array(list(tallies), object)[images]),
        ("value", stored_values(recipe.codes or range(1, len(names)))[numbers]),
        ("class", np.array(names, object)[numbers]),
        ("pixels", counts[images, numbers]),
        area_column(areas[images, numbers], [each.pixel_area for each in own]),
        ("share", extents[images, numbers] / extents.sum(axis=1)[images]),
        ("unfamiliar_in_image", np.array([each.unfamiliar for each in own])[images]),
    ]
    if any(each.clouded for each in own):
        columns.append(("clouded_in_image", np.array([each.clouded for each in own])[images]))
    if any(each.warning for each in own):
        columns.append(("warning", np.array([each.warning for each in own], object)[images]))
    export_table(path, columns)
