"""Open SPH's exports in real QGIS, without a display, and check what it draws and lists.

Run it with the project's Python. It writes the exports, and then runs itself with the Python that
has QGIS's bindings: the first argument, or /usr/bin/python3.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

CLASSES = [("Grès <fin> & marne", (200, 30, 10)), ("花崗岩", (0, 99, 255))]
MAP = [[1, 1, 0, 2], [0, 2, 0, 2], [1, 0, 0, 0]]  # the last pixel has no data
WEST, NORTH, SIDE, EPSG = 400_000, 300_000, 30, 27700
PLACES = [(row, column) for row in range(3) for column in range(4)]
ZOOM = 20


def write_exports(folder: Path) -> None:
    import numpy as np
    import rasterio

    from sph_app import read_image
    from sph_app.io.export.maps import export_classes, export_labels, export_mask

    values, grid = np.array(MAP), rasterio.Affine(SIDE, 0, WEST, 0, -SIDE, NORTH)
    pixels = np.arange(12, dtype=np.float32).reshape(3, 4)
    pixels[-1, -1] = np.nan
    with rasterio.open(
        folder / "x.tif", "w", "GTiff", 4, 3, 1, f"EPSG:{EPSG}", grid, "float32"
    ) as file:
        file.write(pixels, 1)
    image = read_image(folder / "x.tif")
    # An earlier export of that name, with overviews as QGIS builds them.
    export_classes(folder / "classes.tif", values * 0 + 1, [("Earlier", (0, 0, 0))], image)
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open(folder / "classes.tif", "r+") as file:
        file.build_overviews([2])
    for suffix in (".tif", ".img", ".gpkg"):
        export_classes(folder / f"classes{suffix}", values, CLASSES, image)
        export_mask(folder / f"mask{suffix}", values == 1, image)
        export_labels(folder / f"labels{suffix}", values - 1, image)


def check_exports(folder: Path) -> int:
    from qgis import core
    from qgis.PyQt.QtCore import QSize, Qt

    application = core.QgsApplication([], False)
    application.initQgis()
    extent = core.QgsRectangle(WEST, NORTH - 3 * SIDE, WEST + 4 * SIDE, NORTH)
    failures = []

    def expect(what: str, found: object, wanted: object) -> None:
        print(f"ok      {what}" if found == wanted else f"FAILED  {what}: {found}, not {wanted}")
        failures.extend([what] * (found != wanted))

    def load(name: str) -> Any:
        kind = core.QgsVectorLayer if name.endswith(".gpkg") else core.QgsRasterLayer
        layer = kind(str(folder / name), name)
        expect(f"{name} has the image's CRS", layer.crs().authid(), f"EPSG:{EPSG}")
        return layer

    def drawn(layer: Any) -> list[tuple[int, ...] | None]:
        """The colour at the centre of each pixel of the image, or None where nothing is drawn."""
        settings = core.QgsMapSettings()
        settings.setLayers([layer])
        settings.setDestinationCrs(core.QgsCoordinateReferenceSystem(f"EPSG:{EPSG}"))
        settings.setBackgroundColor(Qt.transparent)
        settings.setOutputSize(QSize(4 * ZOOM, 3 * ZOOM))
        settings.setExtent(extent)
        job = core.QgsMapRendererSequentialJob(settings)
        job.start()
        job.waitForFinished()
        picture, half = job.renderedImage(), ZOOM // 2
        colors = [picture.pixelColor(ZOOM * x + half, ZOOM * y + half) for y, x in PLACES]
        return [color.getRgb()[:3] if color.alpha() else None for color in colors]

    values, names = [MAP[y][x] for y, x in PLACES], [name for name, _ in CLASSES]
    colors = [CLASSES[value - 1][1] if value else None for value in values]
    for name in ("classes.tif", "classes.img"):
        layer = load(name)
        legend = [entry.label for entry in layer.renderer().classes()]
        expect(f"{name} lists the classes", legend, ["Unclassified", *names])
        blank = None if name.endswith(".tif") else (0, 0, 0)
        expect(f"{name} is drawn in place", drawn(layer), [color or blank for color in colors])
        expect(f"{name} has no stale overviews", layer.dataProvider().hasPyramids(), False)
    layer = load("classes.gpkg")
    legend = [item.label() for item in layer.renderer().legendSymbolItems()]
    expect("classes.gpkg lists the classes", legend, names)
    expect("classes.gpkg is drawn in place", drawn(layer), colors)
    pieces = sorted((f["name"], f["area_m2"], f.geometry().area()) for f in layer.getFeatures())
    areas = sorted((name, size * SIDE**2, size * SIDE**2) for name in names for size in (1, 2))
    expect("classes.gpkg has each piece with its name and area", pieces, areas)

    shown = [(255, 255, 255) if value == 1 else (0, 0, 0) for value in values[:-1]]
    expect("mask.tif leaves no data transparent", drawn(load("mask.tif")), [*shown, None])
    covered = [color is not None for color in drawn(load("mask.gpkg"))]
    expect("mask.gpkg covers the selection", covered, [value == 1 for value in values])
    for name in ("labels.tif", "labels.img"):
        layer = load(name)
        centres = [(WEST + (x + 0.5) * SIDE, NORTH - (y + 0.5) * SIDE) for y, x in PLACES]
        samples = [layer.dataProvider().sample(core.QgsPointXY(*xy), 1) for xy in centres]
        expect(f"{name} has the ids", [v + 1 if ok else 0 for v, ok in samples], values)
    layer = load("labels.gpkg")
    expect("labels.gpkg has the ids", sorted(f["id"] for f in layer.getFeatures()), [0, 0, 1, 1])
    print(f"QGIS {core.Qgis.version()}: {len(failures)} failed", flush=True)
    return 1 if failures else 0


def main(arguments: list[str]) -> int:
    if arguments[:1] == ["--in-qgis"]:
        return check_exports(Path(arguments[1]))
    with tempfile.TemporaryDirectory() as folder:
        # Taken first, since rasterio may point the environment at its own GDAL and PROJ data.
        environment = os.environ | {"QT_QPA_PLATFORM": "offscreen", "XDG_RUNTIME_DIR": folder}
        environment["QGIS_CUSTOM_CONFIG_PATH"] = folder
        write_exports(Path(folder))
        python = arguments[0] if arguments else "/usr/bin/python3"
        return subprocess.run([python, __file__, "--in-qgis", folder], env=environment).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
