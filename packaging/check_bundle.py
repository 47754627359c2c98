"""Use the download that bundle.py built as a user would.

On Windows this replaces an installed SPH, and uninstalls it at the end. The window is worked with
the real mouse and keys on Windows, and on Linux under Xvfb.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import license_audit
import start

_TOOLS = ("xdotool", "openbox")
LARGEST_DOWNLOAD = 300e6  # bytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of real images and products to open")
    start.add_here_flag(parser)
    options = parser.parse_args()
    if options.here or start.is_inside(start.BUNDLE_ENVIRONMENT):
        check(options.data)
        return
    screen = []
    if sys.platform == "linux":
        tools = [(tool, tool) for tool in _TOOLS if not shutil.which(tool)]
        start.install_system_packages([*start.missing_packages(needs_xvfb=True), *tools])
        screen = ["xvfb-run", "-a", "-s", "-screen 0 1366x768x24 -ac -nolisten tcp"]
    start.install_project("bundle", start.BUNDLE_ENVIRONMENT)
    python = start.python_of(start.BUNDLE_ENVIRONMENT)
    sys.exit(subprocess.call([*screen, str(python), __file__, *sys.argv[1:]]))


def check(data: Path | None) -> None:
    from installation import Installation, check_uninstalling
    from smoke import check_command_line, require
    from smoke_formats import check_formats, check_real_files
    from smoke_window import check_launch, check_window

    if not (found := list((start.ROOT / "dist").glob("sph-*-*-*"))):
        sys.exit("There is no download in dist/; run packaging/bundle.py first.")
    download = max(found, key=lambda path: path.stat().st_mtime)
    size = download.stat().st_size
    require(size < LARGEST_DOWNLOAD, f"{download.name} has grown to {size / 1e6:.0f} MB")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        app = Installation(download, Path(name))
        faults = license_audit.faults(app.folder)
        require(not faults, "\n".join(faults))
        print("Every library and font is known, is not under the GPL, and has its licence.")
        if sys.platform == "darwin":
            print(check_launch(app))
        else:
            check_window(app)
            print("Opened an ENVI file, brushed, refined, exported a mask and saved.")
        require(not app.compiled(), f"the first launch had to compile {app.compiled()}")
        print("The first launch compiled nothing.")
        check_command_line(app.command, app.home, pynndescent=True)
        print("Read a compressed GeoTIFF, wrote a georeferenced mask, ran UMAP and pynndescent.")
        check_formats(app.command, app.home)
        print("Read JPEG 2000, .mcd, OME-Zarr, HDF5 and a study; completed a map, as a GeoPackage.")
        if data:  # copied to where the app's user may read it
            names = check_real_files(app.command, shutil.copytree(data, app.home / "real"))
            print(f"Opened {', '.join(names)}.")
        if sys.platform == "win32":
            check_uninstalling(app, app.home / "work.sph")
            print("Upgraded and uninstalled; the projects are still there.")


if __name__ == "__main__":
    main()
