"""A download, installed as its users would, and run without Python on the PATH."""

import os
import shutil
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path
from typing import Any

from smoke import require

_KEPT = ("DISPLAY", "LANG", "SYSTEMROOT", "TEMP", "USERPROFILE", "APPDATA", "LOCALAPPDATA")
_PASSED_ON = ("QT_OPENGL", "QT_SCALE_FACTOR", "NUMBA_CPU_NAME")


class Installation:
    """In a folder with a space and another alphabet. On Linux it is read-only, and root's checks
    run as nobody."""

    def __init__(self, download: Path, folder: Path) -> None:
        self.folder, self.home = folder / "my программы" / "SPH", folder / "дом é"
        self.programs, self._download = self.folder, download
        self.home.mkdir()
        environment = {name: os.environ[name] for name in _KEPT + _PASSED_ON if name in os.environ}
        environment |= {"HOME": str(self.home), "PATH": str(self.home / "nothing")}
        environment |= {"SPH_HOME": str(self.home), "NUMBA_CACHE_DIR": str(self.home / "cache")}
        self.options: dict[str, Any] = {"cwd": self.home, "env": environment}
        if sys.platform == "win32":
            self.run_installer()
        elif sys.platform == "darwin":
            self._copy_from_image(folder / "volume")
        else:
            shutil.unpack_archive(download, self.folder.parent)
            folder.chmod(0o755)
            subprocess.run(["chmod", "-R", "a-w,a+rX", self.folder], check=True)
            if os.geteuid() == 0:
                os.chown(self.home, 65534, 65534)
                self.options |= {"user": 65534, "group": 65534, "extra_groups": []}

    def run_installer(self) -> None:
        subprocess.run(f'"{self._download}" /S /D={self.folder}', check=True)  # /D takes no quotes

    def _copy_from_image(self, volume: Path) -> None:
        attach = ["hdiutil", "attach", "-nobrowse", "-readonly", "-mountpoint"]
        subprocess.run([*attach, volume, self._download], check=True)
        try:
            for name in ("SPH.app", "licenses"):
                subprocess.run(["ditto", volume / name, self.folder / name], check=True)
        finally:
            subprocess.run(["hdiutil", "detach", "-force", volume], check=False)
        subprocess.run(["codesign", "--verify", "--deep", self.folder / "SPH.app"], check=True)
        self.programs = self.folder / "SPH.app" / "Contents" / "MacOS"

    def command(self, *arguments: str) -> str:
        command = [str(self.programs / "sph-cli"), *arguments]
        return subprocess.check_output(command, encoding="utf-8", **self.options)

    def launch(self, *arguments: str) -> subprocess.Popen:
        return subprocess.Popen([self.programs / "SPH", *arguments], **self.options)

    def compiled(self) -> list[str]:
        """The kernels that it has had to compile by itself."""
        return sorted(path.name for path in self.home.glob("cache/sph-kernels/*/*.nbc"))

    def log(self) -> str:
        return (self.home / "sph.log").read_text("utf-8")


def check_uninstalling(app: Installation, project: Path) -> None:
    """On Windows, after an upgrade. A project in SPH's own folder must outlast both."""
    shortcut = Path(os.environ["APPDATA"], "Microsoft/Windows/Start Menu/Programs/SPH.lnk")
    kept = [Path(shutil.copy(project, each)) for each in (app.folder, app.folder / "manual")]
    app.run_installer()
    require(shortcut.exists(), "the Start menu has no entry")
    require(str(app.folder / "SPH.exe") in _opener(".sph"), "a project does not open with SPH")
    shim = subprocess.check_output(f'"{app.folder / "bin" / "sph.cmd"}" --version', shell=True)
    require(shim.startswith(b"SPH "), "the command sph does not work")
    subprocess.run([app.folder / "Uninstall.exe", "/S"], check=True)  # it goes on as a copy
    for _ in range(600):
        if not (app.folder / "Uninstall.exe").exists():
            break
        time.sleep(0.2)
    left = sorted(path for path in app.folder.rglob("*") if path.is_file())
    require(left == sorted(kept), f"uninstalling left {left[:9]}")
    require(all(each.read_bytes() == project.read_bytes() for each in kept), "a project changed")
    require(not shortcut.exists() and not _opener(".sph"), "the shortcut or association is left")


def _opener(suffix: str) -> str:
    winreg = import_module("winreg")
    try:
        with winreg.OpenKey(winreg.HKEY_CURRENT_USER, r"Software\Classes") as classes:
            kind = winreg.QueryValue(classes, suffix)
            return winreg.QueryValue(classes, rf"{kind}\shell\open\command") if kind else ""
    except FileNotFoundError:
        return ""
