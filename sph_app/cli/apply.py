"""``sph apply``."""

import sys
from argparse import Namespace

from tqdm import tqdm

from sph_app.batch.applying import TABLE_NAME, apply_to_images
from sph_app.batch.recipe import Outcome, Recipe
from sph_app.cli.analysis_inputs import finish_from
from sph_app.cli.bar import progress_bar
from sph_app.io.errors import file_error
from sph_app.io.project.file import load_project


def run(options: Namespace) -> int:
    recipe = _recipe(options)
    with progress_bar() as progress:
        outcomes = apply_to_images(
            recipe, options.images, options.output, options.scheduler, progress, _tell
        )
    failed, done = (sum(bool(getattr(each, k)) for each in outcomes) for k in ("error", "tally"))
    if done:
        print(
            f"Classified {done} of {done + failed}; the areas are in {options.output / TABLE_NAME}"
        )
    return 1 if failed else 0


def _recipe(options: Namespace) -> Recipe:
    """On its own, so that the hierarchy is let go before the work begins."""
    project = load_project(options.project)
    if project.work.cells and project.work.cells.is_typed:
        cause = "it has types of cells, which are not carried to other images"
        raise file_error(options.project, f"{cause}; classify all the images as one study")
    if project.classifier is None:
        raise file_error(
            options.project, "it has no classifier; complete its map with sph classify"
        )
    given = {name: getattr(options, name) for name in ("series", "plane", "resolution", "binning")}
    return Recipe(
        project.classifier,
        project.work.classes,
        project.origin.outline.members[0].image.source,
        finish_from(options, project.work.finish),
        options.match_images,
        {name: each for name, each in given.items() if each is not None},
        options.channel_names and options.channel_names.absolute(),
        options.codes,
        options.keep_clouds,
    )


def _tell(outcome: Outcome) -> None:
    if outcome.error:
        tqdm.write(f"sph: {outcome}", sys.stderr)
    else:
        tqdm.write(str(outcome), sys.stdout)
    sys.stdout.flush()
