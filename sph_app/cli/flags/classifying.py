"""The flags of ``sph classify`` and ``sph apply``."""

import argparse
from pathlib import Path

from sph_app.cli.flags.analysis import add_analysis
from sph_app.cli.flags.reading import _plane, add_reading


def add_classify(parser: argparse.ArgumentParser) -> None:
    add_reading(parser, "an image, a folder of channels, or a .sph project")
    given = parser.add_mutually_exclusive_group()
    given.add_argument(
        "--examples",
        type=Path,
        metavar="LABELS",
        help="a label image, polygons or points; by default the classes drawn in the project",
    )
    text = "type the objects from these examples: a table of image,id,type, or outlines"
    given.add_argument("--types", type=Path, metavar="CSV", help=text)
    add_class_column(parser)
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT.sph")
    _add_finish(parser)
    add_analysis(parser, objects=True)


def add_apply(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("project", type=Path, metavar="PROJECT", help="a .sph project with a completed map")
    add("images", type=Path, nargs="+", metavar="PATH", help="images, or folders of them")
    add("-o", "--output", type=Path, required=True, metavar="FOLDER")
    add("--codes", action="store_true", help="the maps hold the classes' own codes")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster, such as tcp://node1:8786")
    add(
        "--match-images",
        action=argparse.BooleanOptionalAction,
        help="give each image the brightness that was learnt; by default as the project was built",
    )
    _add_finish(parser)
    add = parser.add_argument_group("reading").add_argument
    add("--series", type=int, metavar="N", help="which image of each file, from 0; by default all")
    add("--plane", type=_plane, metavar="N|max", help="a Z or T plane, or their maximum")
    add("--resolution", type=int, metavar="N", help="the pyramid level; by default the project's")
    add("--bin", dest="binning", type=int, metavar="N", help="by default as in the project")
    add("--channel-names", type=Path, metavar="CSV", help="a list or panel of channel names")


def add_class_column(parser: argparse.ArgumentParser) -> None:
    text = "the attribute of the shapes, or the column, that has the class"
    parser.add_argument("--class-column", metavar="NAME", help=text)


def _add_finish(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--threshold",
        type=_share,
        metavar="0..1",
        help="leave what has less confidence unclassified; by default the project's, or 0",
    )
    text = "smaller patches join the class around them; by default the project's, or none"
    parser.add_argument("--min-patch", type=int, metavar="PIXELS", help=text)
    text = "classify what Sentinel-2's SCL or Landsat's QA_PIXEL marks as cloud or shadow too"
    parser.add_argument("--keep-clouds", action="store_true", help=text)


def _share(text: str) -> float:
    try:
        if 0 <= float(text) <= 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a number from 0 to 1, not {text!r}")
