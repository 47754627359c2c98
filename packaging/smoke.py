"""The main job through the command line, for any installation of SPH."""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import rasterio


def check_command_line(sph: Callable[..., str], folder: Path, *, pynndescent: bool) -> None:
    """``sph(*arguments)`` runs the command in ``folder`` and returns its output."""
    place = {
        "crs": rasterio.CRS.from_epsg(32633),
        "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 5e6),
    }
    pixels = (
        np.random.default_rng(0).poisson(np.linspace(50, 500, 50), (4, 40, 50)).astype("uint16")
    )
    with rasterio.open(
        folder / "scene é.tif", "w", "GTiff", 50, 40, 4, dtype="uint16", compress="zstd", **place
    ) as file:
        file.write(pixels)

    sph("build", "scene é.tif", "-o", "scene.sph", *(["--search", "pynndescent"] * pynndescent))
    counts = json.loads(sph("info", "scene.sph", "--json"))["counts"]
    require(counts[0] == 2000 and counts[-1] == 1, f"unexpected levels {counts}")
    choice = ("export", "scene.sph", "--level", "2", "--ids", "0-9")
    sph(*choice, "--mask", "mask.tif", "--labels", "labels.npy")
    with rasterio.open(folder / "mask.tif") as file:
        require((file.crs, file.transform) == tuple(place.values()), "the mask is misplaced")
        require(np.array_equal(file.read(1) > 0, np.load(folder / "labels.npy") < 10), "wrong mask")
    for method in ("tsne", "umap"):
        sph(
            *choice,
            "--refine",
            "--method",
            method,
            "--table",
            "table.csv",
            "--mask",
            "mask.geojson",
        )
        table = np.genfromtxt(folder / "table.csv", delimiter=",", names=True, encoding="utf-8-sig")
        require(table["embedding_x"].std() > 0.1, f"{method} did not spread its points")
    sph("evaluate", "scene.sph", "--no-baselines", "--plot", "scores.svg")
    require((folder / "scores.svg").stat().st_size > 1000, "the plot is empty")


def require(condition: object, fault: str) -> None:
    if not condition:
        raise SystemExit(f"Check failed: {fault}")
