import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.distance import cdist

import sph_app as sph
from sph_app.engine import memory
from sph_app.engine.hierarchy.build import rebuild
from sph_app.engine.hierarchy.inputs import as_image
from sph_app.engine.progress import Cancelled, Progress


def check_levels(hierarchy, valid):
    """Every level partitions the valid pixels into connected superpixels, nested in the next."""
    structure = ndimage.generate_binary_structure(2, hierarchy.settings.connectivity // 4)
    assert hierarchy.counts[0] == valid.sum()
    assert (np.diff(hierarchy.counts) < 0).all()
    below = None
    for level, count in enumerate(hierarchy.counts):
        labels = hierarchy.labels(level)
        assert labels.dtype == np.int32
        assert np.array_equal(labels >= 0, valid)
        assert np.array_equal(np.unique(labels[valid]), np.arange(count))
        for number, box in enumerate(ndimage.find_objects(labels + 1)):
            assert ndimage.label(labels[box] == number, structure)[1] == 1
        if below is not None:
            assert len(set(zip(below[valid], labels[valid], strict=True))) == below.max() + 1
        below = labels
    return ndimage.label(valid, structure)[1]


@given(
    shape=st.tuples(st.integers(1, 14), st.integers(1, 14), st.integers(1, 4)),
    values=st.sampled_from([1, 2, 1000]),
    holes=st.sampled_from([0, 0.3]),
    preset=st.sampled_from(["auto", "paper", "balanced"]),
    connectivity=st.sampled_from([4, 8]),
    similarity=st.sampled_from(["walks", "geodesic"]),
)
def test_any_small_image_runs_down_to_its_connected_parts(
    shape, values, holes, preset, connectivity, similarity
):
    rng = np.random.default_rng(sum(shape))
    data = rng.integers(0, values, shape).astype(float)
    valid = rng.random(shape[:2]) >= holes
    valid[0, 0] = True
    data[~valid] = np.nan
    settings = sph.Settings.preset(preset, connectivity=connectivity, similarity=similarity)
    hierarchy = sph.build_hierarchy(data, settings)
    assert hierarchy.counts[-1] == check_levels(hierarchy, valid)
    for level, count in enumerate(hierarchy.counts):
        for method in ("tsne", "umap"):
            positions = sph.embed(hierarchy, level, method, iterations=12).positions
            assert positions.shape == (count, 2)
            assert np.isfinite(positions).all()


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 300, 3), (300, 1, 1), (40, 40, 1)])
@pytest.mark.parametrize("constant", [False, True])
def test_odd_shapes(shape, constant):
    data = np.full(shape, 7) if constant else np.random.default_rng(0).random(shape)
    hierarchy = sph.build_hierarchy(data)
    assert hierarchy.counts[-1] == check_levels(hierarchy, np.ones(shape[:2], bool)) == 1


@pytest.mark.parametrize("preset", ["auto", "paper"])
def test_sparse_counts_do_not_stall(preset):
    rates = np.random.default_rng(0).random((6, 6, 8)).repeat(10, 0).repeat(10, 1) ** 6 * 0.4
    hierarchy = sph.build_hierarchy(
        np.random.default_rng(1).poisson(rates), sph.Settings.preset(preset)
    )
    assert hierarchy.counts[-1] == check_levels(hierarchy, hierarchy.valid) == 1
    assert len(hierarchy.counts) < 14


def test_fields_are_found(hierarchy, fields):
    check_levels(hierarchy, hierarchy.valid)
    assert sph.evaluate(hierarchy, *fields).ue[hierarchy.finest_level(60)] == 0


@pytest.mark.parametrize("merging", ["boruvka", "balanced"])
def test_a_threshold_keeps_unlike_fields_apart(fields, merging):
    settings = sph.Settings.preset("paper", merge_threshold=0.02, merging=merging, k=30)
    scores = sph.evaluate(sph.build_hierarchy(fields[0], settings), *fields)
    assert 4 <= scores.counts[-1] < 100
    assert scores.ue[-1] == 0


def test_cosine_ignores_brightness(fields):
    data = fields[0] * np.random.default_rng(0).uniform(0.05, 1, (48, 64, 1))
    errors = {}
    for metric in ("cosine", "euclidean"):
        hierarchy = sph.build_hierarchy(data, sph.Settings.preset("paper", metric=metric, clip=100))
        errors[metric] = sph.evaluate(hierarchy, data, fields[1]).aue
    assert errors["cosine"] < errors["euclidean"] / 2


def test_regions_and_channels_leave_the_rest_out(fields):
    region, settings = fields[1] != 1, sph.Settings(channels=(0, 2))
    spoilt = fields[0].copy()
    spoilt[~region], spoilt[..., 1] = 1e9, 5
    first, second = (sph.build_hierarchy(d, settings, region=region) for d in (fields[0], spoilt))
    check_levels(first, region)
    assert np.array_equal(first.labels(3), second.labels(3))


def test_the_result_does_not_depend_on_the_threads():
    script = """
import hashlib, numpy as np, sph_app as sph
data = np.random.default_rng(0).random((110, 110, 70)).cumsum(axis=0)
h = sph.build_hierarchy(data)
layouts = [sph.embed(h, 1, method, iterations=30).positions for method in ("tsne", "umap")]
print(hashlib.sha256(b"".join(a.tobytes() for a in h.parents + layouts)).hexdigest())
"""
    names = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
    one, three = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | dict.fromkeys(names, n)
        )
        for n in "13"
    )
    assert one == three


def test_a_rebuild_reuses_what_did_not_change(hierarchy, fields, progress):
    image, settings = as_image(fields[0]), hierarchy.settings
    for changes, same_nodes, same_table in (
        ({"walks": 20, "seed": 3}, True, True),
        ({"k": 20}, True, False),
        ({"blur": 1}, False, False),
    ):
        again = rebuild(image, replace(settings, **changes), None, hierarchy, progress)
        assert (again.manifold.nodes is hierarchy.manifold.nodes) == same_nodes
        assert (again.manifold is hierarchy.manifold) == same_table
        fresh = sph.build_hierarchy(image, replace(settings, **changes))
        assert np.array_equal(again.labels(2), fresh.labels(2))


@pytest.mark.parametrize("stage", ["Preparing", "Finding", "Weighing", "Merging level 2"])
def test_every_stage_reports_and_can_be_cancelled(fields, stage):
    fractions = []

    def report(name, fraction):
        fractions.append(fraction)
        if name.startswith(stage):
            progress.cancel()

    progress = Progress(report)
    with pytest.raises(Cancelled):
        sph.build_hierarchy(fields[0], progress=progress)
    assert (np.diff(fractions) > -1e-9).all()


def test_a_job_too_large_for_memory_is_refused_with_the_way_out(fields, monkeypatch):
    monkeypatch.setattr(memory, "free_memory", lambda: 10**6)
    with pytest.raises(ValueError, match=r"needs about 2\d\d MB.*crop or bin"):
        sph.build_hierarchy(fields[0])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sph.build_hierarchy(np.zeros(5)), "height, width, channels"),
        (lambda: sph.build_hierarchy(np.full((3, 3, 2), np.nan)), "no valid pixels"),
        (lambda: sph.build_hierarchy(np.ones((3, 3, 2)), sph.Settings(channels=[2])), "2 channels"),
        (
            lambda: sph.build_hierarchy(np.ones((300, 300)), sph.Settings(similarity="geodesic")),
            "40,000",
        ),
        (lambda: sph.Settings(k=1), "k must be a whole number from 3"),
        (lambda: sph.Settings(connectivity=6), "4, 8"),
        (lambda: sph.Settings.preset("fast"), "auto, paper, balanced"),
    ],
)
def test_refusals_name_the_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_pynndescent_finds_manhattan_neighbors(fields):
    stages = set()
    settings = sph.Settings.preset("paper", metric="manhattan", k=15)
    hierarchy = sph.build_hierarchy(
        fields[0], settings, progress=Progress(lambda s, _: stages.add(s))
    )
    points, found = hierarchy.manifold.nodes.spectra, hierarchy.manifold.neighbors
    true = np.argsort(cdist(points[:200], points, "cityblock"))[:, 1:16]
    assert np.mean([np.isin(a, b) for a, b in zip(true, found, strict=False)]) > 0.95
    assert any("pynndescent: " in stage for stage in stages)
    assert "pynndescent" not in sys.modules
    assert hierarchy.counts[-1] == 1


def test_cancelling_pynndescent_ends_its_process(fields):
    before, progress = set(psutil.Process().children()), Progress()
    threading.Timer(0.5, progress.cancel).start()
    with pytest.raises(Cancelled):
        sph.build_hierarchy(fields[0], sph.Settings(search="pynndescent"), progress=progress)
    assert set(psutil.Process().children()) <= before


@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_pynndescent_ends_with_the_program(fields_file, tmp_path, ending):
    (scratch := tmp_path / "scratch").mkdir()
    command = ["-m", "sph_app", "build", fields_file, "--search", "pynndescent", "-o", "x.sph"]
    # Windows' virtual environments put a launcher before each Python; this does without.
    own = {"TMPDIR": str(scratch), "PYTHONPATH": os.pathsep.join(sys.path)}
    python = sys._base_executable if os.name == "nt" else sys.executable
    own["PYTHONPATH"] += os.pathsep + str(Path(sph.__file__).parents[1])
    with psutil.Popen([python, *command], cwd=tmp_path, env=os.environ | own) as run:
        while not any(scratch.glob("*/log")):
            assert run.poll() is None
            time.sleep(0.05)
        # Windows never starts a child whose parent ends while it is still being made.
        while not (children := [c for c in run.children() if c.num_threads() > 1]):
            assert run.poll() is None
            time.sleep(0.05)
        getattr(run, ending)()
    for _ in range(600):
        with suppress(psutil.NoSuchProcess):
            if children[0].status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.05)
                continue
        break
    else:
        pytest.fail("the child is still running")
    assert not any(scratch.iterdir())


@pytest.mark.skipif(os.name == "nt", reason="Windows does not let a mapped file be cut")
def test_a_mapped_source_that_is_cut_is_named(hierarchy, fields, tmp_path, monkeypatch):
    monkeypatch.setattr("sph_app.io.reading.pixels.SMALLEST_MAPPED", 0)
    np.save(path := tmp_path / "cube.npy", fields[0])
    image = sph.read_image(path)
    os.truncate(path, 200)
    for call in (sph.build_hierarchy, lambda image: sph.evaluate(hierarchy, image)):
        with pytest.raises(sph.ImageError, match=r"cube\.npy"):
            call(image)
