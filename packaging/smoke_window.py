"""The main job through an installed bundle's window: open, brush, refine, export, save, F1."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil
import tifffile
from installation import Installation
from screens import X11, Screen, Windows
from smoke import require

from sph_app.io.reading.samples import load_sample


def check_window(app: Installation) -> None:
    """It leaves work.sph in the home folder."""
    cube = np.asarray(load_sample("pines").data)
    cube.astype("<u2").tofile(app.home / "сцена.img")
    sizes = "lines = {}\nsamples = {}\nbands = {}\n".format(*cube.shape)
    header = f"ENVI\n{sizes}data type = 12\ninterleave = bip\nbyte order = 0\n"
    (app.home / "сцена.hdr").write_text(header, "ascii")
    manager = (
        None
        if sys.platform == "win32"
        else subprocess.Popen(["openbox"], stderr=subprocess.DEVNULL)
    )
    process = app.launch("сцена.hdr")
    try:
        _work(process, X11() if manager else Windows(), app.home)
    finally:
        for each in filter(None, (process, manager)):
            each.kill()
    share = (tifffile.imread(app.home / "mask.tif") > 0).mean()
    require(0 < share < 0.3, f"the mask covers {share:.0%}, so the refinement did not happen")
    require("Traceback" not in app.log(), app.log())


def check_launch(app: Installation) -> str:
    """Where nothing can work the window, see that it runs and logs no error."""
    process = app.launch("--sample", "pines")
    time.sleep(25)
    status = process.poll()
    process.kill()
    if "needs OpenGL" in app.log():
        return "The window was not checked: this machine has no OpenGL."
    require(status is None and "Traceback" not in app.log(), f"it failed ({status}): {app.log()}")
    return "The window ran without an error."


def _work(process: subprocess.Popen, screen: Screen, home: Path) -> None:
    def wait_for(condition: Callable[[], object], what: str) -> None:
        deadline = time.monotonic() + 180
        while not condition():
            require(process.poll() is None, f"the app ended early with status {process.returncode}")
            require(time.monotonic() < deadline, f"waited in vain for {what}")
            time.sleep(0.1)

    def key(name: str) -> None:
        wait_for(lambda: psutil.Process(process.pid).cpu_percent(1.5) < 15, "the work to end")
        screen.key(name)

    def answer(title: str, path: Path) -> None:
        wait_for(lambda: screen.box_of(title), f"the dialog {title}")
        time.sleep(2)
        screen.key("ctrl+a")
        screen.write(path.name)
        screen.key("Return")
        wait_for(path.exists, path.name)

    def brush() -> object:
        left, top, width, height = screen.box_of("SPH$") or (0, 0, 0, 0)
        for x, y, is_down in ((0.16, 0.38, True), (0.24, 0.5, False)):
            screen.move(left + int(x * width), top + int(y * height))
            time.sleep(0.3)
            screen.press(is_down)
            time.sleep(0.7)
        return screen.box_of(r"\*.*SPH$")  # the star of unsaved work

    wait_for(lambda: screen.box_of("SPH$"), "the window")
    wait_for(brush, "superpixels to brush")
    for name in ("ctrl+Return", "ctrl+a", "ctrl+e"):
        key(name)
    answer("^Export", home / "mask.tif")
    key("ctrl+s")
    answer("^Save", home / "work.sph")
    key("F1")
    wait_for(lambda: screen.box_of("^SPH manual"), "the manual")
    key("Escape")
    wait_for(lambda: not screen.box_of("^SPH manual"), "the manual to close")
    key("ctrl+q")
    require(not process.wait(60), f"the app ended with status {process.returncode}")
