"""The flags that say what to read."""

import argparse
from collections.abc import Callable
from pathlib import Path

from sph_app.io.reading.samples import SAMPLES


def whole_numbers(names: str) -> Callable[[str], tuple[int, ...]]:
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


def add_reading(parser: argparse.ArgumentParser, what: str, names: bool = True) -> None:
    parser.add_argument("paths", nargs="*", type=Path, metavar="PATH", help=what)
    parser.add_argument("--sample", choices=SAMPLES, help="a built-in image in place of PATH")
    add = parser.add_argument_group("reading").add_argument
    add("--study", action="store_true", help="take all the images, side by side, as one study")
    add("--series", type=int, metavar="N", help="which image of the file, from 0")
    add("--plane", type=_plane, metavar="N|max", help="a Z or T plane, or their maximum")
    add("--resolution", type=int, default=0, metavar="N", help="the pyramid level; 0 is full")
    add("--bin", dest="binning", type=int, default=1, metavar="N", help="average N × N pixels")
    add(
        "--crop", type=whole_numbers("X,Y,W,H"), metavar="X,Y,W,H", help="in full-resolution pixels"
    )
    add("--white", metavar="FILE", help="a white reference, to read a capture as reflectance")
    add("--dark", metavar="FILE", help="the dark reference that goes with it")
    add("--raw", action="store_true", help="keep the counts of a capture that has references")
    if names:
        add("--channel-names", type=Path, metavar="CSV", help="a list or panel of channel names")
