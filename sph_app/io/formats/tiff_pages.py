"""Decoding only the strips or tiles of a TIFF page that a window touches."""

import math
from pathlib import Path
from typing import BinaryIO

import numpy as np
import tifffile

from sph_app.io.errors import Refusal
from sph_app.io.formats.series import CUT_SHORT, map_file, require_length


class PageReader:
    """Made while the TIFF file is open, and usable from any thread after it is closed."""

    def __init__(self, page: tifffile.TiffPage | tifffile.TiffFrame) -> None:
        layout = page.keyframe
        assert layout is not None and layout.dtype is not None
        self._path = Path(page.parent.filehandle.path)
        self._offsets, self._counts = page.dataoffsets, page.databytecounts
        self._separate, _, self._height, self._width, self._interleaved = layout.shaped
        self._dtype = layout.dtype
        self._stored_dtype = layout.dtype.newbyteorder(page.parent.byteorder)
        self._fill = layout.nodata
        self._decode = layout.decode
        self._jpeg = {"jpegtables": page.jpegtables, "jpegheader": layout.jpegheader}
        self._segment = (
            (layout.tilelength, layout.tilewidth)
            if layout.is_tiled
            else (min(layout.rowsperstrip, self._height), self._width)
        )
        self._down = math.ceil(self._height / self._segment[0])
        self._across = math.ceil(self._width / self._segment[1])
        self._raw = bool(layout.is_final and page.is_contiguous and self._offsets[0])
        self._check_complete(layout.nbytes)
        # Strips or tiles that hold the values as they are, so that a part can be read alone.
        self._is_plain = (
            (layout.compression, layout.predictor, layout.fillorder) == (1, 1, 1)
            and layout.bitspersample == 8 * self._dtype.itemsize
            and not layout.is_subsampled
            and self._are_full()
        )

    @property
    def chunk(self) -> tuple[int, int]:
        return (1, 1) if self._raw or self._is_plain else self._segment

    def _are_full(self) -> bool:
        """Some writers store only the part of an edge tile that is inside the image."""
        rows, columns = self._segment
        row_bytes = columns * self._interleaved * self._dtype.itemsize
        return all(
            count == 0
            or count >= row_bytes * rows
            or count == row_bytes * (self._height - index // self._across % self._down * rows)
            for index, count in enumerate(self._counts)
        )

    def _check_complete(self, raw_bytes: int) -> None:
        if self._raw:
            require_length(self._path, self._offsets[0] + raw_bytes)
            return
        expected = self._separate * self._down * self._across
        found = min(len(self._offsets), len(self._counts))
        if found < expected:
            raise Refusal(
                f"a page of {self._width:,} × {self._height:,} pixels needs {expected:,} "
                f"strips or tiles, but the file has {found:,}"
            )
        require_length(self._path, max(map(sum, zip(self._offsets, self._counts, strict=False))))

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """The window as (rows, columns, samples)."""
        if self._raw:
            shape = (self._separate, self._height, self._width, self._interleaved)
            page = map_file(self._path, self._stored_dtype, self._offsets[0], shape)
            window = page[:, rows, columns]
        else:
            window = self._decode_window(rows, columns)
        return window[0] if self._separate == 1 else np.moveaxis(window[..., 0], 0, -1)

    def _decode_window(self, rows: slice, columns: slice) -> np.ndarray:
        height, width = rows.stop - rows.start, columns.stop - columns.start
        window = np.full(
            (self._separate, height, width, self._interleaved), self._fill, self._dtype
        )
        indices = (
            (sample * self._down + row) * self._across + column
            for sample in range(self._separate)
            for row in _touched(rows, self._segment[0])
            for column in _touched(columns, self._segment[1])
        )
        with self._path.open("rb") as file:
            for index in indices:
                if not self._offsets[index] or not self._counts[index]:
                    continue  # sparse files leave out empty tiles
                if self._is_plain:
                    self._copy_rows(file, index, rows, columns, window)
                    continue
                file.seek(self._offsets[index])
                encoded = file.read(self._counts[index])
                if len(encoded) < self._counts[index]:
                    raise Refusal(CUT_SHORT)
                segment, (sample, _, y, x, _), _ = self._decode(encoded, index, **self._jpeg)
                assert segment is not None
                top, left = y - rows.start, x - columns.start
                inside = segment[0, max(-top, 0) : height - top, max(-left, 0) : width - left]
                target = window[sample, max(top, 0) :, max(left, 0) :]
                target[: inside.shape[0], : inside.shape[1]] = inside
        return window

    def _copy_rows(
        self, file: BinaryIO, index: int, rows: slice, columns: slice, window: np.ndarray
    ) -> None:
        sample, place = divmod(index, self._down * self._across)
        height, width = self._segment
        y, x = place // self._across * height, place % self._across * width
        top, bottom = max(rows.start, y), min(rows.stop, y + height)
        left, right = max(columns.start, x), min(columns.stop, x + width)
        stored = np.empty((bottom - top, width, self._interleaved), self._stored_dtype)
        file.seek(self._offsets[index] + (top - y) * stored.strides[0])
        if file.readinto(stored.view(np.uint8).data) < stored.nbytes:  # type: ignore[attr-defined]
            raise Refusal(CUT_SHORT)
        target = window[sample, top - rows.start :, left - columns.start :]
        target[: bottom - top, : right - left] = stored[:, left - x : right - x]


def _touched(span: slice, size: int) -> range:
    return range(span.start // size, (span.stop - 1) // size + 1)
