"""Writing tables as CSV that spreadsheets open safely."""

import math
import os
import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.io.atomic import atomic_path
from sph_app.io.errors import file_error
from sph_app.io.text import writable

_BLOCK_CELLS = 100_000
_FORMULA_STARTS = ("=", "+", "-", "@")

Column = Sequence[Any] | np.ndarray


def export_table(
    path: str | os.PathLike[str],
    columns: Sequence[tuple[str, Column]],
    protected: Iterable[Path] = (),
    progress: Progress | None = None,
) -> None:
    """Write (heading, values) columns. NaN, infinities and None become empty cells."""
    progress = (progress or Progress()).part(0, 1, "Writing the table")
    lengths = {len(values) for _, values in columns}
    if len(lengths) != 1:
        raise file_error(Path(path), "a table needs columns, all of one length")
    rows, step = lengths.pop(), max(_BLOCK_CELLS // len(columns), 1)
    with (
        atomic_path(path, protected) as temporary,
        # Excel assumes a legacy code page unless the file starts with a byte-order mark.
        temporary.open("w", encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        file.write(",".join(_text_cell(heading) for heading, _ in columns) + "\r\n")
        for start in range(0, rows, step):
            progress.update(start / rows)
            block = [_prepare(values[start : start + step]) for _, values in columns]
            # One format call for a whole row is several times faster than one for each cell.
            template = ",".join(pattern for pattern, _ in block) + "\r\n"
            cells = zip(*(values for _, values in block), strict=True)
            file.write("".join(map(template.__mod__, cells)))


def area_column(areas: np.ndarray, pixels: Iterable[float | None]) -> tuple[str, np.ndarray]:
    """The heading and values of a column of square metres, in a unit that suits these pixels."""
    is_tiny = next((each < 1e-8 for each in pixels if each and each > 0), False)
    return ("area_um2", areas * 1e12) if is_tiny else ("area_m2", areas)


def _prepare(values: Column) -> tuple[str, list[Any]]:
    """A %-pattern, and the values to put into it."""
    if isinstance(values, np.ndarray):
        if values.dtype.kind in "biu":
            return "%d", values.tolist()
        if values.dtype.kind == "f":
            pattern = "%.7g" if values.dtype.itemsize <= 4 else "%.15g"
            if np.isfinite(values).all():
                return pattern, values.tolist()
            return "%s", [pattern % v if math.isfinite(v) else "" for v in values.tolist()]
    return "%s", [_cell(value) for value in values]


def _cell(value: object) -> str:
    if isinstance(value, Integral | np.bool_):
        return str(int(value))
    if isinstance(value, Real):
        return str(value) if math.isfinite(value) else ""
    return "" if value is None else _text_cell(str(value))


def _text_cell(text: str) -> str:
    text = re.sub(r"[^\t\r\n]+", lambda part: writable(part[0]), text)
    if text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r")):
        text = "'" + text
    # Semicolons and tabs separate cells in some locales.
    if any(character in text for character in ',;"\t\r\n'):
        return '"' + text.replace('"', '""') + '"'
    return text
