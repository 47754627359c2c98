"""Adding SPH to the user's applications menu and to "open with", and removing it again."""

import ctypes
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import platformdirs

from sph_app.io.assets import asset
from sph_app.io.atomic import atomic_path
from sph_app.io.errors import file_error

SUFFIXES = (".sph", ".hdr", ".tif", ".tiff")
_PROGRAM_ID, _CLASSES = "SPH.Image", r"Software\Classes"
_MACOS = "On macOS, move SPH.app into or out of the Applications folder; Finder does the rest."


def install() -> str:
    """For the present user only. Returns a sentence on what was done."""
    if sys.platform == "darwin":
        return _MACOS
    (_install_in_registry if sys.platform == "win32" else _install_entry)()
    return f"SPH is now offered for {', '.join(SUFFIXES)} files. Do this again if you move it."


def remove() -> str:
    if sys.platform == "darwin":
        return _MACOS
    (_remove_from_registry if sys.platform == "win32" else _remove_entry)()
    return "SPH is no longer in the menus."


def _command() -> list[str]:
    if getattr(sys, "frozen", False):
        return [str(Path(sys.executable).with_stem("SPH"))]
    windowed = Path(sys.executable).with_name("pythonw.exe")
    # With -P nothing is imported from the current folder, which is that of the user's data.
    return [str(windowed) if windowed.exists() else sys.executable, "-P", "-m", "sph_app"]


def _entry_files() -> dict[Path, str]:
    """Where each resource goes, by the freedesktop.org conventions."""
    data = platformdirs.user_data_path()
    return {
        data / "applications" / "sph.desktop": "sph.desktop",
        data / "mime" / "packages" / "sph.xml": "sph-mime.xml",
        data / "icons" / "hicolor" / "scalable" / "apps" / "sph.svg": "icon.svg",
    }


def _quoted(argument: str) -> str:
    """An argument of an Exec line is escaped twice: as an argument, then as a value."""
    escaped = "".join(f"\\{char}" if char in '"`$\\' else char for char in argument)
    return '"' + escaped.replace("\\", "\\\\").replace("%", "%%") + '"'


def _install_entry() -> None:
    command = " ".join(map(_quoted, _command()))
    for path, name in _entry_files().items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise file_error(path, f"cannot be written: {error.strerror}") from error
        with atomic_path(path) as temporary:
            text = asset(name).read_text("utf-8")
            temporary.write_text(text.replace("Exec=sph-app", f"Exec={command}"), "utf-8")
    _refresh_databases()


def _remove_entry() -> None:
    for path in _entry_files():
        path.unlink(missing_ok=True)
    _refresh_databases()


def _refresh_databases() -> None:
    # A bundle points the library path at its own folder, which the system's tools must not see.
    environment = os.environ | {"LD_LIBRARY_PATH": os.environ.get("LD_LIBRARY_PATH_ORIG", "")}
    for tool, folder in (
        ("update-mime-database", "mime"),
        ("update-desktop-database", "applications"),
    ):
        if found := shutil.which(tool):
            command = [found, str(platformdirs.user_data_path() / folder)]
            subprocess.run(command, check=False, capture_output=True, env=environment)


def _install_in_registry() -> None:
    winreg = import_module("winreg")

    command = _command()
    # The program is quoted even without a space, or Windows may try shorter names first.
    line = " ".join([f'"{command[0]}"', *command[1:], '"%1"'])
    values = {
        (_PROGRAM_ID, ""): "SPH image or project",
        (rf"{_PROGRAM_ID}\DefaultIcon", ""): command[0],
        (rf"{_PROGRAM_ID}\shell\open\command", ""): line,
        (".sph", ""): _PROGRAM_ID,  # images stay with the program that opens them now
        **{(rf"{suffix}\OpenWithProgids", _PROGRAM_ID): "" for suffix in SUFFIXES},
    }
    for (path, name), value in values.items():
        with winreg.CreateKey(winreg.HKEY_CURRENT_USER, rf"{_CLASSES}\{path}") as key:
            winreg.SetValueEx(key, name, 0, winreg.REG_SZ, value)
    _tell_explorer()


def _remove_from_registry() -> None:
    winreg = import_module("winreg")

    user, own = winreg.HKEY_CURRENT_USER, [(rf"{s}\OpenWithProgids", _PROGRAM_ID) for s in SUFFIXES]
    for part in (r"\shell\open\command", r"\shell\open", r"\shell", r"\DefaultIcon", ""):
        with suppress(FileNotFoundError):
            winreg.DeleteKey(user, rf"{_CLASSES}\{_PROGRAM_ID}{part}")
    with suppress(FileNotFoundError):
        own += [(".sph", "")] * (winreg.QueryValue(user, rf"{_CLASSES}\.sph") == _PROGRAM_ID)
    for path, name in own:
        with (
            suppress(FileNotFoundError),
            winreg.OpenKey(user, rf"{_CLASSES}\{path}", 0, winreg.KEY_SET_VALUE) as key,
        ):
            winreg.DeleteValue(key, name)
    _tell_explorer()


def _tell_explorer() -> None:
    """That associations have changed (SHCNE_ASSOCCHANGED)."""
    if sys.platform == "win32":
        ctypes.WinDLL("shell32").SHChangeNotify(0x08000000, 0, None, None)
