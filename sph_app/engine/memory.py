"""How much memory is free, and how much an analysis takes."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from sph_app.engine.errors import AnalysisError
from sph_app.engine.settings import Settings

MAX_DIMENSIONS = 64  # keeps about 97% of the true neighbours of 200-band spectra


_OWN_GROUPS, _GROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def free_memory() -> int:
    """Bytes that can be allocated without swapping or passing a limit of this process."""
    return max(min(psutil.virtual_memory().available, *_under_ulimits(), *_under_cgroups()), 0)


def _under_ulimits() -> Iterator[int]:
    yield sys.maxsize
    if sys.platform == "linux":  # other systems have no such limits, or do not enforce them
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - taken


def _under_cgroups() -> Iterator[int]:
    """What a container or a cluster's scheduler leaves. A limit may sit on any enclosing group."""
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers:
                root, limit, usage, cache = _GROUP_ROOT, "max", "current", "{}active_file"
            elif "memory" in controllers.split(","):
                root, cache = _GROUP_ROOT / "memory", "total_{}active_file"
                limit, usage = "limit_in_bytes", "usage_in_bytes"
            else:
                continue
            own = Path(name.lstrip("/"))
            for group in (root / each for each in (own, *own.parents)):
                with suppress(OSError, ValueError):  # absent, or "max"
                    most, used = (int((group / f"memory.{n}").read_text()) for n in (limit, usage))
                    counts = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
                    # Cached files count as used, but give way.
                    yield most - used + sum(int(counts.get(cache.format(p), 0)) for p in ("", "in"))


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
