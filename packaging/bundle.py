"""Build this system's download in dist/: an installer, a disk image, or an archive."""

import argparse
import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import downloads
import license_audit
import licenses
import manual
import start

BUILD, DIST = start.ROOT / "build", start.ROOT / "dist"
_READ_ME = {
    "linux": """Double-click SPH, and drop an image on its window.

Help > Add SPH to this computer's menus adds a launcher and "open with"; the same menu removes them.
sph-cli is the command line.
""",
    "win32": """Open SPH from the Start menu, and drop an image on its window.

"SPH command line" in the Start menu opens a prompt that knows the command sph.
""",
    "darwin": """Drag SPH onto Applications, and open it from there. It needs macOS 14.4 or later.

SPH is not signed, so macOS refuses it the first time. Close that message, go to
System Settings > Privacy & Security, and press Open Anyway near the bottom.

The command line is /Applications/SPH.app/Contents/MacOS/sph-cli.
""",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    start.add_here_flag(parser)
    is_here = parser.parse_args().here
    if sys.platform == "win32":
        downloads.find_nsis()  # before the long part
    if not (is_here or start.is_inside(start.BUNDLE_ENVIRONMENT)):
        if sys.platform == "linux":
            start.install_system_packages(start.missing_packages(needs_xvfb=False))
        start.install_project("bundle", start.BUNDLE_ENVIRONMENT)
        sys.exit(subprocess.call([start.python_of(start.BUNDLE_ENVIRONMENT), __file__]))
    from sph_app import __version__

    if not manual.is_current():
        sys.exit("The manual is not that of docs/. Install SPH again, or run packaging/manual.py.")
    BUILD.mkdir(exist_ok=True)
    draw_icon()
    print("Compiling the kernels...", flush=True)
    subprocess.run([sys.executable, Path(__file__).with_name("compile_kernels.py")], check=True)
    recipe = Path(__file__).with_name("sph.spec")
    command = [
        sys.executable,
        "-m",
        "PyInstaller",
        "--noconfirm",
        "--log-level",
        "WARN",
        str(recipe),
    ]
    # Modules that are not compressed load sooner, and the download is compressed as a whole.
    own = {"QT_API": "pyside6", "PYINSTALLER_ZLIB_COMPRESSION_LEVEL": "0"}
    subprocess.run(command, check=True, cwd=start.ROOT, env=os.environ | own)

    folder = DIST / "SPH"
    if sys.platform == "darwin":
        shutil.rmtree(folder)
        folder.mkdir()
        shutil.move(DIST / "SPH.app", folder)
    elif sys.platform == "linux":
        (folder / "sph-cli").symlink_to("SPH")
    shipped = json.loads((BUILD / "shipped.json").read_text())
    licenses.collect(shipped, folder / "licenses")
    if faults := license_audit.faults(folder):
        sys.exit("\n".join(faults))
    shutil.copytree(manual.MANUAL, folder / "manual")  # for when the window does not open
    text = f"{_READ_ME[sys.platform]}The manual is under Help, and in manual/index.html.\n"
    (folder / "Read me.txt").write_text(text, "utf-8")
    system = platform.system().replace("Darwin", "macOS")
    stem = DIST / f"SPH-{__version__}-{system}-{platform.machine()}".lower()
    if sys.platform == "win32":
        download = downloads.installer(folder, stem, __version__)
    else:
        download = (downloads.disk_image if system == "macOS" else downloads.archive)(folder, stem)
    print(f"{download}: {download.stat().st_size / 1e6:.0f} MB")


def draw_icon() -> None:
    """PyInstaller turns the PNG into what Windows or macOS wants; NSIS needs the other two."""
    from PIL import Image
    from PySide6.QtGui import QImage, QPainter
    from PySide6.QtSvg import QSvgRenderer

    icon = QImage(1024, 1024, QImage.Format.Format_ARGB32)
    icon.fill(0)
    with QPainter(icon) as painter:
        QSvgRenderer(str(start.ROOT / "resources" / "icon.svg")).render(painter)
    icon.save(str(BUILD / "icon.png"))
    drawn = Image.open(BUILD / "icon.png")
    drawn.save(BUILD / "icon.ico", bitmap_format="bmp")
    side, small = Image.new("RGB", (164, 314), "white"), drawn.resize((112, 112))
    side.paste(small, (32, 22), small)  # beside the installer's last page
    side.save(BUILD / "side.bmp")


if __name__ == "__main__":
    main()
