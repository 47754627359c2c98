"""A study holds no file open, whatever its images are stored as."""

import csv
import subprocess
import sys

import numpy as np
import tifffile

# With no memory to spend, every member stays in its file, as most of a large study's do.
PROGRAM = """
import sys
from glob import glob
from sph_app.cli import main
from sph_app.io.reading import pixels
from sph_app.io.studies import reading

reading.MOST_HELD = pixels.SMALLEST_MAPPED = 1
if sys.platform != "win32":  # which has no such limit to lower
    import resource
    resource.setrlimit(resource.RLIMIT_NOFILE, (48, 48))
assert main(["build", *glob("in/*.[hnt]??"), "--study", "-o", "p.sph"]) == 0
assert main("export p.sph --table t.csv --method none --labels map.tif".split()) == 0
"""


def test_more_images_than_files_may_be_open(write_envi, tmp_path):
    cubes = np.random.default_rng(0).integers(1, 200, (200, 8, 9, 3)).astype("u2")
    (folder := tmp_path / "in").mkdir()
    for at, cube in enumerate(cubes):
        if at % 4 == 0:
            np.save(folder / f"i{at}.npy", cube)
        elif at % 4 == 1:
            write_envi(cube, names=(f"in/i{at}.hdr", f"in/i{at}.img"))
        else:
            options = {"photometric": "minisblack", "compression": "zlib" if at % 4 == 2 else None}
            stack = cube.transpose(2, 0, 1)
            tifffile.imwrite(folder / f"i{at}.tif", stack, metadata={"axes": "CYX"}, **options)
    subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, check=True, capture_output=True)
    totals = np.zeros(len(cubes))
    for row in csv.DictReader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines()):
        totals[int(row["image"][1:])] += int(row["size"]) * float(row["Channel 2"])
    np.testing.assert_allclose(totals, cubes[..., 1].sum(axis=(1, 2)), 1e-5)
    assert len([*tmp_path.glob("map_*.tif")]) == len(cubes)
