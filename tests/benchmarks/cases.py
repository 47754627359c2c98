"""Small scenes with one fault each. Each gives a cube, and its truth with 0 for unknown."""

import numpy as np
from scipy import ndimage

_SIDE = 60


def undeclared_slanted_fill():
    """Zeros around a slanted swath."""
    cube, truth = _fields()
    y, x = np.mgrid[:_SIDE, :_SIDE] / _SIDE - 0.5
    swath = (abs(x + 0.25 * y) < 0.38) & (abs(y - 0.25 * x) < 0.38)
    return (cube * 10000).astype("u2") * swath[..., None], truth * swath


def undeclared_lowest_float():
    """A masked cloud of 1% of the pixels."""
    cube, truth = _fields()
    cube[25:31, 25:31], truth[25:31, 25:31] = np.finfo("f4").min, 0
    return cube, truth


def cloudy_time_series():
    """24 dates, each a tenth under cloud somewhere else."""
    (cube, truth), random = _fields(24), np.random.default_rng(3)
    for date in range(24):
        cube[np.kron(random.random((10, 10)) < 0.1, np.ones((6, 6))) > 0, date] = np.nan
    return cube, truth


def dead_detector_elements():
    """0.3% of a push-broom's elements are infinite on every line."""
    cube, truth = _fields(200)
    cube[:, np.random.default_rng(4).random((_SIDE, 200)) < 0.003] = np.inf
    return cube, truth


def imc_control():
    return _ion_counts()[:2]


def imc_hot_pixels():
    """Some adjacent, in 0.05% of each channel."""
    cube, truth, random = _ion_counts()
    hot = random.random(cube.shape) < 0.0004
    hot |= np.roll(hot & (random.random(cube.shape) < 0.3), 1, 1)
    return cube + hot * random.uniform(200, 2000, cube.shape).astype("f4"), truth


def imc_one_negative():
    """Compensation leaves 1% of the zeros slightly negative."""
    cube, truth, random = _ion_counts()
    cube[(cube == 0) & (random.random(cube.shape) < 0.01)] = -0.01
    return cube, truth


def xrf_4096():
    """300 counts a pixel, a third of them continuum."""
    random, channels = np.random.default_rng(0), 4096
    truth = ndimage.gaussian_filter(random.normal(size=(80, 80, 5)), (5, 5, 0)).argmax(2)
    lines = random.uniform(0.05, 0.6, 8) * channels
    peaks = np.exp(-0.5 * ((np.arange(channels) - lines[:, None]) / (channels / 600)) ** 2)
    spectra = np.exp(random.normal(0, 0.6, (5, 8))) @ peaks
    rates = 200 * spectra / spectra.sum(1, keepdims=True) + 100 / channels
    return random.poisson(rates[truth]).astype("u2"), truth + 1


def rare_object():
    """4 × 4 pixels are bright in a channel that is noise elsewhere."""
    random, truth = np.random.default_rng(0), np.zeros((300, 300), int)
    blocks = random.random((10, 10, 6)).repeat(30, 0).repeat(30, 1)
    cube = random.poisson(30 * (1 + blocks)).astype("f4")
    cube[..., 5] = random.poisson(5, truth.shape)
    truth[100:104, 100:104], cube[100:104, 100:104, 5] = 1, 1000
    return cube, truth


def pure_noise_cube():
    """Any compact clusters are made by the analysis."""
    return np.random.default_rng(0).poisson(0.07, (50, 50, 1024)).astype("u1"), None


def _fields(bands=40):
    """The reflectance of 24 fields in 6 classes."""
    random, (y, x) = np.random.default_rng(1), np.mgrid[:_SIDE, :_SIDE]
    seeds = random.uniform(0, _SIDE, (24, 2))
    truth = np.hypot(y[..., None] - seeds[:, 0], x[..., None] - seeds[:, 1]).argmin(2) % 6
    waves = np.outer(np.arange(1, 7) * 2.1, np.linspace(0, 1, bands)) + np.arange(6)[:, None]
    cube = (0.3 + 0.03 * np.sin(waves))[truth] + random.normal(0, 0.005, (*truth.shape, bands))
    return cube.astype("f4"), truth + 1


def _ion_counts(size=160, types=6, markers=12):
    """Round cells with two markers each, of which pairs of types share one, and their nuclei."""
    random = np.random.default_rng(0)
    grid = np.stack(np.meshgrid(*[np.arange(5, size, 10)] * 2), -1).reshape(-1, 2)
    centres = (grid + random.integers(-2, 3, grid.shape)).clip(0, size - 1)
    seeds = np.zeros((size, size), int)
    seeds[tuple(centres.T)] = np.arange(1, len(centres) + 1)
    distance, nearest = ndimage.distance_transform_edt(seeds == 0, return_indices=True)
    cells = seeds[tuple(nearest)] * (distance < 4.8)
    kind = np.concatenate([[0], random.integers(1, types + 1, len(centres))])
    profile = np.full((types + 1, markers), 0.04)
    for each in range(1, types + 1):
        profile[each, [each - 1, types + (each - 1) // 2]] = 1
    rates = (profile[kind] * np.exp(random.normal(0, 0.45, (len(kind), markers))))[cells]
    nuclei = np.exp(-((distance / 2.5) ** 2)) * np.exp(random.normal(0, 0.3, len(kind)))[cells]
    random = np.random.default_rng(1)
    counts = random.poisson(np.dstack([2 * rates[..., : types + types // 2], 10 * nuclei]))
    return counts.astype("f4"), kind[cells], random
