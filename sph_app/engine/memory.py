"""How much memory is free, and how much an analysis takes."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil

from sph_app.engine.errors import AnalysisError
from sph_app.engine.settings import SHRINK, Settings
from sph_app.image import Image

MAX_DIMENSIONS = 64  # keeps about 97% of the true neighbours of 200-band spectra
_SMALL_IMAGE = 150_000  # pixels; up to here a node for each takes about two seconds
# The finest level with at most so many grains is taken. Grains of 100 pixels begin to hide cells
# and small fields from the walks, so the levels above 4 wait until the graph would not fit.
_MOST_GRAINS = ((1, 125_000), (2, 250_000), (3, 250_000), (4, 1_500_000), (5, 1_500_000))
_LEAST_GRAINS = 30
_MOST_KEPT_PIXELS = 24_000_000  # a node for each of more would not fit into 24 GB
_MOST_KEPT_BYTES = 300_000_000  # unless one member alone takes more
_PROGRAM = 200_000_000
_DECODING = 400_000_000  # the cache of decoded chunks, and the files' headers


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


def grain_level_for(pixels: int, channels: int, settings: Settings) -> int:
    """The level that the graph starts from."""
    if settings.grain_level is not None:
        return min(settings.grain_level, max(int(math.log(pixels / _LEAST_GRAINS, SHRINK)), 0))
    # These settings ask for a rule on every level, so they keep single pixels while those fit.
    is_literal = (
        settings.merging == "boruvka" or settings.merge_threshold or settings.uses_pynndescent
    )
    single = build_bytes(pixels, channels, replace(settings, grain_level=0))
    if pixels <= _SMALL_IMAGE or (is_literal and single < free_memory()):
        return 0
    return next((level for level, most in _MOST_GRAINS if pixels / SHRINK**level <= most), 6)


def keeps_pixel_spectra(area: int, dimensions: int, image: Image | None) -> bool:
    """Whether a project holds them, so that it refines to pixels without its source."""
    one = max(each.image.area for each in image.members) if image else area
    return area <= min(max(one, _MOST_KEPT_BYTES / (2 * dimensions)), _MOST_KEPT_PIXELS)


def build_bytes(
    pixels: int,
    channels: int,
    settings: Settings | None = None,
    area: int | None = None,
    image: Image | None = None,
) -> int:
    """The peak of a build, beyond the image itself. ``area`` includes the pixels left out."""
    settings, area = settings or Settings(), area or pixels
    level, depth = grain_level_for(pixels, channels, settings), dimension_count(channels, settings)
    links = (32 if settings.uses_pynndescent else 8) * replace(
        settings, grain_level=level
    ).for_grains().k
    each_grain = 4 * depth + max(4 * depth, links + 128) + 150  # spectrum, graph, table, merging
    each_pixel = 8 + 2 * depth * bool(level and keeps_pixel_spectra(area, depth, image))
    sample = 11 * max(8000 * channels, min(pixels * channels, 6_000_000))
    return int(
        _PROGRAM
        + _DECODING * bool(image and not image.pixels.is_quick)
        + max(sample, pixels / SHRINK**level * each_grain + area * each_pixel)
    )


def least_project_bytes(pixels: int, channels: int, settings: Settings) -> int:
    """What a project takes at least: a step table for its grains, and the maps of fine levels."""
    level = grain_level_for(pixels, channels, settings)
    return int(140 * pixels / SHRINK**level + 0.5 * pixels * (level > 1))


def require_free(needed: int, what: str, way_out: str) -> None:
    if needed > (free := free_memory()):
        raise AnalysisError(
            f"{what} needs about {format_bytes(needed)} of memory and {format_bytes(free)} is "
            f"free; {way_out}"
        )
