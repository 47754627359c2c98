"""The images that the benchmarks run on."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage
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
    "salinas": "salinas_a/SalinasA_corrected.mat",
    "samson": "samson/Samson.mat",
    "24 fields": "mibi_study",
}
_SYNTHETIC = {"580": (580, 580), "large": (2678, 614)}
_TILES = {"tile": 10980, "tenth of a tile": 3472}


class Scenes:
    def __init__(self, data, scratch):
        self.data, self.scratch = data, scratch
        scratch.mkdir(parents=True, exist_ok=True)

    def release(self):
        """The source tree of the last release, which is the peer."""
        if not (tree := self.scratch / RELEASE).exists():
            tree.mkdir()
            archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
        return tree

    def path(self, name):
        if name in _REAL:
            return self.data / "data" / "scenes" / _REAL[name]
        stem = self.scratch / name.replace(" ", "-")
        if name in _SYNTHETIC:
            return self._made("make_scene.py", stem, stem.with_suffix(".hdr"), _SYNTHETIC[name])
        if name in _TILES:
            path = stem.with_suffix(".tif")
            return self._made("make_tile.py", path, path, [_TILES[name]] * 2)
        if name == "79 fields":
            return stem if stem.exists() else self._turned_fields(stem)
        if not stem.with_suffix(".npy").exists():
            np.save(stem.with_suffix(".npy"), _x_ray_map(int(name.split()[0])))
        return stem.with_suffix(".npy")

    def _made(self, maker, name, path, sizes):
        if not path.exists():
            command = [sys.executable, self.data / "tools" / maker, name, *map(str, sizes)]
            subprocess.run(command, check=True)
        return path

    def _turned_fields(self, folder):
        """The 24 real fields, turned so that none repeats, to the size of the whole study."""
        fields = sorted(self.path("24 fields").iterdir())
        for number in range(79):
            (target := folder / f"field {number + 1}").mkdir(parents=True)
            for file in fields[number % 24].glob("*.tif*"):
                turned = np.rot90(tifffile.imread(file), number // 24)
                tifffile.imwrite(target / file.name, turned, compression="zlib")
        return folder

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

    def project_path(self, name):
        return self.scratch / f"{name.replace(' ', '-')}.sph"

    def project(self, name):
        if not (path := self.project_path(name)).exists():
            command = ["-m", "sph_app", "build", *self.arguments(name), "-o", path]
            subprocess.run([sys.executable, *command], check=True, stdout=subprocess.DEVNULL)
        return path


def _x_ray_map(channels):
    """200 × 200 pixels of five phases, with 300 counts each."""
    rng = np.random.default_rng(0)
    phases = ndimage.gaussian_filter(rng.normal(size=(200, 200, 5)), (6, 6, 0)).argmax(axis=2)
    offsets = np.linspace(0, 1, channels) - rng.uniform(0.05, 0.7, (8, 1))
    spectra = rng.gamma(3, size=(5, 8)) @ np.exp(-((offsets / 0.003) ** 2))
    rates = 200 * spectra / spectra.sum(axis=1, keepdims=True) + 100 / channels
    return np.stack([rng.poisson(rates[row]).astype(np.uint16) for row in phases])
