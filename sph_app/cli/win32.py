"""What Windows leaves to a program, and other systems do for it."""

import ctypes
import glob
import os
import sys
from pathlib import Path

from sph_app.image.source import forgiving_realpath

_FLAGS_OFFSET, _LONG_PATH_AWARE = 3, 0x80  # in the process environment block


def allow_long_paths() -> None:
    """For every library in this process. A product's folders alone can take 150 of the 260.

    The documented way needs an administrator. This flag is what that way ends up setting; Go's
    runtime has set it directly for years.
    """
    if sys.platform == "win32" and sys.getwindowsversion().build >= 15063:
        find_block = ctypes.WinDLL("ntdll").RtlGetCurrentPeb
        find_block.restype = ctypes.c_void_p
        ctypes.c_uint8.from_address(find_block() + _FLAGS_OFFSET).value |= _LONG_PATH_AWARE


def forgive_unknown_final_names() -> None:
    """tifffile gives up on a file whose final name Windows cannot tell, though it could be read.

    Handing it an open file would not do: it opens the other files of an OME set by itself.
    """
    if sys.platform == "win32":
        os.path.realpath = forgiving_realpath


def expanded(paths: list[Path]) -> list[Path]:
    """With * and ? as a shell has them; brackets are letters. A pattern that fits nothing stays."""
    found: list[Path] = []
    for path in paths:
        pattern = str(path).removeprefix("\\\\?\\")
        is_pattern = ("*" in pattern or "?" in pattern) and not os.path.lexists(path)
        matches = glob.glob(pattern.replace("[", "[[]")) if is_pattern else []  # noqa: PTH207
        found += [*map(Path, sorted(matches))] or [path]
    return found


def show_without_console(message: str) -> None:
    """After a double click, nobody sees stderr."""
    if sys.platform == "win32" and sys.__stderr__ is None:
        ctypes.WinDLL("user32").MessageBoxW(None, message, "SPH", 0x10)
