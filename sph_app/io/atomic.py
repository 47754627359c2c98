"""Writing files so that a failure leaves the earlier file whole."""

import errno
import os
import platform
import re
import secrets
import shutil
import sys
import time
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from sph_app.image.source import real_path
from sph_app.io.errors import file_error

_CAUSES = {
    errno.ENOSPC: "the disk is full",
    errno.ENOENT: "its folder does not exist",
    errno.EACCES: "permission denied, or it is open in another program",
}
_OPEN_ELSEWHERE = "it is open in another program; close it there, or choose another name"
_IN_USE = (5, 32, 33)  # Windows' errors for a file that another program has open
_NO_WINDOWS_NAME = re.compile(r'[<>:"|?*\x00-\x1f]|^(con|prn|aux|nul|(com|lpt)[1-9])(\.|$)', re.I)
_PATIENCE = 1.0  # seconds; a virus scanner or a preview opens a new file for a moment


@contextmanager
def atomic_path(path: str | os.PathLike[str], protected: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield an empty temporary file, which replaces ``path`` if the block succeeds.

    It lies in the same folder and, unless it is a project, has the same extension. Close it
    before the block ends.
    Write through a Python file: GDAL and ``ndarray.tofile`` can lose the error of a short write.
    An OSError becomes an ImageError, as does a ``path`` that is one of the ``protected`` files.
    """
    with atomic_paths([Path(path)], protected) as (temporary,):
        if temporary.suffix.lower() == ".sph":  # large, and its writer needs no extension
            with _nameless_until_written(temporary) as nameless:
                yield nameless
        else:
            yield temporary


@contextmanager
def atomic_paths(
    paths: Sequence[Path], protected: Iterable[Path] = (), stale: Iterable[Path] = ()
) -> Iterator[list[Path]]:
    """Like ``atomic_path`` for files that belong together: all are complete before any moves.

    The ``stale`` files describe the earlier ones, and go if and when those are replaced.
    """
    temporaries: list[Path] = []
    targets: list[Path] = []
    doomed: list[Path] = []
    try:
        spared = require_writable(paths, protected) | set(map(file_identity, paths))
        targets = [real_path(path) for path in paths]  # write through links
        for folder in {target.parent for target in targets}:
            _sweep(folder)
        for target in targets:
            temporary = _beside(target, f"{_host()}-{os.getpid()}-")
            temporary.touch(exist_ok=False)  # unlike mkstemp, this honours the umask
            temporaries.append(temporary)
        yield list(temporaries)
        for temporary, target in zip(temporaries, targets, strict=True):
            with temporary.open("r+b") as file:  # Windows syncs only writable handles
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(target, temporary)
        doomed = [path for path in stale if os.path.isfile(path)]  # noqa: PTH113
        doomed = [path for path in doomed if file_identity(path) not in spared]
        for path in (*targets, *doomed):
            _require_unused(path)
        with _removing(doomed):
            _replace_all(temporaries, targets)
    except OSError as error:
        cause = _CAUSES.get(error.errno or 0) or (error.strerror or str(error)).lower()
        named = {Path(each) for each in (error.filename, error.filename2) if isinstance(each, str)}
        owners = [*zip(paths, targets, strict=False), *zip(paths, temporaries, strict=False)]
        owners += zip(doomed, doomed, strict=True)
        culprit = next((path for path, own in owners if own in named), paths[0])
        raise file_error(culprit, f"cannot be written: {cause}") from error
    finally:
        for temporary in temporaries:
            _discard(temporary)


def require_writable(paths: Iterable[Path], protected: Iterable[Path]) -> set[object]:
    """Refuse targets that are sure to fail or must be spared. Returns the latter's identities."""
    spared = set(map(file_identity, protected))
    for path in paths:
        if "\0" in str(path):
            raise file_error(path, "cannot be written: this is not a valid file name")
        if file_identity(path) in spared:
            raise file_error(path, "this file is part of the source image; choose another name")
        _require_access(path)
    return spared


def _require_access(path: Path) -> None:
    if not os.path.isdir(path.parent):  # noqa: PTH112 (Path.is_dir raises for a long name)
        raise file_error(path, f"cannot be written: {_CAUSES[errno.ENOENT]}")
    if sys.platform == "win32":
        _require_windows_takes(path)
    if not os.path.exists(path):  # noqa: PTH110
        if not os.access(path.parent, os.W_OK):
            raise file_error(path, "cannot be written: permission denied")
        return
    if not path.is_file():
        raise file_error(path, "cannot be written: it is a folder or a device")
    if not os.access(path, os.W_OK):
        raise file_error(path, "cannot be written: it is read-only")
    _require_unused(path)


def _require_windows_takes(path: Path) -> None:
    """A colon would hide the content in a stream of another file. And only a trial tells whether a
    folder can be written."""
    if _NO_WINDOWS_NAME.search(path.name):
        cause = 'Windows allows no <>:"|?* in a name, and keeps some, such as AUX, for itself'
        raise file_error(path, f"cannot be written: {cause}")
    try:
        (trial := _beside(path, f"{_host()}-{os.getpid()}-")).touch(exist_ok=False)
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        raise file_error(path, f"cannot be written: {cause}") from error
    _discard(trial)


def _require_unused(path: Path) -> None:
    """Windows neither replaces a file that is open, nor lets a link to it be removed again."""
    if sys.platform == "win32" and os.path.exists(path):  # noqa: PTH110
        try:
            _move(path, path)
        except PermissionError as error:
            cause = _CAUSES[errno.EACCES] if error.winerror == _IN_USE[0] else _OPEN_ELSEWHERE
            raise file_error(path, f"cannot be written: {cause}") from error


def _move(path: Path, target: Path) -> Path:
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            return path.replace(target)
        except PermissionError as error:
            if getattr(error, "winerror", 0) not in _IN_USE or time.monotonic() > deadline:
                raise
        time.sleep(0.05)


def file_identity(path: Path) -> object:
    """The same through every link, and in any letter case where that is ignored.
    Some network drives number no file."""
    with suppress(OSError):
        if (state := path.stat()).st_ino:
            return state.st_dev, state.st_ino
    real = str(real_path(path))
    return real.casefold() if sys.platform in ("win32", "darwin") else real


def _host() -> str:
    return f"{zlib.crc32(platform.node().encode(errors='replace')):08x}"


def _sweep(folder: Path) -> None:
    """Remove the temporary files of this computer's processes that were killed in mid-write."""
    with suppress(OSError):
        for path in folder.glob(f".sph-{_host()}-*"):
            process = path.name.split("-")[2]
            if process.isdecimal() and len(process) < 10 and not psutil.pid_exists(int(process)):
                _discard(path)


@contextmanager
def _nameless_until_written(temporary: Path) -> Iterator[Path]:
    """On Linux, a file that vanishes if the process is killed, and else becomes ``temporary``."""
    try:
        handle = os.open(temporary.parent, getattr(os, "O_TMPFILE") | os.O_RDWR, 0o666)  # noqa: B009
    except (AttributeError, OSError):
        yield temporary
        return
    try:
        nameless = Path(f"/proc/self/fd/{handle}")
        if not nameless.exists():
            yield temporary
            return
        temporary.unlink()
        yield nameless
        try:
            # With a folder's descriptor, which an absolute path ignores, Python calls linkat.
            os.link(nameless, temporary, src_dir_fd=handle, follow_symlinks=True)
        except OSError:
            shutil.copyfile(nameless, temporary)
    finally:
        os.close(handle)


def _beside(target: Path, owner: str = "") -> Path:
    # Hidden, so that one left by a crash is not taken for a channel of a folder.
    return target.with_name(f".sph-{owner}{secrets.token_hex(6)}{target.suffix}")


def _discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


@contextmanager
def _removing(paths: list[Path]) -> Iterator[None]:
    """Move the files aside, and bring them back if the block fails."""
    aside: dict[Path, Path] = {}
    try:
        for path in paths:
            aside[path] = _move(path, _beside(path))
        yield
    except BaseException:
        for path, hidden in aside.items():
            _move(hidden, path)
        raise
    for hidden in aside.values():
        _discard(hidden)


def _replace_all(temporaries: list[Path], targets: list[Path]) -> None:
    """Move the files into place, and move the earlier ones back if one of them fails."""
    backups = {target: _beside(target) for target in targets[:-1] if target.exists()}
    replaced = []
    try:
        for target, backup in backups.items():
            try:
                backup.hardlink_to(target)
            except OSError:  # FAT and some network drives have no links
                shutil.copy2(target, backup)
        for temporary, target in zip(temporaries, targets, strict=True):
            _move(temporary, target)
            replaced.append(target)
    except OSError:
        for target in replaced:
            if target in backups:
                _move(backups.pop(target), target)
            else:
                _discard(target)
        raise
    finally:
        for backup in backups.values():
            _discard(backup)
