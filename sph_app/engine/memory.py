"""How much memory is free, and how much an analysis takes."""

import psutil

from sph_app.engine.errors import AnalysisError
from sph_app.engine.settings import Settings

MAX_DIMENSIONS = 64  # keeps about 97% of the true neighbours of 200-band spectra


def free_memory() -> int:
    """Bytes that can be allocated without swapping."""
    return int(psutil.virtual_memory().available)


def format_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"


def dimension_count(channels: int, settings: Settings) -> int:
    """Rotating to principal components would change Manhattan distances."""
    return channels if settings.metric == "manhattan" else min(channels, MAX_DIMENSIONS)


def build_bytes(pixels: int, channels: int, settings: Settings | None = None) -> int:
    """The peak of a build, beyond the image itself: spectra, graph both ways, step table."""
    settings = settings or Settings()
    spectra = 4 * dimension_count(channels, settings)
    graph = (32 if settings.uses_pynndescent else 8) * settings.k
    return 150_000_000 + pixels * (spectra + max(spectra, graph + 128) + 150)


def require_free(needed: int, what: str, way_out: str) -> None:
    if needed > (free := free_memory()):
        raise AnalysisError(
            f"{what} needs about {format_bytes(needed)} of memory and {format_bytes(free)} is "
            f"free; {way_out}"
        )
