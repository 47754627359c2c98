"""The images that the benchmarks run on."""

import subprocess
import sys

import numpy as np

import sph_app as sph
from sph_app.io.reading.masks import read_labels
from sph_app.io.reading.samples import load_sample, sample_truth

_REAL = {
    "sentinel": "sentinel2_aquileia",
    "mibi": "mibi_breast",
    "salinas": "salinas_a/SalinasA_corrected.mat",
}
_SYNTHETIC = {"tenth": (405, 406), "580": (580, 580), "large": (2678, 614), "cycif": (2000, 1500)}


class Scenes:
    def __init__(self, data, scratch):
        self.data, self.scratch = data, scratch
        scratch.mkdir(parents=True, exist_ok=True)

    def path(self, name):
        if name in _REAL:
            return self.data / "data" / "scenes" / _REAL[name]
        stem = self.scratch / name
        if not stem.with_suffix(".hdr").exists():
            maker = self.data / "tools" / "make_scene.py"
            subprocess.run([sys.executable, maker, stem, *map(str, _SYNTHETIC[name])], check=True)
        if name != "cycif":
            return stem.with_suffix(".hdr")
        if not stem.with_suffix(".npy").exists():
            bands = np.linspace(0, 199, 27).astype(int)
            cube = sph.read_image(stem.with_suffix(".hdr")).data[:, :, bands]
            np.save(stem.with_suffix(".npy"), np.ascontiguousarray(cube))
        return stem.with_suffix(".npy")

    def image(self, name):
        return load_sample(name) if name in ("pines", "tissue") else sph.read_image(self.path(name))

    def truth(self, name):
        if name in ("pines", "tissue"):
            return sample_truth(name)
        if name == "salinas":
            return read_labels(self.path(name).with_name("SalinasA_gt.mat"), self.image(name))
        return np.load(self.scratch / f"{name}_truth.npy") if name in _SYNTHETIC else None

    def project(self, name, preset="paper"):
        path = self.scratch / f"{name}-{preset}.sph"
        if not path.exists():
            command = ["-m", "sph_app", "build", self.path(name), "--preset", preset, "-o", path]
            subprocess.run([sys.executable, *command], check=True, stdout=subprocess.DEVNULL)
        return path
