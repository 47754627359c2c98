"""Neighbour search with pynndescent, in a process of its own.

It cannot be interrupted, compiles on every start and changes numba's threading layer on import.
A child process can be killed, and takes those effects with it. Arrays travel as .npy files.
"""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from sph_app.engine.child import child_process
from sph_app.engine.errors import AnalysisError
from sph_app.engine.manifold.bucket_search import exhaustive_neighbors
from sph_app.engine.progress import Progress


def descent_neighbors(
    points: np.ndarray, k: int, manhattan: bool, progress: Progress
) -> np.ndarray:
    """(points, k) nearest other points."""
    if len(points) <= k + 1:
        return exhaustive_neighbors(points, k, progress)
    with tempfile.TemporaryDirectory(prefix="sph-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        np.save(folder / "points.npy", points)
        metric = "manhattan" if manhattan else "euclidean"
        child = _run([name, str(k), metric], {}, progress)
        if child.returncode > 0 and "caching.py" in (folder / "log").read_text("utf-8", "replace"):
            child = _run([name, str(k), metric], {"NUMBA_CACHE_DIR": name}, progress)
        if child.returncode:
            lines = (folder / "log").read_text("utf-8", "replace").strip().splitlines()
            cause = lines[-1] if child.returncode > 0 and lines else "it may have run out of memory"
            raise AnalysisError(f"pynndescent stopped without a result: {cause}")
        return np.load(folder / "neighbors.npy")


def _run(arguments: list[str], variables: dict[str, str], progress: Progress) -> subprocess.Popen:
    log = Path(arguments[0], "log")
    with log.open("wb") as file:
        with child_process(__name__, arguments, file.fileno(), **variables) as child:
            _follow(child, log, progress)
        return child


def _follow(child: subprocess.Popen, log: Path, progress: Progress) -> None:
    while True:
        text = log.read_text("utf-8", "replace")
        rounds = len(re.findall(r"^\s*\d+\s*/\s*\d+\s*$", text, re.MULTILINE))
        if rounds:  # it converges after an unknown number of rounds, mostly three to six
            progress.part(1 - 0.7 * 0.6**rounds, 1, f"pynndescent: round {rounds}")
        elif "forest" in text:
            progress.part(0.15, 1, "pynndescent: building trees")
        else:
            progress.part(0, 1, "Starting pynndescent (it compiles on every start)")
        try:
            child.wait(timeout=0.1)
        except subprocess.TimeoutExpired:
            continue
        return


def clean_up(folder: str, *_: str) -> None:
    shutil.rmtree(folder, ignore_errors=True)


def run_child(folder: str, k: str, metric: str) -> None:
    from pynndescent import NNDescent

    points = np.load(Path(folder) / "points.npy")
    # One job: pynndescent draws its random numbers per thread.
    index = NNDescent(
        points, metric=metric, n_neighbors=int(k) + 1, random_state=0, n_jobs=1, verbose=True
    )
    found = index.neighbor_graph[0]
    unwanted = (found < 0) | (found == np.arange(len(found))[:, None])
    found = np.take_along_axis(found, np.argsort(unwanted, axis=1, kind="stable"), axis=1)[:, :-1]
    found = np.where(found < 0, found[:, :1], found)  # a short row repeats its nearest
    np.save(Path(folder) / "neighbors.npy", found.astype(np.uint32))
