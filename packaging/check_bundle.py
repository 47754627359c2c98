"""Use the archive that bundle.py built as a user would.

It is unpacked to a read-only folder with a space in its name, and run without Python on the PATH
and, if started by root, as nobody. On Linux xdotool works its window under Xvfb.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import license_audit
import start

_TOOLS = ("xdotool", "openbox")
LARGEST_ARCHIVE = 300e6  # bytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of real images and products to open")
    data = parser.parse_args().data
    if not start.is_inside(start.BUNDLE_ENVIRONMENT):
        screen = []
        if sys.platform == "linux":
            tools = [(tool, tool) for tool in _TOOLS if not shutil.which(tool)]
            start.install_system_packages([*start.missing_packages(needs_xvfb=True), *tools])
            screen = ["xvfb-run", "-a", "-s", "-screen 0 1366x768x24 -ac -nolisten tcp"]
        start.install_project("bundle", start.BUNDLE_ENVIRONMENT)
        python = start.python_of(start.BUNDLE_ENVIRONMENT)
        sys.exit(subprocess.call([*screen, str(python), __file__, *sys.argv[1:]]))
    from smoke import check_command_line, require
    from smoke_formats import check_formats, check_real_files

    archives = sorted(
        (start.ROOT / "dist").glob("sph-*-*-*"), key=lambda path: path.stat().st_mtime
    )
    if not archives:
        sys.exit("There is no archive in dist/; run packaging/bundle.py first.")
    size = archives[-1].stat().st_size
    require(size < LARGEST_ARCHIVE, f"the archive has grown to {size / 1e6:.0f} MB")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        app = Installation(archives[-1], Path(name))
        faults = license_audit.faults(app.folder)
        require(not faults, "\n".join(faults))
        print("Every library and font is known, is not under the GPL, and has its licence.")
        (check_window if sys.platform == "linux" else check_launch)(app)
        check_command_line(app.command, app.home, pynndescent=True)
        print("Read a compressed GeoTIFF, wrote a georeferenced mask, ran UMAP and pynndescent.")
        check_formats(app.command, app.home)
        print("Read JPEG 2000, .mcd, OME-Zarr, HDF5 and a study; completed a map, as a GeoPackage.")
        if data:  # copied to where the app's user may read it
            names = check_real_files(app.command, shutil.copytree(data, app.home / "real"))
            print(f"Opened {', '.join(names)}.")


class Installation:
    def __init__(self, archive: Path, folder: Path) -> None:
        shutil.unpack_archive(archive, folder / "my programs")
        self.folder, self.home = folder / "my programs" / "SPH", folder / "home"
        self.home.mkdir()
        kept = ("DISPLAY", "SYSTEMROOT", "TEMP", "USERPROFILE", "LOCALAPPDATA", "LANG")
        environment = {name: os.environ[name] for name in kept if name in os.environ}
        environment |= {"HOME": str(self.home), "PATH": str(self.home / "nothing")}
        self.options: dict[str, Any] = {"cwd": self.home, "env": environment}
        if os.name == "posix":
            folder.chmod(0o755)
            subprocess.run(["chmod", "-R", "a-w,a+rX", self.folder], check=True)
            if os.geteuid() == 0:
                os.chown(self.home, 65534, 65534)
                self.options |= {"user": 65534, "group": 65534, "extra_groups": []}

    def command(self, *arguments: str) -> str:
        return subprocess.check_output(
            [self.folder / "sph-cli", *arguments],
            encoding="utf-8",
            errors="replace",
            **self.options,
        )

    def launch(self) -> subprocess.Popen:
        program = "SPH.app/Contents/MacOS/SPH" if sys.platform == "darwin" else "SPH"
        return subprocess.Popen([self.folder / program, "--sample", "pines"], **self.options)

    def kernels(self) -> dict[Path, int]:
        return {path: path.stat().st_mtime_ns for path in self.home.rglob("*.nbc")}


def check_launch(app: Installation) -> None:
    """Where nothing can work the window, see that it runs and logs no error."""
    from smoke import require

    app.options["env"]["SPH_HOME"] = str(app.home)
    process = app.launch()
    time.sleep(60)
    status = process.poll()
    process.kill()
    log = (app.home / "sph.log").read_text("utf-8")
    if "needs OpenGL" in log:
        print("The window was not checked: this machine has no OpenGL.")
    else:
        require(status is None and "Traceback" not in log, f"the window failed ({status}): {log}")
        print("The window ran for a minute without an error.")


def check_window(app: Installation) -> None:
    import tifffile
    from smoke import require

    manager = subprocess.Popen(["openbox"], stderr=subprocess.DEVNULL)
    try:
        work_window(app, "first")
        compiled = app.kernels()
        shown = work_window(app, "second")
    finally:
        manager.kill()
    require(compiled and app.kernels() == compiled, "the second launch compiled again")
    for name in ("first", "second"):
        share = (tifffile.imread(app.home / f"{name}.tif") > 0).mean()
        require(0 < share < 0.3, f"the mask covers {share:.0%}, so the refinement did not happen")
    log = "".join(path.read_text("utf-8") for path in app.home.rglob("sph.log"))
    require("Traceback" not in log, log)
    print(f"Brushed, refined and exported. The second launch showed the window in {shown:.1f} s.")


def work_window(app: Installation, name: str) -> float:
    """Returns the seconds until the window was there."""

    def xdotool(*words: str) -> str:
        return subprocess.run(
            ["xdotool", *words], capture_output=True, text=True, check=False
        ).stdout

    def has_window(title: str) -> bool:
        if process.poll() is not None:
            sys.exit(f"Check failed: the app ended early with status {process.returncode}")
        return bool(xdotool("search", "--onlyvisible", "--name", title))

    def enter(text: str) -> None:
        xdotool("sleep", "1", "type", text)
        xdotool("key", "Return")

    def brush() -> bool:
        xdotool("mousemove", "200", "300", "mousedown", "1", "sleep", "0.1")
        xdotool("mousemove", "330", "400", "sleep", "0.1", "mouseup", "1", "sleep", "1")
        return has_window(r"Pines\*")  # the star of unsaved work

    started, process = time.monotonic(), app.launch()
    try:
        wait_for(lambda: has_window("SPH"), "the window")
        shown = time.monotonic() - started
        wait_for(brush, "superpixels to brush")
        xdotool(
            "sleep",
            "8",
            "key",
            "ctrl+Return",
            "sleep",
            "8",
            "key",
            "ctrl+a",
            "sleep",
            "1",
            "key",
            "ctrl+e",
        )
        wait_for(lambda: has_window("Export"), "the export dialog")
        enter(f"{name}.tif")
        wait_for((app.home / f"{name}.tif").exists, "the mask")
        xdotool("sleep", "1", "key", "ctrl+s")
        wait_for(lambda: has_window("Save"), "the save dialog")
        enter(name)
        wait_for(lambda: has_window(rf"{name}\.sph "), "the saved project")
        xdotool("sleep", "1", "key", "ctrl+q")
        if process.wait(30):
            sys.exit(f"Check failed: the app ended with status {process.returncode}")
    finally:
        process.kill()
    return shown


def wait_for(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + 120
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"Check failed: waited in vain for {what}")
        time.sleep(0.05)


if __name__ == "__main__":
    main()
