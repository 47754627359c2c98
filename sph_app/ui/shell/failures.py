"""Telling the user what went wrong: a refusal in a line, a fault with its details."""

import faulthandler
import logging
import platform
import traceback
from contextlib import suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path

from PySide6.QtWidgets import QWidget

from sph_app import __version__
from sph_app.engine.errors import AnalysisError
from sph_app.image import ImageError
from sph_app.ui.controls.preferences import state_folder
from sph_app.ui.dialogs.notices import show_error
from sph_app.ui.shell.banner import Banner


def log_path() -> Path:
    return state_folder() / "sph.log"


def start_log() -> None:
    with suppress(OSError):  # a home that cannot be written is no reason not to start
        log_path().parent.mkdir(parents=True, exist_ok=True)
        handler = RotatingFileHandler(log_path(), maxBytes=1 << 20, backupCount=1, encoding="utf-8")
        logging.basicConfig(format="%(asctime)s %(name)s: %(message)s", handlers=[handler])
        logging.captureWarnings(True)
        if handler.stream:
            faulthandler.enable(handler.stream)


def report(error: BaseException, window: QWidget, banner: Banner) -> None:
    if isinstance(error, ImageError):
        banner.say(f"{error}.", is_error=True)
    elif isinstance(error, AnalysisError):
        banner.say(f"{str(error)[0].upper()}{str(error)[1:]}.", is_error=True)
    elif isinstance(error, MemoryError):
        banner.say("Out of memory. Crop or bin the image, or use fewer channels.", is_error=True)
    else:
        setting = f"SPH {__version__}, Python {platform.python_version()}, {platform.platform()}"
        details = f"{setting}\n\n{''.join(traceback.format_exception(error))}"
        logging.getLogger("sph").error(details)
        show_error(window, details, log_path())
