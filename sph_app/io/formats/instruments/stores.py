"""Telling a Zarr store from any other folder."""

import os
from pathlib import Path

STORE_MARKS = ("zarr.json", ".zgroup", ".zarray")


def store_mark(path: Path) -> Path | None:
    """The file that makes a directory a store."""
    marks = (path / name for name in STORE_MARKS)
    return next(filter(os.path.isfile, marks), None)  # unlike Path.is_file, this never raises
