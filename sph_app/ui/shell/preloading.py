"""A library that no job may be the first to load, on Windows.

matplotlib's ft2font takes the GIL while Windows holds its loader's lock. Qt can ask for that lock
while the window's thread holds the GIL, and then neither thread ever goes on.
"""

import ctypes
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path


def preload() -> None:
    """Before any job. It loads only the machine code, which is much quicker than the import."""
    if sys.platform == "win32" and (package := find_spec("matplotlib")):
        try:
            (folder,) = package.submodule_search_locations or ()
            (file,) = Path(folder).glob("ft2font*.pyd")
            ctypes.WinDLL(str(file))
        except (OSError, ValueError):  # a wheel that is laid out in another way
            import_module("matplotlib.ft2font")
