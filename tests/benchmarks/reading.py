"""`read_image` in a fresh process, with its imports, beside the last release in the same run."""

import os
import subprocess
import sys

import numpy as np
import rasterio
import tifffile
from report import row, table
from scenes import ROOT

CHILD = """
import sys, time
started = time.perf_counter()
import sph_app
sph_app.read_image(sys.argv[1])
print(time.perf_counter() - started)
"""
TURNS = 21


def measure(scenes, _options):
    table("Reading", "File", "Seconds", "To the release's")
    trees = ROOT, scenes.release()
    for tree in trees:  # as installing does
        subprocess.run([sys.executable, "-m", "compileall", "-q", tree / "sph_app"], check=True)
    files = made_files(scenes.scratch / "reading")
    for name, path in (files | {name: scenes.path(name) for name in ("sentinel", "mibi")}).items():
        times = [[seconds(tree, path) for tree in trees] for _ in range(TURNS)]
        own, theirs = np.median(times, axis=0)
        row(name, own, own / theirs)


def seconds(tree, path):
    command, own = [sys.executable, "-c", CHILD, path], os.environ | {"PYTHONPATH": str(tree)}
    return float(subprocess.check_output(command, cwd=tree, env=own))


def made_files(folder):
    folder.mkdir(exist_ok=True)
    values = np.random.default_rng(0).integers(1, 999, (40, 500, 500), np.uint16)
    grid = rasterio.Affine(10, 0, 5e5, 0, -10, 5e6)
    files = {"ENVI": "a.img", "ENVI with statistics": "b.img", "GeoTIFF": "c.tif"}
    for name, file in files.items():
        driver = "GTiff" if name == "GeoTIFF" else "ENVI"
        with rasterio.open(
            folder / file, "w", driver, 500, 500, 40, "EPSG:32633", grid, "uint16"
        ) as f:
            f.write(values)
    (folder / "a.img.aux.xml").unlink(missing_ok=True)
    with rasterio.open(folder / "b.img") as file:
        file.stats()
    planes = {"PositionX": [1.0] * 40, "ExposureTime": [2.0] * 40}
    said = {"axes": "CYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "Plane": planes}
    tifffile.imwrite(folder / "d.ome.tif", values, metadata=said)
    tifffile.imwrite(folder / "e.tif", values, imagej=True, metadata={"axes": "CYX", "unit": "um"})
    files |= {"OME-TIFF": "d.ome.tif", "ImageJ": "e.tif"}
    return {name: folder / file for name, file in files.items()}
