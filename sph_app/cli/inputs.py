"""From parsed flags to an image."""

from argparse import Namespace
from dataclasses import fields, replace

from sph_app.engine.progress import Progress
from sph_app.image import Image, ImageError, ReadOptions
from sph_app.io.reading.channel_names import read_channel_names
from sph_app.io.reading.images import read_image
from sph_app.io.reading.samples import load_sample


def is_project(options: Namespace) -> bool:
    return len(options.paths) == 1 and options.paths[0].suffix.lower() == ".sph"


def read_options(options: Namespace) -> ReadOptions:
    chosen = ReadOptions(**{each.name: getattr(options, each.name) for each in fields(ReadOptions)})
    if chosen != ReadOptions() and (options.sample or is_project(options)):
        raise ImageError(
            "--series, --plane, --resolution, --bin, --crop, --white, --dark and --raw "
            "are for image files"
        )
    return chosen


def image_from(options: Namespace, progress: Progress) -> Image:
    chosen = read_options(options)
    if options.sample:
        image = load_sample(options.sample)
    else:
        image = read_image(options.paths, **vars(chosen), progress=progress)
    if options.channel_names:
        image = replace(image, channel_names=read_channel_names(options.channel_names, image))
    return image
