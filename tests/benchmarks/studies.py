"""How the time grows with a study's number of images, while few files may be open."""

import resource
import subprocess
import sys

import numpy as np
import tifffile
from report import row, table, timed

COUNTS, MOST_OPEN = (500, 2000), 256


def measure(scenes, _options):
    table("Small images", "Images", "Build s", "Table s", "Maps s")
    seconds = []
    for count in COUNTS:
        folder = small_images(scenes.scratch / f"{count}-images", count)
        (out := folder.with_suffix(".out")).mkdir(exist_ok=True)
        commands = (
            ["build", folder, "--study", "-o", out / "p.sph"],
            ["export", out / "p.sph", "--table", out / "t.csv", "--method", "none"],
            ["export", out / "p.sph", "--labels", out / "map.tif"],
        )
        seconds.append([timed(run, each)[0] for each in commands])
        row(count, *seconds[-1])
    row("Ratio", *np.divide(*seconds[::-1]).tolist())


def run(arguments):
    subprocess.run(
        [sys.executable, "-m", "sph_app", *arguments],
        check=True,
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (MOST_OPEN, MOST_OPEN)),
    )


def small_images(folder, count):
    """32 × 32 pixels of four materials in six channels."""
    folder.mkdir(exist_ok=True)
    random = np.random.default_rng(0)
    spectra = random.uniform(100, 900, (4, 6))
    for number in range(count):
        materials = random.integers(4, size=(4, 4)).repeat(8, 0).repeat(8, 1)
        stack = random.normal(spectra[materials], 20).astype("u2").transpose(2, 0, 1)
        tifffile.imwrite(folder / f"{number}.tif", stack, metadata={"axes": "CYX"})
    return folder
