import asyncio
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import sph_app as sph
from sph_app.batch import runners
from sph_app.batch.applying import apply_to_images
from sph_app.batch.recipe import Recipe
from sph_app.engine.classification.patches import Finish
from sph_app.engine.errors import AnalysisError
from sph_app.engine.progress import Progress

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path, dask_clock):
    """A scheduler in this process and two worker processes, all on loopback."""
    with (
        distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        code = f"{dask_clock}from distributed.cli.dask_worker import main; main()"
        command = [sys.executable, "-c", code, local.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", "--local-directory", tmp_path]
        root = Path(sph.__file__).parents[1]
        workers = {
            name: subprocess.Popen([*command, "--name", name], cwd=root, stderr=subprocess.DEVNULL)
            for name in ("doomed", "spared")
        }
        try:
            client.wait_for_workers(2, timeout=60)
            yield local, workers
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()


def test_a_cluster_that_loses_a_worker_writes_the_same_files(
    trained, fields, tmp_path, write, cluster
):
    (local, workers), project = cluster, sph.load_project(trained)
    recipe = Recipe(
        project.classifier,
        project.work.classes,
        project.origin.outline.source,
        Finish(0.9, 4),
        match_images=True,
    )
    cube = np.tile(fields[0], (2, 200, 1)) + np.random.default_rng(0).normal(0, 90, (96, 12800, 6))
    paths = [write(tmp_path / "large.tif", cube.astype(np.float32))]
    paths.append(write(tmp_path / "short.tif", fields[0][..., :2], ["B1", "B2"]))
    paths += [write(tmp_path / f"{n}.tif", fields[0][n:]) for n in range(12)]
    here = apply_to_images(recipe, paths, tmp_path / "here")
    lost = []

    def kill(stage, fraction):
        """Once some of the large image is back, and while the worker has jobs."""
        (doomed,) = [w for w in local.scheduler.workers.values() if w.name == "doomed"] or [None]
        if not lost and fraction > 0.03 and doomed.processing:
            lost.append(stage)
            workers["doomed"].kill()
            time.sleep(0.1)

    there = apply_to_images(
        recipe, paths, tmp_path / "there", local.scheduler_address, Progress(kill)
    )
    assert lost and workers["doomed"].poll() is not None
    assert list(map(str, there)) == list(map(str, here)) and "lacks" in there[0].error
    files = sorted(path.name for path in (tmp_path / "here").glob("[!.]*"))
    assert len(files) == 2 * 13 + 1
    for name in files:
        assert (tmp_path / "there" / name).read_bytes() == (tmp_path / "here" / name).read_bytes()


def test_a_slow_transfer_is_waited_for(trained, fields, tmp_path, write, cluster, monkeypatch):
    fetch = distributed.Client._gather_remote

    async def slowly(*arguments):
        await asyncio.sleep(0.5)
        return await fetch(*arguments)

    monkeypatch.setattr(distributed.Client, "_gather_remote", slowly)
    project, paths = sph.load_project(trained), [write(tmp_path / "a.tif", fields[0])]
    recipe = Recipe(
        project.classifier,
        project.work.classes,
        project.origin.outline.source,
        match_images=False,
    )
    (outcome,) = apply_to_images(recipe, paths, tmp_path / "maps", cluster[0].scheduler_address)
    assert not outcome.error and (tmp_path / "maps" / "a_classes.tif").exists()


def test_a_silent_cluster_is_named_and_finished_maps_stay(
    trained, fields, tmp_path, write, read_table, cluster, monkeypatch
):
    monkeypatch.setattr(runners, "_SILENT_SECONDS", 4)
    (local, workers), project = cluster, sph.load_project(trained)
    recipe = Recipe(
        project.classifier, project.classes, project.origin.outline.source, Finish(), False
    )
    paths = [write(tmp_path / f"{n:02}.tif", fields[0]) for n in range(24)]

    def freeze(_outcome):
        for worker in workers.values():
            for each in (own := psutil.Process(worker.pid), *own.children()):  # and its launcher
                each.suspend()

    with pytest.raises(AnalysisError, match=f"{local.scheduler_address}.*silent"):
        apply_to_images(recipe, paths, tmp_path / "maps", local.scheduler_address, None, freeze)
    maps = {path.name[:2] for path in (tmp_path / "maps").glob("*.tif")}
    assert "00" in maps and {row["image"] for row in read_table(tmp_path / "maps")} == maps
