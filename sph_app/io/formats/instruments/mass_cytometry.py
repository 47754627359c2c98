"""Imaging mass cytometry: a slide's .mcd file, and the .txt file of one acquisition.

Both list laser shots, each with its X, Y and Z and then a value for each channel.
"""

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.io.errors import Refusal
from sph_app.io.formats.series import ChannelGroup, Metadata, Resolution, Series, map_file
from sph_app.io.text import decode_text, encoding_of

_FLOAT = np.dtype("<f4")
_POSITION_VALUES = 3
_TEXT_HEADINGS = ["start_push", "end_push", "pushes_duration", "x", "y", "z"]
_TEXT_START = re.compile(r'^\W*start_push"? *([\t;,])', re.I | re.M)
_TEXT_CHANNEL = re.compile(r"(.*)\(([A-Za-z]+\d+?)(?:D[a-z])?\)", re.I)
_HEAD_BYTES = 2**16
_SHOTS_AT_ONCE = 2**15


def open_mcd(path: Path) -> list[Series]:
    """readimc lists the acquisitions. It would read every shot for any window, so we read them."""
    from readimc import MCDFile

    # It takes an empty acquisition for one that overlaps its neighbour.
    warnings.filterwarnings("ignore", module="readimc")
    file = MCDFile(path)
    try:
        file.open()
        acquisitions = [each for slide in file.slides for each in slide.acquisitions]
    except OSError as error:
        if error.strerror:
            raise
        raise Refusal(
            "its list of acquisitions is missing or damaged, as when a copy is cut short; "
            "the .txt files of the acquisitions can be opened instead"
        ) from error
    finally:
        file.close()
    found, lost = [], []
    for acquisition in acquisitions:
        name = acquisition.description or f"Acquisition {acquisition.id}"
        try:
            found.append(_acquisition(path, name, acquisition))
        except (Refusal, KeyError, ValueError, OverflowError):
            lost.append(name)
    if not found:
        raise Refusal("it holds no acquisition with data")
    for series in found if lost else []:
        series.metadata.notes.add(f"Left out as empty or damaged: {', '.join(lost)}.")
    return found


def _acquisition(path: Path, name: str, acquisition: Any) -> Series:
    entries, count = acquisition.metadata, acquisition.num_channels
    start, end = int(entries["DataStartOffset"]), int(entries["DataEndOffset"])
    values = count + _POSITION_VALUES
    # Some versions give the last byte as the end, and others the one after it.
    shots = (end + 1 - start) // (values * _FLOAT.itemsize)
    if count < 1 or shots < 1 or start < 0 or end > path.stat().st_size:
        raise Refusal("no data")
    if int(entries["ValueBytes"]) != _FLOAT.itemsize:
        raise Refusal("not float32")
    records = partial(map_file, path, _FLOAT, start, (shots, values))
    height, width = int(entries.get("MaxY") or 0), int(entries.get("MaxX") or 0)
    last_x, last_y = records()[-1, :2]
    if not (last_x < width and last_y < height):
        height, width = _extent(records()[:, :2])
    names = _names(acquisition.channel_labels, acquisition.channel_names)
    metadata = Metadata.of(count, name=names)
    across, down = acquisition.pixel_size_x_um or 0, acquisition.pixel_size_y_um or 0
    if 0 < across < np.inf and 0 < down < np.inf:
        metadata.pixel_size = across / 1e6, down / 1e6
    _note_interruption(metadata, shots, height * width)

    def read(_plane: int, rows: slice, columns: slice) -> np.ndarray:
        top, bottom, _ = rows.indices(height)
        return _read_rows(records(), top, bottom, height, width)[:, columns]

    resolution = Resolution(height, width, (ChannelGroup(count, read),), (1, width))
    return Series(name, (resolution,), _FLOAT, (path,), metadata)


def _read_rows(records: np.ndarray, top: int, bottom: int, height: int, width: int) -> np.ndarray:
    shots = records[top * width : bottom * width]
    y, x = np.divmod(top * width + np.arange(len(shots)), width)
    in_order = np.array_equal(shots[:, 0], x) and np.array_equal(shots[:, 1], y)
    complete = len(shots) == (bottom - top) * width
    last = divmod(len(records) - 1, width)[::-1]
    if not (in_order and (complete or tuple(records[-1, :2]) == last)):
        extent = _extent(records[:, :2])
        if extent[0] > height or extent[1] > width:
            raise Refusal("the acquisition is damaged: it has pixels outside its own size")
        shots = records[(records[:, 1] >= top) & (records[:, 1] < bottom)]
    band = np.full((bottom - top, width, records.shape[1] - _POSITION_VALUES), np.nan, _FLOAT)
    band[shots[:, 1].astype(int) - top, shots[:, 0].astype(int)] = shots[:, _POSITION_VALUES:]
    return band


def _extent(positions: np.ndarray) -> tuple[int, int]:
    """Height and width from each shot's X and Y."""
    if not len(positions):
        raise Refusal("the acquisition is empty")
    if not np.isfinite(positions).all() or positions.min() < 0 or (positions % 1).any():
        raise Refusal("the acquisition is damaged: its X and Y do not count pixels")
    return int(positions[:, 1].max()) + 1, int(positions[:, 0].max()) + 1


def _names(labels: Sequence[str], metals: Sequence[str]) -> list[str]:
    repeats = Counter(labels)
    return [
        metal if not label.strip() else f"{label} ({metal})" if repeats[label] > 1 else label
        for label, metal in zip(labels, metals, strict=True)
    ]


def _note_interruption(metadata: Metadata, shots: int, pixels: int) -> None:
    if shots < pixels:
        metadata.notes.add(f"The acquisition stopped after {shots:,} of {pixels:,} pixels.")


def is_acquisition_text(path: Path) -> bool:
    return bool(_TEXT_START.search(_head(path)[0]))


def _head(path: Path) -> tuple[str, str]:
    with path.open("rb") as file:
        start = file.read(_HEAD_BYTES)
    return decode_text(start), encoding_of(start)


def open_acquisition_text(path: Path) -> list[Series]:
    """readimc refuses an interrupted acquisition, and one that a spreadsheet has saved."""
    head, encoding = _head(path)
    lines = head.split("\n")
    skipped, separator = next(
        (index, match[1]) for index, line in enumerate(lines) if (match := _TEXT_START.match(line))
    )
    headings = [cell.strip('" ') for cell in lines[skipped].strip(f"{separator} ").split(separator)]
    fixed = len(_TEXT_HEADINGS)
    if [heading.lower() for heading in headings[:fixed]] != _TEXT_HEADINGS:
        raise Refusal("its columns do not begin with the three of pushes and X, Y and Z")
    channels = [
        _TEXT_CHANNEL.fullmatch(heading) or ("", heading, "") for heading in headings[fixed:]
    ]
    names = _names([each[1] for each in channels], [each[2] for each in channels])
    metadata = Metadata.of(len(channels), name=names)
    has_commas = separator != "," and any("," in line for line in lines[skipped + 1 :])

    def blocks(columns: Sequence[int]) -> Iterator[np.ndarray]:
        import pandas

        with (
            path.open(encoding=encoding, errors="replace") as file,
            pandas.read_csv(
                file, sep=separator, header=None, skiprows=skipped + 1, usecols=columns,
                names=range(len(headings)), index_col=False, dtype=np.float32,
                decimal="," if has_commas else ".", chunksize=_SHOTS_AT_ONCE,
            ) as tables,
        ):  # fmt: skip
            for table in tables:
                block = table.to_numpy()
                yield block[~np.isnan(block[:, :2]).any(axis=1)]

    if not "".join(lines[skipped + 1 :]).strip():
        raise Refusal("the acquisition is empty")
    positions = np.concatenate(list(blocks([3, 4])))
    (height, width), shots = _extent(positions), len(positions)
    _note_interruption(metadata, shots, height * width)

    def load(_plane: int, progress: Progress) -> np.ndarray:
        pixels = np.full((height, width, len(channels)), np.nan, _FLOAT)
        for index, block in enumerate(blocks(range(3, len(headings)))):
            progress.update(min(index * _SHOTS_AT_ONCE / shots, 1))
            pixels[block[:, 1].astype(int), block[:, 0].astype(int)] = block[:, _POSITION_VALUES:]
        return pixels

    resolution = Resolution(height, width, load=load)
    return [Series("", (resolution,), _FLOAT, (path,), metadata)]
