"""The command line's grammar."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from sph_app import __version__
from sph_app.cli.flags.analysis import add_analysis
from sph_app.cli.flags.classifying import add_apply, add_class_column, add_classify
from sph_app.cli.flags.export import add_export
from sph_app.cli.flags.reading import add_reading


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Abbreviated flags are not taken: a new flag would break them."""
    if arguments and arguments[0] in _COMMANDS:
        command, arguments = arguments[0], arguments[1:]
        summary, define = _COMMANDS[command]
        parser = _Parser(prog=f"sph {command}", description=summary, allow_abbrev=False)
    else:
        command, define = "window", _window
        parser = _Parser(
            prog="sph",
            description="Explore an image with many channels. Without a command, opens the window.",
            epilog="commands:\n" + "\n".join(f"  {k:10}{v[0]}" for k, v in _COMMANDS.items()),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
    define(parser)
    options = parser.parse_args(arguments, argparse.Namespace(command=command))
    if getattr(options, "tutorial_files", None):  # a command of that name would hide such a folder
        options.command = "tutorial_files"
        return options
    if "sample" in options and options.paths and options.sample:
        parser.error("give a path or --sample, not both")
    if "sample" in options and command != "window" and not (options.paths or options.sample):
        parser.error("give a path or --sample")
    return options


def _window(parser: argparse.ArgumentParser) -> None:
    add_reading(parser, "an image, a folder of channels, or a .sph project", names=False)
    text = "write the files of the manual's tutorials there, and open no window"
    parser.add_argument("--tutorial-files", type=Path, metavar="FOLDER", help=text)
    parser.add_argument("--version", action="version", version=f"SPH {__version__}")


def _info(parser: argparse.ArgumentParser) -> None:
    add_reading(parser, "an image, a folder of channels, or a .sph project")
    parser.add_argument("--json", action="store_true", help="print JSON")


def _build(parser: argparse.ArgumentParser) -> None:
    add_reading(parser, "an image or a folder of channels")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT.sph")
    add_analysis(parser, objects=True)


def _evaluate(parser: argparse.ArgumentParser) -> None:
    add_reading(parser, "an image, a folder of channels, or a .sph project")
    parser.add_argument(
        "--truth", type=Path, metavar="LABELS", help="a class map, shapes or judged check points"
    )
    add_class_column(parser)
    parser.add_argument("--plot", type=Path, metavar="FILE", help="the curves, as .png or .svg")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--no-baselines", action="store_true", help="skip Felzenszwalb and SLIC")
    add_analysis(parser)


def _desktop(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=("install", "remove"))


_COMMANDS = {
    "info": ("Describe an image or a project.", _info),
    "build": ("Build an image's hierarchy and save it as a project.", _build),
    "classify": ("Complete a class map from examples, and save it as a project.", add_classify),
    "apply": ("Classify other images with a project's classifier.", add_apply),
    "export": ("Write a project's superpixels, selection or classes.", add_export),
    "evaluate": ("Score the superpixels of every level, and a completed map.", _evaluate),
    "desktop": ('Add SPH to the applications menu and to "open with", or remove it.', _desktop),
}
