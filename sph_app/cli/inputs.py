"""From parsed flags to an image."""

import re
from argparse import Namespace
from dataclasses import fields, replace

from sph_app.engine.progress import Progress
from sph_app.image import Image, ImageError, Note, ReadOptions, StudyOptions
from sph_app.io.reading.channel_names import read_channel_names
from sph_app.io.reading.images import open_lazily
from sph_app.io.reading.samples import load_sample
from sph_app.io.studies.reading import open_study


def is_project(options: Namespace) -> bool:
    return len(options.paths) == 1 and options.paths[0].suffix.lower() == ".sph"


def read_options(options: Namespace) -> ReadOptions:
    chosen = ReadOptions(**{each.name: getattr(options, each.name) for each in fields(ReadOptions)})
    if chosen != ReadOptions() and (options.sample or is_project(options)):
        raise ImageError(
            "--series, --plane, --resolution, --bin, --crop, --white, --dark and --raw "
            "are for image files"
        )
    if options.study and (options.sample or is_project(options) or not options.paths):
        raise ImageError("--study is for several images, a folder of them, or an .mcd")
    return StudyOptions(**vars(chosen)) if options.study else chosen


def _named_channels(options: Namespace) -> list[str]:
    """Those of --channels, unless it counts any: leaving a channel out would move the numbers."""
    parts = [part.strip() for part in (getattr(options, "channels", None) or "").split(",")]
    is_counted = any(re.fullmatch(r"(number:)?[\d-]*", part) for part in parts)
    return [] if is_counted else [part.removeprefix("name:") for part in parts]


def image_from(options: Namespace, progress: Progress) -> Image:
    chosen = read_options(options)
    if options.sample:
        image = load_sample(options.sample)
    elif options.study:
        image = open_study(options.paths, chosen, progress, _named_channels(options))
    else:
        image = open_lazily(options.paths, chosen, progress)
    if options.channel_names:
        notes: list[str] = []
        names = read_channel_names(options.channel_names, image, notes)
        image = replace(image.labelled(names), remarks=(*image.remarks, *map(Note, notes)))
    return image
