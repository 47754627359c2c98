"""Learning again after a stroke; and applying, here and on one Dask worker against two."""

import shutil
import subprocess
import sys
from dataclasses import replace

from completing import strokes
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
        hierarchy = project.hierarchy
        drawn = PixelMap.of(hierarchy.grains, strokes(hierarchy.grains.shape))
        preparing, trainer = timed(Trainer, hierarchy, image := project.read_image())
        trainer.predict(trainer.fit(drawn))
        fitting, fit = timed(trainer.fit, drawn)
        predicting, prediction = timed(trainer.predict, fit)
        teaching, classifier = timed(trainer.classifier, image, fit)
        row(name, f"{hierarchy.grains.count:,}", preparing, fitting + predicting, teaching)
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
