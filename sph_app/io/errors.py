"""Turning whatever goes wrong with a file into one line that names it."""

import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from sph_app.engine.memory import format_bytes, free_memory
from sph_app.engine.progress import Cancelled
from sph_app.image import ImageError

_LONGEST_CAUSE = 500


class Refusal(Exception):
    """Why a file cannot be used. The enclosing ``errors_naming`` adds the file's name."""


def file_error(path: Path, cause: str) -> ImageError:
    return ImageError(" ".join(f"{path.name or path}: {cause[:_LONGEST_CAUSE]}".split()))


def require_suffix(path: Path, suffixes: Collection[str]) -> None:
    if path.suffix.lower() not in suffixes:
        raise file_error(path, f"the name must end in one of {', '.join(suffixes)}")


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    """Report any failure to read ``path`` as an ImageError.

    Decoders raise nearly every type of exception on damaged input, so all are caught.
    """
    try:
        yield
    except (ImageError, Cancelled):
        raise
    except Refusal as refusal:
        raise file_error(path, str(refusal)) from None
    except MemoryError as error:
        raise file_error(path, "not enough memory to read it; crop or bin it") from error
    except Exception as error:
        if isinstance(error, FileNotFoundError):  # each system has words of its own for it
            raise file_error(path, "cannot be read: no such file or directory") from error
        if isinstance(error, PermissionError) and sys.platform == "win32":
            cause = "permission denied, or another program has it open; close it there"
            raise file_error(path, f"cannot be read: {cause}") from error
        if isinstance(error, OSError) and error.strerror:
            raise file_error(path, f"cannot be read: {error.strerror.lower()}") from error
        detail = str(error) or type(error).__name__
        raise file_error(path, f"the file is damaged or not supported ({detail})") from error


def require_memory(needed: int, advice: str) -> None:
    free = free_memory()
    if needed > free:
        raise Refusal(
            f"reading needs {format_bytes(needed)} of memory and {format_bytes(free)} is free; "
            f"{advice}"
        )
