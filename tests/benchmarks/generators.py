"""Scenes of any size."""

from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import rasterio
import tifffile
from rasterio.windows import Window
from scipy import ndimage

from sph_app.io.reading.samples import load_sample

BLOCK = 512
TILE, BANDS, SIGNAL = 145, 200, 10


def mirrored(positions, size):
    folded = positions % (2 * size)
    return np.minimum(folded, 2 * size - 1 - folded)


def write_tile(out, bands, height, width):
    """A tiled GeoTIFF of (band, y, x), mirrored in both directions so that it has no seams.

    A slow drift and fresh noise keep pixels from repeating.
    """
    random = np.random.default_rng(0)
    phases = random.uniform(0, 6.3, (2, len(bands), 1, 1))
    grid = rasterio.Affine(10, 0, 300000, 0, -10, 5100000)
    layout = {"tiled": True, "blockxsize": BLOCK, "blockysize": BLOCK, "BIGTIFF": "IF_SAFER"}
    with rasterio.open(
        out, "w", "GTiff", width, height, len(bands), "EPSG:32633", grid, "uint16", **layout
    ) as file:
        for top in range(0, height, BLOCK):
            for left in range(0, width, BLOCK):
                y, x = np.ogrid[top : min(top + BLOCK, height), left : min(left + BLOCK, width)]
                block = bands[:, mirrored(y, bands.shape[1]), mirrored(x, bands.shape[2])].astype(
                    "f4"
                )
                block *= (
                    1 + 0.05 * np.sin(y / 900 + phases[0]) + 0.05 * np.sin(x / 1300 + phases[1])
                )
                block += 40 * random.standard_normal(block.shape, "f4")
                file.write(
                    block.clip(1, 65535).astype("u2"), window=Window(left, top, x.size, y.size)
                )


def write_scene(out, height, width, seed=0):
    """OUT.hdr, OUT.bil and OUT_truth.npy, tiled from Indian Pines' ten main components.

    Each tile is turned, rescaled and shifted at random and gets fresh noise.
    """
    folder = Path(str(distribution("tensorly").locate_file("tensorly/datasets/data")))
    pixels = np.load(folder / "Indian_pines_corrected.npy").astype("f4").reshape(-1, BANDS)
    classes = np.load(folder / "Indian_pines_gt.npy")

    mean = pixels.mean(0)
    variances, axes = np.linalg.eigh(np.cov(pixels.T))
    spread = np.sqrt(np.maximum(variances[::-1], 0)).astype("f4")
    axes = axes[:, ::-1].astype("f4")
    scores = ((pixels - mean) @ axes[:, :SIGNAL]).reshape(TILE, TILE, SIGNAL)
    noise = np.minimum(spread, spread[SIGNAL])

    rng = np.random.default_rng(seed)
    cube = np.memmap(f"{out}.bil", "<i2", "w+", shape=(height, BANDS, width))
    truth = np.empty((height, width), "u1")
    for y in range(0, height, TILE):
        for x in range(0, width, TILE):
            turns = rng.integers(4)
            signal = np.rot90(scores, turns)[: height - y, : width - x]
            tile = rng.standard_normal((*signal.shape[:2], BANDS), "f4") * noise
            gain, shift = rng.normal(1, 0.08, SIGNAL), rng.normal(0, 0.15, SIGNAL)
            tile[..., :SIGNAL] += signal * gain + shift * spread[:SIGNAL]
            cube[y : y + TILE, :, x : x + TILE] = np.rint(tile @ axes.T + mean).transpose(0, 2, 1)
            truth[y : y + TILE, x : x + TILE] = np.rot90(classes, turns)[: height - y, : width - x]
    cube.flush()
    np.save(f"{out}_truth.npy", truth)
    Path(f"{out}.hdr").write_text(
        f"ENVI\nsamples = {width}\nlines = {height}\nbands = {BANDS}\nheader offset = 0\n"
        "file type = ENVI Standard\ndata type = 2\ninterleave = bil\nbyte order = 0\n"
    )


def write_stand_in(folder, sample, shape, count):
    """A TIFF for each channel, of a sample mirrored to that shape; a folder for each of several."""
    cube, random = np.asarray(load_sample(sample).data), np.random.default_rng(0)
    channels = np.linspace(0, cube.shape[2] - 1, shape[2]).astype(int)
    for number in range(count):
        (own := folder / f"field {number + 1}" if count > 1 else folder).mkdir(parents=True)
        y, x = (mirrored(np.arange(shape[a]) + 37 * number, cube.shape[a]) for a in (0, 1))
        for at, channel in enumerate(channels):
            values = random.poisson(cube[y][:, x, channel].clip(0)).astype("u2")
            tifffile.imwrite(own / f"channel {at + 1:02}.tiff", values, compression="zlib")


def x_ray_map(channels):
    """200 × 200 pixels of five phases, with 300 counts each."""
    rng = np.random.default_rng(0)
    phases = ndimage.gaussian_filter(rng.normal(size=(200, 200, 5)), (6, 6, 0)).argmax(axis=2)
    offsets = np.linspace(0, 1, channels) - rng.uniform(0.05, 0.7, (8, 1))
    spectra = rng.gamma(3, size=(5, 8)) @ np.exp(-((offsets / 0.003) ** 2))
    rates = 200 * spectra / spectra.sum(axis=1, keepdims=True) + 100 / channels
    return np.stack([rng.poisson(rates[row]).astype(np.uint16) for row in phases])
