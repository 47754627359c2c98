"""Compiling the kernels ahead of their use, by going through the usual work on small images."""

import os
import queue
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import psutil

from sph_app.engine.child import child_process
from sph_app.engine.kernels import cache
from sph_app.engine.objects.segmentation import Segmentation
from sph_app.engine.progress import Progress
from sph_app.engine.similarity.landmarks import Pieces, landmark_roots, nearest_by_roots
from sph_app.image import Channel, Image
from sph_app.model.explore.layout_options import LayoutOptions
from sph_app.model.explore.shapes import Rectangle
from sph_app.model.explore.stroke import Stroke
from sph_app.model.session.opened import Opened
from sph_app.model.session.session import Session

_DONE = "rehearsed"
_USUAL_COUNT = 85  # of the files that it makes, for the progress bar
_SIDE = 96


def is_due() -> bool:
    folders = cache.SHIPPED / cache.edition(), cache.own_folder()
    return not any(os.access(each / _DONE, os.F_OK) for each in folders)


def rehearse_aside(progress: Progress) -> None:
    """In another process, since compiling holds the GIL. If it fails, kernels compile when used."""
    if not cache.keep("begun", b""):
        return
    with suppress(OSError), child_process(__name__, [], subprocess.DEVNULL) as child:
        with suppress(psutil.Error):
            psutil.Process(child.pid).nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 10))
        while child.poll() is None:
            progress.update(min(len([*cache.own_folder().glob("*.nbc")]) / _USUAL_COUNT, 0.99))
            time.sleep(0.2)


def run_child() -> None:
    """What every user needs comes first."""
    for dtype, is_spectral, grain_level in (
        (np.uint16, True, 0),
        (np.float32, False, 2),
        (np.uint16, True, 2),
        (np.int16, True, 0),
        (np.uint8, False, 1),
    ):
        _rehearse(_image(dtype, is_spectral), grain_level)
    # Only images of some megapixels are compared by landmarks.
    spectra = np.random.default_rng(0).random((40, 3), np.float32)
    roots = landmark_roots(Pieces(spectra, np.ones(40, np.float32), np.arange(41)), Progress())
    nearest_by_roots(roots, np.arange(40), 3, Progress())
    cache.keep(_DONE, b"")


def _image(dtype: type, is_spectral: bool) -> Image:
    """Fields of smooth spectra, or cells with sparse counts."""
    random, (y, x) = np.random.default_rng(0), np.indices((_SIDE, _SIDE))
    kinds, depth = random.integers(4, size=(12, 12))[y // 8, x // 8], 100 if is_spectral else 12
    if is_spectral:
        rates = 900 + np.cumsum(random.normal(0, 30, (4, depth)), axis=1).clip(-800)
        channels = [Channel(wavelength=400.0 + 20 * at) for at in range(depth)]
    else:
        rates = 0.1 + 4 * (random.random((4, depth)) < 0.3)
        channels = [Channel(f"CD{at}") for at in range(depth)]
    values = random.poisson(rates[kinds] * random.uniform(0.9, 1.1, (_SIDE, _SIDE, 1)))
    values[5, 5, 0] = 255 if dtype is np.uint8 else 30_000  # a hot pixel
    return Image.of(values.astype(dtype), channels=tuple(channels))


def _rehearse(image: Image, grain_level: int) -> None:
    def fail(error: Exception) -> None:
        raise error

    mail: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
    opened = replace(Opened.of(image), layout=LayoutOptions(iterations=12))
    opened.work.settings = replace(opened.work.settings, grain_level=grain_level)
    session = Session(opened, mail.put, lambda *_: True)
    session.jobs.failed.connect(fail)
    for _ in _work(session):
        while session.jobs.running:
            mail.get()()
    session.jobs.close()
    session.jobs.join()


def _work(session: Session) -> Iterator[None]:
    """Yields wherever a user would wait."""
    explorer, marks = session.explorer, session.marks

    def brush(left: int) -> None:
        assert explorer.scene is not None
        stroke = Stroke(marks, explorer.scene, "add")
        touched = explorer.scene.touched_in_image(Rectangle((left, 0), (left + 20, 60)))
        stroke.sweep(touched, keep=True)
        stroke.finish()
        for each in (explorer.scene.points, marks.selection, marks.whole_map):
            _ = each[:, :], each[::2, ::2]
        explorer.hover(int(touched[0]))

    session.start()
    yield
    explorer.show_level(3)
    yield
    brush(0)
    explorer.configure(gamma=0.01, keep_context=True)
    yield
    explorer.refine()
    yield
    explorer.back()
    for left in (0, 30, 60):
        marks.select(marks.selection & ~marks.selection)
        brush(left)
        marks.add_class()
        yield
    session.predictor.complete()
    session.appearance.color_by_class()
    yield
    brush(40)
    for step in (
        session.similar.start,
        session.predictor.go_to_doubt,
        lambda: session.clusters.suggest(3),
        session.clusters.suggest,
        lambda: session.appearance.color_by_channel(0),
        lambda: explorer.show_groups(True),
        lambda: explorer.configure(method="umap"),
    ):
        step()
        yield
    y, x = np.indices(session.image.shape)
    cells = (y // 8 * 12 + x // 8 + 1) * ((y % 8 < 7) & (x % 8 < 7))
    session.census.load(lambda part: Segmentation.of(cells, session.image.frames, part))
    yield
