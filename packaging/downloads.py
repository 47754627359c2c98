"""From a finished bundle's folder to what each system's users download."""

import ctypes
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import start

_NSIS_OPTIONS = ("-V2", "-WX")
_SHIMS = {
    "sph.cmd": '@"%~dp0..\\sph-cli.exe" %*\n',
    "sph-prompt.cmd": '@set "PATH=%~dp0;%PATH%"\n@echo Type sph --help to begin.\n',
}


def find_nsis() -> Callable[[Path], int]:
    """A function that compiles a script, and gives the exit status."""
    homes = (os.environ.get(each, ".") for each in ("PROGRAMFILES(X86)", "PROGRAMFILES"))
    usual = os.pathsep.join(str(Path(each, "NSIS")) for each in homes)
    if found := shutil.which("makensis") or shutil.which("makensis", path=usual):
        return lambda script: subprocess.call([found, *_NSIS_OPTIONS, script])
    if sys.platform == "win32" and hasattr(wine := ctypes.CDLL("ntdll"), "__wine_unix_spawnvp"):
        on_host = ctypes.CDLL("kernel32").wine_get_unix_file_name
        on_host.restype = ctypes.c_char_p

        def run_on_host(script: Path) -> int:
            """Under Wine, the host's own NSIS serves."""
            words = [b"makensis", *map(str.encode, _NSIS_OPTIONS), on_host(str(script)), None]
            return wine["__wine_unix_spawnvp"]((ctypes.c_char_p * len(words))(*words), True)

        return run_on_host
    sys.exit("The installer needs NSIS 3. Run: winget install NSIS.NSIS")


def installer(folder: Path, stem: Path, version: str) -> Path:
    """Both lie in dist/, where installer.nsi looks for them."""
    (folder / "bin").mkdir(exist_ok=True)
    for name, text in _SHIMS.items():
        (folder / "bin" / name).write_text(text, "ascii", newline="\r\n")
    output, size = Path(f"{stem}-setup.exe"), sum(p.stat().st_size for p in folder.rglob("*"))
    facts = {"VERSION": version, "KILOBYTES": size // 1024, "OUTPUT": output.name}
    defined = "".join(f'!define {name} "{value}"\n' for name, value in facts.items())
    listing = f"{defined}!macro RemoveFiles\n{removals(folder)}!macroend\n"
    (start.ROOT / "build" / "bundle.nsh").write_text(listing, "utf-8-sig")
    if find_nsis()(start.ROOT / "packaging" / "installer.nsi"):
        sys.exit("NSIS failed, or is not installed.")
    return output


def removals(folder: Path) -> str:
    """NSIS commands that remove exactly what the folder holds, the innermost first."""
    lines = []
    for path in sorted(folder.rglob("*"), reverse=True):
        name = "\\".join(path.relative_to(folder).parts).replace("$", "$$")
        lines.append(f'{"RMDir" if path.is_dir() else "Delete"} "$INSTDIR\\{name}"\n')
    return "".join(lines)


def disk_image(folder: Path, stem: Path) -> Path:
    """Only the app is dragged out of it, so the licences and the manual go inside too."""
    app, output = folder / "SPH.app", Path(f"{stem}.dmg")
    for name in ("licenses", "manual"):
        shutil.copytree(folder / name, app / "Contents" / "Resources" / name)
    # That broke the seal. Apple's processors run nothing without one, though it may be ad hoc.
    subprocess.run(["codesign", "--force", "--sign", "-", app], check=True)
    (folder / "Applications").symlink_to("/Applications")
    options = ["-volname", "SPH", "-fs", "HFS+", "-format", "ULMO", "-ov"]
    subprocess.run(["hdiutil", "create", "-srcfolder", folder, *options, output], check=True)
    return output


def archive(folder: Path, stem: Path) -> Path:
    """tar keeps the links and permissions that Linux needs."""
    if not shutil.which("xz"):
        return Path(shutil.make_archive(str(stem), "xztar", folder.parent, folder.name))
    plain = shutil.make_archive(str(stem), "tar", folder.parent, folder.name)
    subprocess.run(["xz", "--force", "--threads=0", "-4", plain], check=True)  # on all cores
    return Path(f"{plain}.xz")
