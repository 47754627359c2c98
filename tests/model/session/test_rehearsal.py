import subprocess
import sys
import threading

import psutil
import pytest

from sph_app.engine.kernels import cache
from sph_app.engine.progress import Cancelled, Progress
from sph_app.model.session import rehearsal

LAUNCH = """
import queue, sys
from numba.core import event
from sph_app.io.reading.samples import load_sample
from sph_app.model.session.opened import Opened
from sph_app.model.session.session import Session

with event.install_recorder("numba:compile") as compiled:
    session = Session(Opened.of(load_sample("pines")), (mail := queue.SimpleQueue()).put, None)
    session.start()
    while session.jobs.running:
        mail.get()()
assert session.explorer.layout.done == 750
print(*{each.data["dispatcher"].__name__ for _, each in compiled.buffer})
slow = {"sklearn", "pandas", "scipy.linalg", "scipy.sparse", "numba.np.arraymath"}
print(*slow & set(sys.modules))
"""


def test_after_it_a_launch_neither_compiles_nor_loads_what_is_slow():
    (cache.own_folder() / "rehearsed").unlink(missing_ok=True)
    assert rehearsal.is_due()
    rehearsal.rehearse_aside(Progress())
    assert not rehearsal.is_due()
    assert subprocess.check_output([sys.executable, "-c", LAUNCH], text=True).split() == []


def test_it_can_be_cancelled_and_is_then_still_due(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    before, progress = psutil.Process().children(), Progress()
    threading.Timer(1, progress.cancel).start()
    with pytest.raises(Cancelled):
        rehearsal.rehearse_aside(progress)
    assert rehearsal.is_due() and set(psutil.Process().children()) <= set(before)


def test_it_is_not_begun_where_nothing_can_be_kept(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setattr(rehearsal, "child_process", lambda *_: pytest.fail("it began"))
    rehearsal.rehearse_aside(Progress())
    assert rehearsal.is_due()
