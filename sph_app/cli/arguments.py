"""The command line's grammar."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from sph_app import __version__
from sph_app.engine.settings import DESCRIPTIONS, PRESETS
from sph_app.io.reading.samples import SAMPLES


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
    if "sample" in options and options.paths and options.sample:
        parser.error("give a path or --sample, not both")
    if "sample" in options and command != "window" and not (options.paths or options.sample):
        parser.error("give a path or --sample")
    return options


def _numbers(names: str) -> Callable[[str], tuple[int, ...]]:
    def convert(text: str) -> tuple[int, ...]:
        parts = [part.strip() for part in text.split(",")]
        if len(parts) != len(names.split(",")) or not all(map(str.isdecimal, parts)):
            raise argparse.ArgumentTypeError(f"expected whole numbers {names}, not {text!r}")
        return tuple(map(int, parts))

    return convert


def _plane(text: str) -> int | str:
    if text != "max" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a number or max, not {text!r}")
    return text if text == "max" else int(text)


def _input(parser: argparse.ArgumentParser, what: str, names: bool = True) -> None:
    parser.add_argument("paths", nargs="*", type=Path, metavar="PATH", help=what)
    parser.add_argument("--sample", choices=SAMPLES, help="a built-in image in place of PATH")
    add = parser.add_argument_group("reading").add_argument
    add("--series", type=int, metavar="N", help="which image of the file, from 0")
    add("--plane", type=_plane, metavar="N|max", help="a Z or T plane, or their maximum")
    add("--resolution", type=int, default=0, metavar="N", help="the pyramid level; 0 is full")
    add("--bin", dest="binning", type=int, default=1, metavar="N", help="average N × N pixels")
    add("--crop", type=_numbers("X,Y,W,H"), metavar="X,Y,W,H", help="in full-resolution pixels")
    if names:
        add("--channel-names", type=Path, metavar="CSV", help="a list or panel of channel names")


def _analysis(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("analysis").add_argument
    add("--preset", choices=PRESETS, default="auto", help="the other flags override it")
    add("--channels", metavar="LIST", help="names, or numbers from 1, such as 1-50,CD45")
    add("--region", type=Path, metavar="MASK", help="analyse only the pixels of this mask")
    add("--background", type=_numbers("X,Y"), metavar="X,Y", help="leave out pixels like this one")
    for name, about in DESCRIPTIONS.items():
        flag, metavar = f"--{name.replace('_', '-')}", None if about.choices else "N"
        add(flag, type=about.kind, choices=about.choices or None, metavar=metavar, help=about.help)


def _window(parser: argparse.ArgumentParser) -> None:
    _input(parser, "an image, a folder of channels, or a .sph project", names=False)
    parser.add_argument("--version", action="version", version=f"SPH {__version__}")


def _info(parser: argparse.ArgumentParser) -> None:
    _input(parser, "an image, a folder of channels, or a .sph project")
    parser.add_argument("--json", action="store_true", help="print JSON")


def _build(parser: argparse.ArgumentParser) -> None:
    _input(parser, "an image or a folder of channels")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT.sph")
    _analysis(parser)


def _export(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("project", type=Path, metavar="PROJECT.sph")
    formats = "the extension picks the format: .tif, .png, .npy, .hdr or .geojson"
    add = parser.add_argument_group("what to write", formats).add_argument
    add("--labels", type=Path, metavar="FILE", help="the superpixels' ids")
    add("--table", type=Path, metavar="CSV", help="a row for each superpixel")
    add("--mask", type=Path, metavar="FILE", help="the selection")
    add("--classes", type=Path, metavar="FILE", help="the classes")
    add("--class-table", type=Path, metavar="CSV", help="the classes' areas and mean spectra")
    add = parser.add_argument_group("which superpixels").add_argument
    add("--level", type=int, metavar="L", help="by default the one that the window shows")
    add("--select", type=Path, metavar="MASK", help="a mask in place of the saved selection")
    add("--ids", metavar="LIST", help="or select superpixels of the level, such as 0-9,14")
    add("--refine", action="store_true", help="take the selection's children, one level down")
    add("--gamma", type=float, default=1.0, help="widen the refinement; 1 is exact")
    add("--context", action="store_true", help="keep the rest of the level in the refinement")
    add = parser.add_argument_group("the table's embedding, if none is saved").add_argument
    add("--method", choices=("tsne", "umap", "none"), default="tsne")
    add("--init", choices=("pca", "random"))
    add("--iterations", type=int, metavar="N")


def _evaluate(parser: argparse.ArgumentParser) -> None:
    _input(parser, "an image, a folder of channels, or a .sph project")
    parser.add_argument("--truth", type=Path, metavar="LABELS", help="a ground-truth class map")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="the curves, as .png or .svg")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--no-baselines", action="store_true", help="skip Felzenszwalb and SLIC")
    _analysis(parser)


def _desktop(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=("install", "remove"))


_COMMANDS = {
    "info": ("Describe an image or a project.", _info),
    "build": ("Build an image's hierarchy and save it as a project.", _build),
    "export": ("Write a project's superpixels, selection or classes.", _export),
    "evaluate": ("Score the superpixels of every level.", _evaluate),
    "desktop": ('Add SPH to the applications menu and to "open with", or remove it.', _desktop),
}
