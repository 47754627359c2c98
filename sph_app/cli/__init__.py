"""The ``sph`` command. A refusal is one line on stderr and a non-zero exit."""

import atexit
import gc
import io
import logging
import os
import signal
import sys
import threading
from collections.abc import Sequence
from importlib import import_module

from sph_app.cli import win32
from sph_app.cli.arguments import parse
from sph_app.engine.errors import AnalysisError
from sph_app.image import ImageError


def main(arguments: Sequence[str] | None = None) -> int:
    _prepare_streams()
    win32.allow_long_paths()
    win32.forgive_unknown_final_names()
    options = parse(sys.argv[1:] if arguments is None else arguments)
    if sys.platform == "win32":
        for name in vars(options).keys() & {"paths", "images", "library"}:
            setattr(options, name, win32.expanded(getattr(options, name) or []))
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


class _Nowhere(io.TextIOBase):
    """Unlike Windows' NUL, it does not claim to be a terminal."""

    def write(self, text: str) -> int:
        return len(text)


def _prepare_streams() -> None:
    """A console-less launcher has no streams, and Windows gives a pipe a code page that lacks most
    letters."""
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is None:
            setattr(sys, name, _Nowhere())
        elif isinstance(stream, io.TextIOWrapper):
            is_narrow = sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding="utf-8" if is_narrow else None, errors="replace")
