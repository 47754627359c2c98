"""The ``sph`` command. A refusal is one line on stderr and a non-zero exit."""

import atexit
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from sph_app.cli.arguments import parse
from sph_app.engine.errors import AnalysisError
from sph_app.image import ImageError


def main(arguments: Sequence[str] | None = None) -> int:
    _prepare_streams()
    options = parse(sys.argv[1:] if arguments is None else arguments)
    # What tifffile would log about a file is in the image's notes or in the refusal.
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    if options.command != "window" and threading.current_thread() is threading.main_thread():
        # Unwind as for Ctrl+C, so that temporary files and child processes go too.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    if options.command != "window" and arguments is None:
        # Collecting garbage among the libraries' objects, while they load and again on leaving,
        # would take a fifth of a small build's time.
        gc.set_threshold(500_000)
        atexit.register(gc.freeze)
    try:
        # Each command has its own module, so that it loads only what it needs.
        return import_module(f"sph_app.cli.{options.command}").run(options) or 0
    except (ImageError, AnalysisError) as error:
        return _refuse(str(error), 1)
    except MemoryError:
        return _refuse("out of memory; crop or bin the image, or use fewer channels", 1)
    except KeyboardInterrupt:
        return _refuse("interrupted", 130)
    except BrokenPipeError:  # as in `sph info … | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _refuse(message: str, status: int) -> int:
    print(f"sph: {message}", file=sys.stderr)
    return status


def _prepare_streams() -> None:
    """A console-less launcher has no streams, and an old console cannot print every name."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("w"))  # noqa: SIM115
        if reconfigure := getattr(getattr(sys, name), "reconfigure", None):
            reconfigure(errors="replace")
