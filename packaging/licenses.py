"""Collect the licences of everything that went into a bundle."""

import re
import shutil
import subprocess
import sys
import sysconfig
from importlib.metadata import distributions
from pathlib import Path

_LICENSE_FILE = re.compile(
    r"(^|/)(licen[cs]es?/|(licen[cs]e|copying|notice|copyright)[^/]*$)", re.I
)
_INTRODUCTION = """SPH ships the software below, unchanged. Each folder holds its licence texts.

Qt and PySide6 are used under the GNU LGPL 3. They are separate shared libraries, which you may
replace; their source is at https://download.qt.io/official_releases/.

The Indian Pines sample is by M. Baumgardner, L. Biehl and D. Landgrebe, Purdue University,
under CC BY 3.0 (https://creativecommons.org/licenses/by/3.0/).
"""


def collect(shipped: list[Path], folder: Path) -> None:
    """``shipped`` are the files that were bundled, at the places that they came from."""
    remaining, lines = set(shipped), [f"Python {sys.version.split()[0]}"]
    homes = (Path(sysconfig.get_path("stdlib")), Path(sys.base_prefix))
    _copy(
        next(path for home in homes if (path := home / "LICENSE.txt").exists()), folder / "Python"
    )
    for package in sorted(distributions(), key=lambda package: package.name.lower()):
        files = {Path(str(package.locate_file(file))): file for file in package.files or ()}
        if remaining.isdisjoint(files) or package.name == "sph-app":
            continue
        remaining -= set(files)
        lines.append(f"{package.name} {package.version}")
        for path, file in files.items():
            is_text = _LICENSE_FILE.search(file.as_posix()) or file.name == "METADATA"
            if is_text and path.is_file() and path.suffix not in (".py", ".pyc"):
                _copy(path, folder.joinpath(package.name, *file.parts[1:-1]))
    # PySide6's wheels come without the texts of their licence.
    shutil.copytree(Path(__file__).with_name("qt-license"), folder / "Qt")
    for name in _debian_packages(remaining):
        lines.append(f"{name} (system library)")
        _copy(Path("/usr/share/doc", name, "copyright"), folder / "system" / name)
    for text in Path("/usr/share/common-licenses").glob("*-[0-9]*"):  # which those files refer to
        _copy(text, folder / "system")
    (folder / "README.txt").write_text("\n".join([_INTRODUCTION, *lines, ""]), "utf-8")


def _debian_packages(files: set[Path]) -> list[str]:
    libraries = [
        f"*/{path.resolve().name}"
        for path in files
        if path.parts[1] in ("lib", "usr") and ".so" in path.name
    ]
    if not libraries or not shutil.which("dpkg"):
        return []
    found = subprocess.run(["dpkg", "-S", *libraries], capture_output=True, text=True, check=False)
    names = {line.split(":")[0] for line in found.stdout.splitlines()}
    return sorted(name for name in names if Path("/usr/share/doc", name, "copyright").exists())


def _copy(path: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(path, folder / path.name)
