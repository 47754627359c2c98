"""Set SPH up in this checkout and open Indian Pines; or run the tests, or the benchmarks.

Needs only Python 3.11 or later. Further arguments go to ``sph``, after --test to pytest, and after
--benchmark to tests/benchmarks/run.py.
"""

import argparse
import ctypes
import hashlib
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import manual

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = ROOT / ".venv"
# A bundle takes in whatever its libraries can import, so it is built apart from the test tools.
BUNDLE_ENVIRONMENT = ROOT / "build" / "environment"

# What Qt and OpenGL need on Linux: a library, its Debian package, and its Fedora package.
LIBRARIES = (
    ("libGL.so.1", "libgl1", "mesa-libGL"),
    ("libEGL.so.1", "libegl1", "mesa-libEGL"),
    ("libdbus-1.so.3", "libdbus-1-3", "dbus-libs"),
    ("libfontconfig.so.1", "libfontconfig1", "fontconfig"),
    ("libglib-2.0.so.0", "libglib2.0-0", "glib2"),
    ("libxkbcommon-x11.so.0", "libxkbcommon-x11-0", "libxkbcommon-x11"),
    ("libxcb-cursor.so.0", "libxcb-cursor0", "xcb-util-cursor"),
    ("libxcb-icccm.so.4", "libxcb-icccm4", "xcb-util-wm"),
    ("libxcb-image.so.0", "libxcb-image0", "xcb-util-image"),
    ("libxcb-keysyms.so.1", "libxcb-keysyms1", "xcb-util-keysyms"),
    ("libxcb-render-util.so.0", "libxcb-render-util0", "xcb-util-renderutil"),
    ("libxcb-shape.so.0", "libxcb-shape0", "libxcb"),
    ("libxcb-xinerama.so.0", "libxcb-xinerama0", "libxcb"),
)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this script is what an old Python meets first)
        sys.exit(f"SPH needs Python 3.11 or later; this is {sys.version.split()[0]}.")
    if sys.version_info >= (3, 15):
        print("h5py and others may lack wheels for this Python. If so, use 3.11 to 3.14.")
    task = arguments[0] if arguments[:1] in (["--test"], ["--benchmark"]) else ""
    if sys.platform == "linux":
        install_system_packages(missing_packages(needs_xvfb=bool(task) and is_headless()))
    install_project({"--test": "test,lint", "--benchmark": "benchmark"}.get(task, "sample"))
    python = python_of(ENVIRONMENT)
    if task == "--benchmark":
        return subprocess.call([python, ROOT / "tests" / "benchmarks" / "run.py", *arguments[1:]])
    if task:
        return subprocess.call(test_command(python, arguments[1:]), cwd=ROOT)
    return subprocess.call([python, "-P", "-m", "sph_app", *(arguments or ["--sample", "pines"])])


def add_here_flag(parser: argparse.ArgumentParser) -> None:
    text = "use this Python, which has SPH with its extra 'bundle', and install nothing"
    parser.add_argument("--here", action="store_true", help=text)


def python_of(environment: Path) -> Path:
    return environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def is_inside(environment: Path) -> bool:
    return Path(sys.prefix).resolve() == environment.resolve()


def is_headless() -> bool:
    return sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def test_command(python: Path, arguments: list[str]) -> list[str]:
    """Two workers, unless the arguments say otherwise. tests/conftest.py shares the tests out."""
    screen = ["env", "QT_QPA_PLATFORM=xcb", "xvfb-run", "-a", "-s", "-screen 0 1600x1000x24"]
    return [*(screen if is_headless() else []), str(python), "-m", "pytest", "-n", "2", *arguments]


def missing_packages(needs_xvfb: bool) -> list[tuple[str, str]]:
    """Each as its Debian and its Fedora name."""
    missing = [(debian, fedora) for library, debian, fedora in LIBRARIES if not loads(library)]
    if not any(Path("/usr").glob("lib*/dri/*_dri.so")) and not any(
        Path("/usr").glob("lib/*/dri/*_dri.so")
    ):
        missing.append(("libgl1-mesa-dri", "mesa-dri-drivers"))
    if not any(Path("/usr/share/fonts").rglob("*.[ot]t[fc]")):
        missing.append(("fonts-dejavu-core", "dejavu-sans-fonts"))
    if not python_of(ENVIRONMENT).exists() and not find_spec("ensurepip"):
        missing.append(("python3-venv", "python3-pip"))
    if needs_xvfb and not all(map(shutil.which, ("xvfb-run", "xauth"))):
        missing += [("xvfb", "xorg-x11-server-Xvfb"), ("xauth", "xorg-x11-xauth")]
    return missing


def loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def install_system_packages(missing: list[tuple[str, str]]) -> None:
    if not missing:
        return
    debian, fedora = (" ".join(dict.fromkeys(names)) for names in zip(*missing, strict=True))
    if shutil.which("apt-get"):
        command = f"apt-get update && apt-get install -y {debian}"
    elif shutil.which("dnf"):
        command = f"dnf install -y {fedora}"
    else:
        print(f"SPH may need your system's equivalents of these Debian packages: {debian}")
        return
    sudo = [] if os.geteuid() == 0 else ["sudo", "-n"]
    if sudo and (
        not shutil.which("sudo") or subprocess.call([*sudo, "true"], stderr=subprocess.DEVNULL)
    ):
        sys.exit(f"SPH needs system libraries. Run this, then try again:\nsudo sh -c '{command}'")
    run([*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "sh", "-c", command], "system libraries")


def install_project(extras: str, environment: Path = ENVIRONMENT) -> None:
    what = "SPH and its libraries (about 1.5 GB, a few minutes)"
    if not manual.is_current():  # installing builds it
        for stamp in environment.glob("installed-*"):
            stamp.unlink()
    install(environment, ["--editable", f"{ROOT}[{extras}]"], what)


def install(environment: Path, requirements: list[str], what: str) -> None:
    recipe = (ROOT / "pyproject.toml").read_bytes() + os.fsencode(" ".join(requirements))
    stamp = environment / f"installed-{hashlib.sha256(recipe).hexdigest()[:12]}"
    python = python_of(environment)
    if stamp.exists() and python.exists():
        return
    if not any(python.parent.glob("pip*")) or not python.exists():
        run([sys.executable, "-m", "venv", "--clear", str(environment)], "a Python environment")
    pip = [str(python), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    run([*pip, *requirements], what)
    stamp.touch()


def run(command: list[str], what: str) -> None:
    print(f"Installing {what}...", flush=True)
    if subprocess.call(command):
        sys.exit(f"Installing {what} failed; the messages above say why.")


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
