"""A library that no job may be the first to load, on Windows.

matplotlib's ft2font takes the GIL while Windows holds its loader's lock. Qt can ask for that lock
while the window's thread holds the GIL, and then neither thread ever goes on.
"""

import sys
from importlib import import_module


def preload() -> None:
    """Before any job. Loading only its machine code would be quicker, but crashes on exit."""
    if sys.platform == "win32":
        import_module("matplotlib.ft2font")
