"""What a project remembers of a study that is slow to read, so that it shows without a wait.

That is each image's description, and the even sample from which the window takes its overview and
its spectra. They count only while nothing has touched the files.
"""

import math
import os
import threading
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sph_app import __version__
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.progress import Progress
from sph_app.image import Channel, Image, ImageError, Member, Note, Window, meeting, shape_of
from sph_app.image.pixels import Pixels, pick
from sph_app.image.windows import sample_grid
from sph_app.io.errors import errors_naming
from sph_app.io.project.archive import ArchiveReader, Contents
from sph_app.io.project.origin import Origin
from sph_app.io.project.records import Record, parse, require, without_defaults
from sph_app.io.project.sample import collectors, is_worth_recalling
from sph_app.io.reading.identity import stamp_of

_WIDTH = 4096  # it is stored as a map of bytes
_TYPES = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8")


class Recalled(Pixels):
    """Answers from a sample where that will do, and opens the files when it will not."""

    def __init__(
        self, shape: tuple[int, int, int], dtype: np.dtype, open_files: Callable[[], Pixels]
    ) -> None:
        self.shape, self.dtype, self._open_files = shape, dtype, open_files
        self._opened: Pixels | None = None
        self._lock = threading.Lock()
        self.sample: tuple[Window, np.ndarray, np.ndarray] | None = None  # where, values, present

    def read(self, window: Window, channels: list[int]) -> np.ndarray:
        if self.sample and (own := self._on_grid(window)):
            return pick(self.sample[1][own], channels)
        return self._files.read(window, channels)

    def present(self, window: Window, partly: bool) -> np.ndarray:
        if self.sample and (own := self._on_grid(window)):
            return self.sample[2][own] > (not partly)
        return self._files.present(window, partly)

    def glimpse(self, window: Window, channels: list[int]) -> tuple[np.ndarray, np.ndarray]:
        if not self.sample or min(span.step for span in window) < self.sample[0][0].step:
            return self._files.glimpse(window, channels)
        grid, values, present = self.sample
        rows, columns = (
            ((np.arange(a.start, a.stop, a.step) - b.start + b.step // 2) // b.step).clip(0, n - 1)
            for a, b, n in zip(window, grid, present.shape, strict=True)
        )
        return values[np.ix_(rows, columns, channels)], present[np.ix_(rows, columns)] > 0

    def _on_grid(self, window: Window) -> Window | None:
        assert self.sample is not None
        spans = []
        for own, grid, count in zip(window, self.sample[0], shape_of(window), strict=True):
            first, off = divmod(own.start - grid.start, grid.step)
            stride, rest = divmod(own.step, grid.step)
            if off or rest:
                return None
            spans.append(slice(first, first + count * stride, stride))
        return spans[0], spans[1]

    @property
    def _files(self) -> Pixels:
        with self._lock:
            self._opened = self._opened or self._open_files()
            return self._opened


def write_recall(image: Image, arrays: Contents, progress: Progress) -> dict[str, Any] | None:
    """Nothing where reading is quick anyway, or fails: the work must be saved all the same."""
    if not is_worth_recalling(image):
        return None
    if own_parts := list(filter(None, collectors(image))):
        try:
            parts = map_chunks(lambda at, _: own_parts[at].as_bytes(), len(own_parts), 1, progress)
        except ImageError:
            return None
        padding = np.zeros(_WIDTH - sum(map(len, parts)) % _WIDTH, np.uint8)
        arrays["sample"] = np.concatenate([*parts, padding]).reshape(-1, _WIDTH)
    kinds: dict[tuple[Channel, ...], int] = {}
    described = [
        {
            "type": own.pixels.dtype.str[1:],
            "channels": kinds.setdefault(own.channels, len(kinds)),
            "default_channels": np.asarray(own.default_channels).tolist(),
            "notes": [asdict(n) for n in own.remarks if n.kind not in ("moved", "resized")],
            "stamp": own.source.stamp,
        }
        for own in (each.image for each in image.members)
    ]
    channels = [list(map(_write_channel, own)) for own in kinds]
    return {
        "step": sample_grid(image.pixels.shape)[0].step,
        "channels": channels,
        "members": described,
    }


def recall(project: Path, origin: Origin, progress: Progress) -> Image | None:
    """As ``origin.read`` would give it; or None, and then that must be asked."""
    with suppress(ImageError), errors_naming(project), zipfile.ZipFile(project) as archive:
        reader = ArchiveReader(archive, progress.part(0, 1, "Reading"))
        document, outline = Record(reader.document()), origin.outline
        if (
            document.get("recall", dict | None, None)
            and document.get("written_by", str) == __version__  # another may make more of a file
            and all(map(_is_untouched, outline.members, origin.moved))
            and not _has_new_sidecar(outline.source.files)
        ):
            return outline.with_members(_read(document.record("recall"), reader, origin))
    return None


def _read(record: Record, reader: ArchiveReader, origin: Origin) -> list[Image]:
    outline, step, images = origin.outline, record.get("step", int), []
    kinds = [tuple(map(_read_channel, own)) for own in record.get("channels", list[list[dict]])]
    entries = record.get("members", list[dict])
    require(step > 0 and len(entries) == len(outline.members), "recall is of another study")
    grid = np.s_[0 : outline.shape[0] : step, 0 : outline.shape[1] : step]
    rest = reader.array("sample", np.uint8, (None, _WIDTH)).ravel() if "sample" in reader else None
    for number, (member, entry) in enumerate(zip(outline.members, entries, strict=True)):
        own, saved = Record(entry), member.image
        kind, dtype = own.get("channels", int), own.get("type", str)
        require(0 <= kind < len(kinds) and dtype in _TYPES, "recall is damaged")
        is_same = own.get("stamp", str) == saved.source.stamp
        require(is_same and len(kinds[kind]) == saved.channel_count, "recall is of another study")
        pixels = Recalled(saved.pixels.shape, np.dtype(dtype), partial(origin.pixels_of, number))
        if rest is not None and (shared := meeting(grid, member.frame)):
            shape = shape_of(window := shared[0])
            sizes = np.cumsum([saved.channel_count * pixels.dtype.itemsize, 1]) * math.prod(shape)
            values, present, rest = np.split(rest, sizes)
            values = np.require(values.view(pixels.dtype), requirements="A").reshape(-1, *shape)
            pixels.sample = window, np.moveaxis(values, 0, 2), present.reshape(shape)
            pixels.is_sampled = True
        image = replace(saved, pixels=pixels, channels=kinds[kind])
        shown = own.get("default_channels", tuple[int, ...] | None)
        images.append(
            replace(image, default_channels=shown, remarks=own.get("notes", tuple[Note, ...]))
        )
    return images


def _write_channel(channel: Channel) -> dict[str, Any]:
    """JSON has no infinity."""
    limits = [float(each) if math.isfinite(each) else None for each in channel.limits]
    plain = {key: np.asarray(own).tolist() for key, own in without_defaults(channel).items()}
    return plain | {"limits": limits}


def _read_channel(entry: dict[str, Any]) -> Channel:
    low, high = Record(entry).get("limits", tuple[float | None, float | None])
    limits = -math.inf if low is None else low, math.inf if high is None else high
    rest = {key: own for key, own in entry.items() if key != "limits"}
    return replace(parse(Channel, rest, "recall.channels"), limits=limits)


def _is_untouched(member: Member, moved: tuple[Path, ...]) -> bool:
    """Nor has it been copied along with the project."""
    source = member.image.source
    if moved != tuple(map(Path.resolve, source.paths)) and any(map(Path.exists, moved)):
        return False
    return bool(source.stamp) and stamp_of(source.files) == source.stamp


def _has_new_sidecar(files: tuple[Path, ...]) -> bool:
    folders: dict[Path, set[str]] = {}
    for file in files:
        folders.setdefault(file.parent, set()).add(file.name)
    for folder, known in folders.items():
        stems = {name.partition(".")[0].lower() for name in known}
        others = (each for each in os.listdir(folder) if each not in known)  # noqa: PTH208
        if any(n.partition(".")[0].lower() in stems and not n.endswith(".sph") for n in others):
            return True
    return False
