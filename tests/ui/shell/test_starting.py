"""The application itself, each time in a process of its own."""

import os
import subprocess
import sys

import pytest
import tifffile

DRIVER = """
import sys
from pathlib import Path
from PySide6.QtCore import QTimer, QUrl
from PySide6.QtGui import QFileOpenEvent
from sph_app.cli import main
from sph_app.ui.shell import application

class Window(application.MainWindow):
    def __init__(self):
        super().__init__()
        app = application.QApplication.instance()
        for path in sorted(Path().glob("*.tif")):  # as macOS does, before the window is ready
            app.sendEvent(app, QFileOpenEvent(QUrl.fromLocalFile(str(path.absolute()))))
        QTimer(self, interval=100, timeout=self.look).start()

    def look(self):
        if said := {}:
            print(said)
            self.close()

application.MainWindow = Window
sys.exit(main([]))
"""


def run(condition, folder, **variables):
    command = [sys.executable, "-c", DRIVER.format(condition)]
    options = {"cwd": folder, "env": os.environ | variables, "timeout": 180, "encoding": "utf-8"}
    return subprocess.run(command, capture_output=True, check=False, **options)


def test_files_dropped_on_the_dock_together_open_as_one_image(fields, tmp_path):
    for at, name in enumerate(("CD3", "CD45", "DNA")):
        tifffile.imwrite(tmp_path / f"{name}.tif", fields[0][..., at])
    done = run("self.session and self.session.image.channel_names", tmp_path)
    assert (done.returncode, done.stdout.strip()) == (0, "['CD3', 'CD45', 'DNA']")


def test_a_first_launch_compiles_at_once_and_says_so(tmp_path):
    condition = (
        "any(Path().rglob('*.nbc')) and self.monitor.isVisible() and self.monitor.stage.text()"
    )
    done = run(condition, tmp_path, NUMBA_CACHE_DIR=str(tmp_path))
    assert done.returncode == 0 and "Only the first run is slow: compiling" in done.stdout


def test_without_opengl_the_remedy_is_named(tmp_path):
    done = run("True", tmp_path, QT_QPA_PLATFORM="offscreen")
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and "needs OpenGL 2.1" in line and ";" in line


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows' Qt has a software renderer")
def test_the_software_renderer_draws_the_image(fields_file, tmp_path):
    picture = "self.workbench.image_view.canvas.native.grabFramebuffer()"
    is_drawn = f"len(set(bytes((own := {picture}).constBits()))) > 50"
    loaded = "'opengl32sw' in str(__import__('psutil').Process().memory_maps())"
    done = run(f"self.session and {is_drawn} and str({loaded})", tmp_path, QT_OPENGL="software")
    assert (done.returncode, done.stdout.strip()) == (0, "True")


LOADER = """
import ctypes, os
from pathlib import Path
import numpy
from PySide6.QtWidgets import QApplication
from sph_app.ui.shell.main_window import MainWindow

application, window = QApplication([]), MainWindow()
kernel, packages = ctypes.PyDLL("kernel32"), Path(numpy.__file__).parents[1]  # it keeps the GIL
kernel.CreateThread.restype = ctypes.c_void_p
files = sorted(packages.rglob("*.pyd"))
for folder in {*packages.glob("*.libs"), *packages.glob("*/.libs"), *(f.parent for f in files)}:
    os.add_dll_directory(folder)
kernel.SetDefaultDllDirectories(0x1000)
for file in files:
    path = ctypes.create_unicode_buffer(str(file))
    thread = ctypes.c_void_p(kernel.CreateThread(None, 0, kernel.LoadLibraryW, path, 0, None))
    if kernel.WaitForSingleObject(thread, 30_000):
        print(file.name, end=" ")
print(len(files) > 100, flush=True)
os._exit(0)
"""


@pytest.mark.skipif(sys.platform != "win32", reason="it tries Windows' loader")
def test_no_library_that_a_job_could_load_waits_for_the_gil():
    said = subprocess.check_output([sys.executable, "-c", LOADER], text=True, timeout=600)
    assert said.split() == ["True"]
