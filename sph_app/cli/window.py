"""``sph`` without a command."""

import gc
import os
from argparse import Namespace
from importlib import import_module
from types import ModuleType

from sph_app.cli import win32
from sph_app.cli.inputs import read_options
from sph_app.engine.errors import AnalysisError
from sph_app.image import ImageError, ReadOptions


def run(options: Namespace) -> int:
    try:
        chosen = read_options(options)
        for path in options.paths:
            if not os.path.lexists(path):
                raise ImageError(f"{path}: there is no such file or command (see sph --help)")
        application = _import_window()
    except (ImageError, AnalysisError) as error:
        win32.show_without_console(f"SPH cannot start: {error}.")
        raise
    given = None if chosen == ReadOptions() else chosen
    return application.run_window(options.paths, options.sample, given)


def _import_window() -> ModuleType:
    gc.disable()  # collecting during the imports costs a fifth of the time; the window takes over
    try:
        # The model comes first: PySide reads the source of every module that is imported after it.
        import_module("sph_app.model.session.session")
        from sph_app.ui.shell import application
    except (ImportError, OSError) as error:
        cause = str(error).splitlines()[0]
        raise AnalysisError(f"the window needs a library that is missing: {cause}") from error
    return application
