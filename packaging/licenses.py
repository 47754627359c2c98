"""Collect the licences of everything that went into a bundle."""

import json
import re
import shutil
import subprocess
import sys
import sysconfig
from importlib.metadata import distributions
from pathlib import Path

LICENSE_FILE = re.compile(r"(^|/)(licen[cs]es?/|(licen[cs]e|copying|notice|copyright)[^/]*$)", re.I)
OWNERS = "owners.json"  # for each shipped file, the folder that holds its licence
_INTRODUCTION = """SPH ships the software below, unchanged. Each folder holds its licence texts.

Qt and PySide6 are used under the GNU LGPL 3. They are separate shared libraries, which you may
replace; their source is at https://download.qt.io/official_releases/. GEOS (https://libgeos.org),
libquadmath (https://gcc.gnu.org), libiconv (https://www.gnu.org/software/libiconv/) and some system
libraries are used under the LGPL 2.1, and may be replaced too; where pyogrio's GDAL has GEOS linked
in, it is replaced as a whole.

Many libraries arrive inside a Python package. natives.toml gives the licence of each library and
font, and says where its text is; owners.json says which package brought it.

The Indian Pines sample is by M. Baumgardner, L. Biehl and D. Landgrebe, Purdue University,
under CC BY 3.0 (https://creativecommons.org/licenses/by/3.0/). The library of land covers
holds means of spectra from earthlib, by Christopher Anderson, under the MIT licence in earthlib.
"""


def collect(shipped: dict[str, str], folder: Path) -> None:
    """``shipped`` maps each bundled file to the place that it came from."""
    sources = {name: Path(source).resolve() for name, source in shipped.items()}
    remaining, lines = set(sources.values()), [f"Python {sys.version.split()[0]}"]
    owners: dict[Path, str] = {}
    homes = (Path(sysconfig.get_path("stdlib")), Path(sys.base_prefix))
    python = next(path for home in homes for path in sorted(home.glob("LICENSE*.txt")))
    (folder / "Python").mkdir(parents=True)
    shutil.copyfile(python, folder / "Python" / "LICENSE.txt")  # conda's has another name
    texts = Path(__file__).with_name("license-texts")  # those that no wheel brings
    shutil.copytree(texts, folder / "texts")
    shutil.copyfile(texts.with_name("natives.toml"), folder / "natives.toml")
    _copy(Path(__file__).parents[1] / "resources" / "land-cover-license.txt", folder / "earthlib")
    for package in sorted(distributions(), key=lambda package: package.name.lower()):
        root = Path(str(package.locate_file(""))).resolve()
        files = {root / file: file for file in package.files or ()}
        if remaining.isdisjoint(files) or package.name == "sph-app":
            continue
        owners |= dict.fromkeys(remaining & set(files), package.name)
        remaining -= set(files)
        lines.append(f"{package.name} {package.version}")
        for path, file in files.items():
            is_text = LICENSE_FILE.search(file.as_posix()) or file.name == "METADATA"
            if is_text and path.is_file() and path.suffix not in (".py", ".pyc"):
                _copy(path, folder.joinpath(package.name, *file.parts[1:-1]))
        if package.name.lower().startswith(("pyside6", "shiboken6")):  # their wheels have none
            shutil.copyfile(texts / "LGPL-3", folder / package.name / "LICENSE")
    owners |= {path: "Python" for path in remaining if {"lib-dynload", "DLLs"} & set(path.parts)}
    system = _debian_packages(remaining - set(owners))
    owners |= {path: f"system/{name}" for path, name in system.items()}
    for name in sorted(set(system.values())):
        lines.append(f"{name} (system library)")
        _copy(Path("/usr/share/doc", name, "copyright"), folder / "system" / name)
    for text in Path("/usr/share/common-licenses").glob("*-[0-9]*"):  # which those files refer to
        _copy(text, folder / "system")
    listed = {
        Path(name).as_posix(): owners[path]
        for name, path in sorted(sources.items())
        if path in owners and path.suffix != ".py"
    }
    (folder / OWNERS).write_text(json.dumps(listed, indent=0), "utf-8")
    (folder / "README.txt").write_text("\n".join([_INTRODUCTION, *lines, ""]), "utf-8")


def _debian_packages(files: set[Path]) -> dict[Path, str]:
    """By the file's name, since dpkg may list as /lib what lies in /usr/lib."""
    libraries = {
        path.name: path for path in files if ".so" in path.name and path.parts[1] in ("lib", "usr")
    }
    if not libraries or not shutil.which("dpkg"):
        return {}
    command = ["dpkg", "-S", *(f"*/{name}" for name in libraries)]
    found = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    return {
        libraries[file]: name
        for name, file in re.findall(r"^([^: ]+):.*/(.+)$", found, re.M)
        if Path("/usr/share/doc", name, "copyright").exists()
    }


def _copy(path: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(path, folder / path.name)
