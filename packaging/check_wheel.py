"""Check that a wheel, and pip install from a git URL, each work outside the checkout.

Run it with the Python of the development environment, which lends its libraries. The git
installation takes the last commit.
"""

import os
import shutil
import site
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import start
from smoke import check_command_line, require

ROOT = start.ROOT
PACKAGE = ROOT / "sph_app"
WINDOW = """
import os, sys
from pathlib import Path
from PySide6.QtCore import QTimer
from sph_app.io.assets import asset
from sph_app.cli import main
from sph_app.ui.shell import application

assert asset("icon.svg").is_relative_to(sys.prefix), asset("icon.svg")

class Window(application.MainWindow):
    def showEvent(self, _):
        QTimer(self, interval=200, timeout=self.look).start()

    def report(self, error):
        print(repr(error), file=sys.stderr, flush=True)
        os._exit(1)

    def look(self):
        if self.session and self.session.appearance.colors and not self.session.jobs.running:
            pictures = [view.canvas.native.grabFramebuffer() for view in self.workbench.views]
            assert all(len(set(bytes(each.constBits()))) > 50 for each in pictures), "blank view"
            self.close()

application.MainWindow = Window
sys.exit(main(["scene.sph"]))
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ignored = shutil.ignore_patterns(".*", "build", "dist", "*.egg-info", "__pycache__")
        shutil.copytree(ROOT, folder / "source", ignore=ignored)
        run(folder, sys.executable, "-m", "build", "--outdir", "dist", "source")
        (wheel,) = (folder / "dist").glob("*.whl")

        # An environment of its own sees the libraries, but not the checkout's editable install.
        run(folder, sys.executable, "-m", "venv", "--without-pip", "environment")
        scripts = folder / "environment" / ("Scripts" if os.name == "nt" else "bin")
        python = scripts / "python"
        own = run(folder, python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))")
        (Path(own.strip()) / "libraries.pth").write_text("\n".join(site.getsitepackages()))
        shutil.rmtree(folder / "source")
        pip = (python, "-m", "pip", "install", "--no-deps", "--force-reinstall", "--no-compile")
        installed = Path(own.strip()) / "sph_app"

        # The two differ only in which files arrive, so one of them does the whole job.
        run(folder, *pip, f"git+{ROOT.as_uri()}")
        committed = run(folder, "git", "-C", ROOT, "ls-tree", "-r", "--name-only", "HEAD:sph_app")
        require_modules(map(Path, committed.splitlines()), installed)
        require((installed / "resources" / "icon.svg").exists(), "the resources are missing")
        require_manual(installed)
        run(folder, scripts / "sph", "info", "--sample", "pines")
        print("Works outside the checkout: git URL")

        run(folder, *pip, wheel)
        require_modules((path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py")), installed)
        require_manual(installed)
        require(shutil.which("sph-app", path=scripts), "the console-less launcher is missing")
        check_command_line(partial(run, folder, scripts / "sph"), folder, pynndescent=False)
        screen = ["xvfb-run", "-a", "-s", "-screen 0 1366x768x24"] if start.is_headless() else []
        run(folder, *screen, python, "-c", WINDOW)
        print(f"Works outside the checkout: {wheel.name}")


def require_modules(files: Iterable[Path], installed: Path) -> None:
    missing = [str(f) for f in files if f.suffix == ".py" and not (installed / f).exists()]
    require(not missing, f"pyproject.toml's list of packages leaves out {', '.join(missing)}")


def require_manual(installed: Path) -> None:
    built = installed / "resources" / "manual"
    require((built / "index.html").exists() and any(built.glob("*/*.png")), "the manual is missing")


def run(folder: Path, *command: object) -> str:
    environment = os.environ | {"SPH_HOME": str(folder / "home")}
    result = subprocess.run(
        list(map(str, command)),
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    require(result.returncode == 0, f"{command}\n{result.stdout}{result.stderr}")
    return result.stdout


if __name__ == "__main__":
    main()
