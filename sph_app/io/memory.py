"""How much memory is free, and refusing what does not fit."""

import psutil

from sph_app.io.errors import Refusal


def free_memory() -> int:
    """Bytes that can be allocated without swapping."""
    return int(psutil.virtual_memory().available)


def format_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"


def require_memory(needed: int, advice: str) -> None:
    free = free_memory()
    if needed > free:
        raise Refusal(
            f"reading needs {format_bytes(needed)} of memory and {format_bytes(free)} is free; "
            f"{advice}"
        )
