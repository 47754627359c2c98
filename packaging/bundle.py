"""Build the self-contained app for this platform, as an archive in dist/."""

import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import license_audit
import licenses
import start

BUILD, DIST = start.ROOT / "build", start.ROOT / "dist"
_READ_ME = """Double-click SPH, and drop an image on its window.

The first analysis takes some seconds longer, while SPH prepares itself for your computer.
Help > Add SPH to this computer's menus adds a launcher and "open with"; the same menu removes them.
sph-cli is the command line. The manual is in docs, beginning with guide.md.
"""


def main() -> None:
    if not start.is_inside(start.BUNDLE_ENVIRONMENT):
        if sys.platform == "linux":
            start.install_system_packages(start.missing_packages(needs_xvfb=False))
        start.install_project("bundle", start.BUNDLE_ENVIRONMENT)
        sys.exit(subprocess.call([start.python_of(start.BUNDLE_ENVIRONMENT), __file__]))
    from sph_app import __version__

    BUILD.mkdir(exist_ok=True)
    draw_icon()
    recipe = start.ROOT / "packaging" / "sph.spec"
    command = [
        sys.executable,
        "-m",
        "PyInstaller",
        "--noconfirm",
        "--log-level",
        "WARN",
        str(recipe),
    ]
    subprocess.run(command, check=True, cwd=start.ROOT, env=os.environ | {"QT_API": "pyside6"})

    folder = DIST / "SPH"
    if sys.platform == "darwin":
        shutil.rmtree(folder)
        folder.mkdir()
        shutil.move(DIST / "SPH.app", folder)
        (folder / "sph-cli").symlink_to("SPH.app/Contents/MacOS/sph-cli")
    elif sys.platform == "linux":
        (folder / "sph-cli").symlink_to("SPH")
    shipped = json.loads((BUILD / "shipped.json").read_text())
    licenses.collect(shipped, folder / "licenses")
    if faults := license_audit.faults(folder):
        sys.exit("\n".join(faults))
    shutil.copytree(start.ROOT / "docs", folder / "docs")
    (folder / "Read me.txt").write_text(_READ_ME)
    stem = DIST / f"SPH-{__version__}-{platform.system()}-{platform.machine()}".lower()
    archive = pack(folder, stem)
    print(f"{archive}: {archive.stat().st_size / 1e6:.0f} MB")


def pack(folder: Path, stem: Path) -> Path:
    """Only tar keeps the links and permissions that Linux and macOS need."""
    if os.name == "nt" or not shutil.which("xz"):
        kind = "zip" if os.name == "nt" else "xztar"
        return Path(shutil.make_archive(str(stem), kind, folder.parent, folder.name))
    plain = shutil.make_archive(str(stem), "tar", folder.parent, folder.name)
    subprocess.run(["xz", "--force", "--threads=0", "-4", plain], check=True)  # on all cores
    return Path(f"{plain}.xz")


def draw_icon() -> None:
    """PyInstaller turns it into the .ico or .icns that Windows or macOS wants."""
    from PySide6.QtGui import QImage, QPainter
    from PySide6.QtSvg import QSvgRenderer

    icon = QImage(1024, 1024, QImage.Format.Format_ARGB32)
    icon.fill(0)
    with QPainter(icon) as painter:
        QSvgRenderer(str(start.ROOT / "resources" / "icon.svg")).render(painter)
    icon.save(str(BUILD / "icon.png"))


if __name__ == "__main__":
    main()
