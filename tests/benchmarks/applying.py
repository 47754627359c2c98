"""Learning again after a stroke; and applying, here and on one Dask worker against two."""

import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
from report import answer, child, row, table, timed

import sph_app as sph
from sph_app.cli import main
from sph_app.engine.classification.trainer import Trainer
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.progress import Progress
from sph_app.io.project.file import save_project
from sph_app.io.project.work import PixelClass

SMALL, LARGE = "tenth of a tile", "tile"


def measure(scenes, _options):
    table("Completing a map", "Scene", "Grains", "Preparing s", "After a stroke s", "Classifier s")
    for name in ("sentinel", LARGE, SMALL):
        project = sph.load_project(scenes.project(name))
        hierarchy, drawn = project.hierarchy, strokes(project.hierarchy.grains)
        preparing, trainer = timed(Trainer, hierarchy)
        trainer.predict(drawn)
        learning, prediction = timed(trainer.predict, drawn)
        teaching, classifier = timed(trainer.classifier, project.read_image(), drawn)
        row(name, f"{hierarchy.grains.count:,}", preparing, learning, teaching)
    classes = tuple(PixelClass(f"Class {n}", (50 * n, 0, 0)) for n in range(1, 6))
    work = replace(
        project.work, classes=classes, class_map=drawn, prediction=prediction, classifier=classifier
    )
    saved = scenes.scratch / "classified.sph"
    save_project(saved, hierarchy, project.origin.outline, work, Progress())

    table("Applying", "Scene", "Where", "Seconds", "Peak GB of the command")
    for name in (SMALL, LARGE):
        row(name, "this process", *apply(scenes, saved, name))
    for workers in (1, 2):
        row(LARGE, f"{workers} × one thread", *on_cluster(scenes, saved, workers))


def strokes(grains):
    """Two of 3,000 pixels for each of five classes."""
    drawn, random = np.zeros(grains.shape, np.uint16), np.random.default_rng(0)
    for number in range(10):
        top, left = random.integers(0, min(grains.shape) - 150, 2)
        drawn[top : top + 20, left : left + 150] = number % 5 + 1
    return PixelMap.of(grains, drawn)


def apply(scenes, project, name, *flags):
    shutil.rmtree(folder := scenes.scratch / "applied", ignore_errors=True)
    return child(__file__, "apply", project, scenes.path(name), "-o", folder, *flags)[:2]


def on_cluster(scenes, project, count):
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **loopback) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(count)]
        try:
            with Client(cluster) as client:
                client.wait_for_workers(count, timeout=60)
            return apply(scenes, project, LARGE, "--scheduler", cluster.scheduler_address)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


if __name__ == "__main__":
    assert main(sys.argv[1:]) == 0
    answer()
