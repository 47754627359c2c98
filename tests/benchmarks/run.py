"""Measure speed, memory and quality beside the peers: packaging/start.py --benchmark [PART ...]

Needs an otherwise idle Linux or macOS machine. All parts take over an hour on two cores.
"""

import argparse
import platform
import tempfile
from importlib import import_module
from pathlib import Path

import psutil
from scenes import Scenes

PARTS = (
    "reading",
    "builds",
    "studies",
    "searches",
    "tsne_layouts",
    "umap_layouts",
    "first_picture",
    "responses",
    "window",
    "launch",
    "waits",
    "quality",
    "robustness",
    "clusters",
    "cells",
    "classification",
    "completing",
    "applying",
    "libraries",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument(
        "--data",
        type=Path,
        default=Path(__file__).parents[3] / "shared" / "data" / "scenes",
        help="the folder with the real scenes; synthetic ones stand in for those that it lacks",
    )
    parser.add_argument(
        "--scratch",
        type=Path,
        default=Path(tempfile.gettempdir(), "sph-benchmarks"),
        help="for the synthetic scenes and projects, about 12 GB",
    )
    parser.add_argument("--no-peers", action="store_true", help="skip faiss and pynndescent")
    options = parser.parse_args()
    memory = psutil.virtual_memory().total / 1e9
    print(f"{platform.platform()}, {psutil.cpu_count()} cores, {memory:.0f} GB")
    scenes = Scenes(options.data.resolve(), options.scratch.resolve())
    for part in options.parts or PARTS:
        import_module(part).measure(scenes, options)
