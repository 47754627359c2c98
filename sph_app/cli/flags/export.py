"""The flags of ``sph export``."""

import argparse
from pathlib import Path

from sph_app.cli.flags.classifying import add_class_column


def add_export(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("project", type=Path, metavar="PROJECT.sph")
    formats = "the extension picks the format: .tif, .gpkg, .png, .npy, .hdr or .geojson"
    add = parser.add_argument_group("what to write", formats).add_argument
    add("--labels", type=Path, metavar="FILE", help="the superpixels' ids")
    add("--table", type=Path, metavar="CSV", help="a row for each superpixel")
    add("--mask", type=Path, metavar="FILE", help="the selection")
    add("--classes", type=Path, metavar="FILE", help="the classes")
    add(
        "--codes", action="store_true", help="the classes' own codes as values, in place of 1, 2, 3"
    )
    add("--confidence", type=Path, metavar="FILE", help="of a completed map, from 0 to 1")
    add("--class-table", type=Path, metavar="CSV", help="the classes' areas and mean spectra")
    add("--object-table", type=Path, metavar="CSV", help="a row for each object; or as .h5ad")
    add("--type-table", type=Path, metavar="CSV", help="each image's objects, counted by type")
    add("--heatmap", type=Path, metavar="FILE", help="classes by channels: .png, .svg or .csv")
    add("--physical", action="store_true", help="apply the image's scale and offset to the means")
    add("--mended", action="store_true", help="the objects' means without hot pixels")
    add = parser.add_argument_group("spectral libraries").add_argument
    add("--matches", type=Path, metavar="CSV", help="each class's best matches; angles in radians")
    add(
        "--library",
        type=Path,
        action="append",
        metavar="FILE",
        help="an ENVI library or a table of spectra, or land-cover; by default the project's",
    )
    add("--wavelengths", metavar="FROM-TO", help="match only on these, in nm: 400-1780,2020-2450")
    add("--class-library", type=Path, metavar="SLI", help="the classes' means as an ENVI library")
    add = parser.add_argument_group("checking the map").add_argument
    add("--check-points", type=Path, metavar="FILE", help="random points to judge: .gpkg or .csv")
    add("--point-count", type=int, metavar="N", help="by default 40 for each class, 200 to 600")
    add("--report", type=Path, metavar="HTML", help="map, legend, areas, accuracy and method")
    add("--truth", type=Path, metavar="FILE", help="the report's judged points, or another truth")
    add_class_column(parser)
    add = parser.add_argument_group("which superpixels").add_argument
    add("--groups", action="store_true", help="groups of like pixels in place of superpixels")
    add("--level", type=int, metavar="L", help="by default the one that the window shows")
    add(
        "--select",
        type=Path,
        metavar="MASK",
        help="a mask or polygons in place of the saved selection; a folder of them for a study",
    )
    add("--ids", metavar="LIST", help="or select superpixels of the level, such as 0-9,14")
    add("--refine", action="store_true", help="take the selection's children, one level down")
    add("--gamma", type=float, default=1.0, help="widen the refinement; 1 is exact")
    add("--context", action="store_true", help="keep the rest of the level in the refinement")
    add = parser.add_argument_group("the table's embedding, if none is saved").add_argument
    add("--method", choices=("tsne", "umap", "none"), default="tsne")
    add("--init", choices=("pca", "random"))
    add("--iterations", type=int, metavar="N")
