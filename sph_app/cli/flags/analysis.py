"""The flags that say how to build a hierarchy."""

import argparse
from pathlib import Path

from sph_app.cli.flags.reading import whole_numbers
from sph_app.engine.settings import DESCRIPTIONS, PRESETS

AUTOMATIC = -1.0


def add_analysis(parser: argparse.ArgumentParser, objects: bool = False) -> None:
    add = parser.add_argument_group("analysis").add_argument
    if objects:
        text = "a mask or outlines of cells or other objects; for a study, a folder of them"
        add("--objects", type=Path, metavar="MASK", help=text)
    add("--preset", choices=PRESETS, default="auto", help="the other flags override it")
    add(
        "--channels",
        metavar="LIST",
        help="names, or numbers from 1, such as 1-50,CD45; "
        "name:23 or number:23 where a name is a number",
    )
    add("--region", type=Path, metavar="MASK", help="analyse only the pixels of this mask")
    add(
        "--background",
        type=whole_numbers("X,Y"),
        metavar="X,Y",
        help="leave out pixels like this one",
    )
    add(
        "--skip-empty", nargs="?", const=AUTOMATIC, type=float, metavar="THRESHOLD",
        help="leave out glass or other empty background; a threshold from 0 to 1 is optional",
    )  # fmt: skip
    add("--match-images", action="store_true", help="give a study's images the same brightness")
    for name, about in DESCRIPTIONS.items():
        flag, metavar = f"--{name.replace('_', '-')}", None if about.choices else "N"
        add(flag, type=about.kind, choices=about.choices or None, metavar=metavar, help=about.help)
