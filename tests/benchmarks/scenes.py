"""The images that the benchmarks run on."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from generators import write_scene, write_stand_in, write_tile, x_ray_map
from scipy.io import loadmat

import sph_app as sph
from sph_app.cli.arguments import parse
from sph_app.cli.inputs import image_from
from sph_app.engine.progress import Progress
from sph_app.io.reading.masks import read_labels
from sph_app.io.reading.samples import load_sample, sample_truth

ROOT, RELEASE = Path(__file__).parents[2], "446885d"
_REAL = {
    "sentinel": "sentinel2_aquileia",
    "mibi": "mibi_breast",
    "24 fields": "mibi_study",
}
# Where a real scene is missing: a sample that comes with SPH, the shape, and how many images.
_STAND_INS = {
    "sentinel": ("pines", (689, 1200, 12), 1),
    "mibi": ("tissue", (1024, 1024, 41), 1),
    "24 fields": ("tissue", (1024, 1024, 41), 24),
}
_LABELLED = {
    "salinas": "salinas_a/SalinasA_corrected.mat",
    "samson": "samson/Samson.mat",
    "nc": "landsat_nc",
    "patchwork": "landsat_nc",
    "pancreas": "pancreas_imc",
    "spleen": "spleen_imc",
    "chiapas": "landsat_chiapas",
}
_SYNTHETIC = {"580": (580, 580), "large": (2678, 614)}
_TILES = {"tile": 10980, "tenth of a tile": 3472}


class Scenes:
    def __init__(self, data, scratch):
        self.data, self.scratch = data, scratch
        scratch.mkdir(parents=True, exist_ok=True)
        if missing := [name for name, path in _REAL.items() if not (data / path).exists()]:
            print(f"Not in {data}, so synthetic scenes stand in: {', '.join(missing)}")

    def release(self):
        """The source tree of the last release, which is the peer."""
        if not (tree := self.scratch / RELEASE).exists():
            tree.mkdir()
            archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
            (tree / "sph_app" / "resources").symlink_to(tree / "resources")
        return tree

    def available(self, names):
        """Says which are left out."""
        for name in names:
            if name in _LABELLED and not (self.data / _LABELLED[name]).exists():
                print(f"| {name} | not in {self.data} |")
            else:
                yield name

    def path(self, name):
        if name in _LABELLED or (name in _REAL and (self.data / _REAL[name]).exists()):
            return self.data / (_REAL | _LABELLED)[name]
        path = self.scratch / name.replace(" ", "-")
        if name in _SYNTHETIC:
            path, make = path.with_suffix(".hdr"), partial(write_scene, path, *_SYNTHETIC[name])
        elif name in _TILES:
            path, side = path.with_suffix(".tif"), _TILES[name]
            make = lambda: write_tile(path, self.mirrored_bands(), side, side)  # noqa: E731
        elif name in _REAL:
            make = partial(write_stand_in, path, *_STAND_INS[name])
        elif name == "79 fields":
            make = partial(self._turned_fields, path)
        else:
            path = path.with_suffix(".npy")
            make = lambda: np.save(path, x_ray_map(int(name.split()[0])))  # noqa: E731
        if not path.exists():
            make()
        return path

    def mirrored_bands(self):
        """What the tiles are made of: the inside of Sentinel-2."""
        files = sorted(self.path("sentinel").glob("*.tiff"))
        return np.stack([tifffile.imread(file) for file in files])[:, 40:-40, 60:-60]

    def _turned_fields(self, folder):
        """The 24 real fields, turned so that none repeats, to the size of the whole study."""
        fields = sorted(self.path("24 fields").iterdir())
        for number in range(79):
            (target := folder / f"field {number + 1}").mkdir(parents=True)
            for file in fields[number % 24].glob("*.tif*"):
                turned = np.rot90(tifffile.imread(file), number // 24)
                tifffile.imwrite(target / file.name, turned, compression="zlib")

    def arguments(self, name):
        return [self.path(name), *["--study"] * name.endswith("fields")]

    def opened(self, name):
        """As the command line opens it."""
        return image_from(parse(["info", *map(str, self.arguments(name))]), Progress())

    def image(self, name):
        if name == "samson":
            return loadmat(self.path(name))["Y"].T.reshape(95, 95, -1, order="F")
        return load_sample(name) if name in ("pines", "tissue") else sph.read_image(self.path(name))

    def truth(self, name):
        if name in ("pines", "tissue"):
            return sample_truth(name)
        if name == "samson":
            return loadmat(self.path(name))["S_GT"].reshape(95, 95, 3).argmax(axis=2)
        if name == "salinas":
            return read_labels(self.path(name).with_name("SalinasA_gt.mat"), self.image(name))
        return np.load(self.scratch / f"{name}_truth.npy") if name in _SYNTHETIC else None

    def project_path(self, name, tree=ROOT):
        return self.scratch / f"{name.replace(' ', '-')}{f'-{RELEASE}' * (tree != ROOT)}.sph"

    def project(self, name, tree=ROOT):
        if not (path := self.project_path(name, tree)).exists():
            command = ["-m", "sph_app", "build", *self.arguments(name), "-o", path]
            subprocess.run(
                [sys.executable, *command], check=True, stdout=subprocess.DEVNULL, cwd=tree
            )
        return path
