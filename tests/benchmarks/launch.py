"""From launch to a settled Indian Pines, beside the last release: from source, and as bundles.

Seen from outside, so that all are judged alike: the time of the last work before a lasting rest.
Bundles are measured if packaging/bundle.py has made dist/SPH, here and in the release's tree.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager

import numpy as np
import psutil
from report import row, table
from scenes import ROOT

TURNS, STEP, REST, BUSY = 15, 0.05, 1.5, 0.5  # BUSY: cores


def measure(scenes, _options):
    table("From launch to a settled Indian Pines", "Run", "Seconds", "Ratio", "To", "Its range")
    trees = ROOT, scenes.release()
    for tree in trees:  # as installing does
        subprocess.run([sys.executable, "-m", "compileall", "-q", tree / "sph_app"], check=True)
    with screen(), tempfile.TemporaryDirectory() as kept:
        own, theirs = (Launch([sys.executable, "-m", "sph_app"], tree) for tree in trees)
        row(
            "After pip install, first",
            first := own(kept),
            first / theirs(kept),
            "the release's",
            "",
        )
        subprocess.run(
            [sys.executable, "-c", "from sph_app.model.session.rehearsal import *; run_child()"],
            env=own.environment(kept),
            check=True,
        )
        compare(
            "After pip install, later",
            "the release's",
            [(own(kept), theirs(kept)) for _ in range(TURNS)],
        )
        programs = [tree / "dist" / "SPH" / "SPH" for tree in trees]
        if not all(each.exists() for each in programs):
            print(f"No bundles: run packaging/bundle.py in {ROOT} and in {trees[1]}")
            return
        own, theirs = (Launch([each], kept) for each in programs)
        theirs(kept)
        own(kept)
        turns = []
        for turn in range(TURNS):  # each takes each place in the order
            with tempfile.TemporaryDirectory() as fresh:
                runs = np.roll([(0, own, fresh), (1, own, kept), (2, theirs, kept)], turn, axis=0)
                times = {at: launch(home) for at, launch, home in runs}
            turns.append([times[at] for at in range(3)])
        compare("Bundle, first", "a later one", [each[:2] for each in turns])
        compare("Bundle, later", "the release's", [each[1:] for each in turns])


def compare(name, peer, turns):
    ratios = np.divide(*np.transpose(turns))
    row(
        name,
        np.median(turns, axis=0)[0],
        np.median(ratios),
        peer,
        f"{min(ratios):.2f} to {max(ratios):.2f}",
    )


@contextmanager
def screen():
    if os.environ.get("DISPLAY") or sys.platform != "linux":
        yield
        return
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1366x768x24", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        os.environ["DISPLAY"] = f":{server.stdout.readline().strip()}"
        try:
            yield
        finally:
            del os.environ["DISPLAY"]
            server.terminate()


class Launch:
    def __init__(self, command, folder):
        self.command, self.folder = [*command, "--sample", "pines"], folder

    def environment(self, home):
        return os.environ | {"HOME": home, "XDG_CACHE_HOME": home, "NUMBA_CACHE_DIR": home}

    def __call__(self, home):
        """``home`` holds all that it has kept from earlier launches."""
        with tempfile.TemporaryDirectory() as state:
            started = last = time.perf_counter()
            environment, used = self.environment(home) | {"SPH_HOME": state}, 0.0
            with psutil.Popen(self.command, cwd=self.folder, env=environment) as app:
                while (now := time.perf_counter()) < last + REST:
                    time.sleep(STEP)
                    before, used = used, sum(app.cpu_times()[:2])
                    last = now + STEP if used - before > BUSY * STEP else last
                assert app.poll() is None and used > 2, "it ended, or never began its work"
                app.kill()
        return last - started
