"""Matching beside numpy's one product, and likeness beside reading the tile."""

import timeit
from dataclasses import replace
from functools import partial

import numpy as np
import rasterio
from report import row, table, timed

import sph_app as sph
from sph_app.engine.progress import Progress
from sph_app.engine.spectra.comparison import Comparison
from sph_app.engine.spectra.likeness import Likeness
from sph_app.image import Channel, Image
from sph_app.image.library import Library
from sph_app.io.libraries.reading import read_libraries

SENTINEL = [443, 490, 560, 665, 705, 740, 783, 842, 865, 945, 1610, 2190]


def measure(scenes, _options):
    matching()
    likeness(scenes)


def best_of(function, number=20):
    return min(timeit.repeat(function, number=number, repeat=7)) / number


def matching():
    table("10,000 spectra of 2,151 values, on 200 bands", "Step", "ms", "To numpy's product")
    rng, fine = np.random.default_rng(0), np.arange(350.0, 2501)
    values, mean = rng.random((10_000, len(fine))), rng.random(200)
    bands = tuple(Channel(wavelength=each, width=10) for each in np.linspace(400, 2450, 200))
    image, names = Image.of(np.ones((1, 1, 200)), channels=bands), tuple(map(str, range(10_000)))
    matrix, resampled = rng.random((len(fine), 200)), rng.random((10_000, 200))
    for kind in ("complete", "with gaps"):
        library = Library("", names, tuple(Channel(wavelength=each) for each in fine), values)
        own = Comparison([library], image)
        for step, ours, theirs, number in (
            ("Resampling", partial(Comparison, [library], image), lambda: values @ matrix, 1),
            ("Matching", partial(own.best, mean, 10), lambda: resampled @ mean, 20),
        ):
            seconds = best_of(ours, number)
            row(f"{step}, {kind}", 1000 * seconds, seconds / best_of(theirs, number))
        values[::2, 1000:1100] = values[::3, 1450:1600] = np.nan


def likeness(scenes):
    table("Likeness and a threshold on the tile", "Seconds", "To SPH's reading", "To GDAL's")
    project = sph.load_project(scenes.project("tile"))
    image = project.hierarchy.analysed(project.lazy_image(Progress()))
    channels = (replace(c, wavelength=at) for c, at in zip(image.channels, SENTINEL, strict=False))
    image = replace(image, channels=tuple(channels))
    own = Comparison(read_libraries(["land-cover"]), image)

    def find():
        found = Likeness.of(own, own.names.index("Soil"), project.hierarchy.grains, Progress())
        return found.within(0.15, Progress())

    def read():
        for top in range(0, image.shape[0], 512):
            image.read(np.s_[top : top + 512, :])

    def read_with_gdal():
        with rasterio.open(scenes.path("tile")) as file:
            for _, window in file.block_windows():
                file.read(window=window)

    turns = [[timed(each)[0] for each in (find, read, read_with_gdal)] for _ in range(3)]
    ours, *peers = np.median(turns, axis=0)
    row(ours, *(ours / each for each in peers))
