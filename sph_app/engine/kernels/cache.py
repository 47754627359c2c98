"""Where compiled kernels are kept: in the user's cache, and ready-made in a bundle.

numba's own cache will not do. It runs damaged machine code, misses edits to a callee in another
file, lets two processes mix up their entries, and cannot be moved to another folder.
"""

import hashlib
import io
import os
import pickle
import secrets
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
import platformdirs
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

SHIPPED = Path(__file__).with_name("shipped")  # only a bundle has it
STAMP = "sources"  # a file there, which stands in for the source files
_KEPT_EDITIONS = 4
_SEAL_BYTES = 32


@cache
def source_stamp() -> str:
    """Of all code and constants that can end up in a kernel."""
    if getattr(sys, "frozen", False):
        with suppress(OSError, ValueError):
            return (SHIPPED / STAMP).read_text("ascii")
        return hashlib.sha256(Path(sys.executable).read_bytes()).hexdigest()
    package = Path(__file__).parents[2]
    files = sorted(path for part in ("engine", "image") for path in (package / part).rglob("*.py"))
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in files)).hexdigest()


@cache
def edition() -> str:
    """Names the folder for these sources, this compiler and this kind of processor."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    processor = name or llvm.get_host_cpu_name(), host_features() if features is None else features
    compiler = numba.__version__, llvm.llvm_version_info, sys.implementation.cache_tag
    system = llvm.get_process_triple().rstrip("0123456789.")  # on a Mac it ends in its version
    facts = source_stamp(), compiler, system, processor, numba.config.BOUNDSCHECK
    return _digest(facts)[:16]


@cache
def host_features() -> str:
    try:
        return llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return ""


def own_folder() -> Path:
    given = os.environ.get("NUMBA_CACHE_DIR")
    root = Path(given) if given else platformdirs.user_cache_path("sph", appauthor=False)
    return root / "sph-kernels" / edition()


def keep(name: str, content: bytes) -> bool:
    """Put a file into the user's cache, and say whether that could be done."""
    folder = own_folder()
    temporary = folder / secrets.token_hex(8)
    try:
        if not folder.is_dir():
            folder.mkdir(parents=True, exist_ok=True)
            editions = sorted(folder.parent.iterdir(), key=lambda each: each.stat().st_mtime)
            for old in editions[:-_KEPT_EDITIONS]:
                shutil.rmtree(old, ignore_errors=True)
        temporary.write_bytes(content)
        temporary.replace(folder / name)
    except OSError:
        with suppress(OSError):
            temporary.unlink()
        return False
    return True


class KernelCache(NullCache):
    """A file for each signature. One that is damaged or cannot be written costs a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._file_name(signature)
        for folder in (SHIPPED / edition(), own_folder()):
            with suppress(OSError):
                content = (folder / name).read_bytes()
                if content[:_SEAL_BYTES] == _seal(name, content[_SEAL_BYTES:]):
                    return _rebuilt(context, *_Unpickler(io.BytesIO(content[_SEAL_BYTES:])).load())
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses, which hold only in this process
            return
        module = result.library._final_module
        used = [each.name for each in (*module.functions, *module.global_variables)
                if each.is_declaration and not each.name.startswith(("llvm.", "NRT_"))]  # fmt: skip
        name, content = self._file_name(signature), dumps((used, result._reduce()))
        keep(name, _seal(name, content) + content)

    def _file_name(self, signature: Any) -> str:
        own = self._function
        return f"{own.__name__}-{_digest((own.__module__, own.__qualname__, signature))[:12]}.nbc"


class _Unpickler(pickle.Unpickler):
    """numba would import its own modules for their globals, which machine code never reads."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if name == "_rebuild_env":
            return lambda home, *rest: found(home if home in sys.modules else __name__, *rest)
        return found


def _rebuilt(context: Any, symbols: list[str], parts: tuple[Any, ...]) -> Any:
    """Loading the whole compiler takes half a second, and few kernels need anything of it."""
    rtsys.initialize(context)
    if not all(map(llvm.address_of_symbol, symbols)):
        context.refresh()
    return CompileResult._rebuild(context, *parts)


def _seal(name: str, content: bytes) -> bytes:
    return hashlib.sha256(f"{edition()} {name}".encode() + content).digest()


def _digest(facts: tuple[object, ...]) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()
