"""``sph`` without a command."""

import gc
import os
from argparse import Namespace
from importlib import import_module

from sph_app.cli.inputs import read_options
from sph_app.engine.errors import AnalysisError
from sph_app.image import ImageError, ReadOptions


def run(options: Namespace) -> int:
    chosen = read_options(options)
    for path in options.paths:
        if not os.path.lexists(path):
            raise ImageError(f"{path}: there is no such file or command (see sph --help)")
    gc.disable()  # collecting during the imports costs a fifth of the time; the window takes over
    # Once PySide is loaded, it reads the source of every module that is imported.
    import_module("sph_app.model.session.session")
    try:
        from sph_app.ui.shell.application import run_window
    except (ImportError, OSError) as error:
        cause = str(error).splitlines()[0]
        raise AnalysisError(f"the window needs a library that is missing: {cause}") from error
    return run_window(options.paths, options.sample, None if chosen == ReadOptions() else chosen)
