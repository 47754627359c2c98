"""Joining files as the channels of one image, on one grid."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from sph_app.image import Calibration
from sph_app.io import georeferencing
from sph_app.io.errors import Refusal, errors_naming, file_error
from sph_app.io.folders.listing import left_out
from sph_app.io.formats import wavelengths
from sph_app.io.formats.readers import JPEG, PNG, open_file, reader_of
from sph_app.io.formats.series import ChannelGroup, Mask, Metadata, Resolution, Series
from sph_app.io.formats.windows import (
    Span,
    all_masks,
    read_nearest,
    read_window,
    windowed,
    with_nodata,
)

# A level of the pyramid is offered while no file has to be thinned out by more than this.
_MOST_THINNING = 2.1


@dataclass(frozen=True)
class Layer:
    """A file as a part of an image."""

    path: Path
    series: Series
    count: int  # of channels and planes in the whole file
    ancillary: bool = False

    @property
    def size(self) -> tuple[int, int]:
        return self.series.height, self.series.width


def open_layer(path: Path, *, grey: bool = True) -> Layer:
    """Grey pictures are often saved as RGB; that they are ``grey`` is checked on reading."""
    found = open_file(path, alone=True)
    main = [series for series in found if not series.auxiliary] or found
    series = main[0]
    has_alpha = series.metadata.alpha_channel == 1 and series.channels == 2
    if grey and series.channels > 1 and (reader_of(path) in (PNG, JPEG) or has_alpha):
        return Layer(path, _first_channel(series), 1)
    return Layer(path, series, sum(each.channels * each.planes for each in main))


def _first_channel(series: Series) -> Series:
    def read(level: Resolution, plane: int, rows: slice, columns: slice) -> np.ndarray:
        pixels = read_window(level, plane, rows, columns)
        if pixels.shape[2] >= 3 and (pixels[..., 1:3] != pixels[..., :1]).any():
            raise Refusal("it is a colour picture, not one channel; open it on its own")
        return pixels[..., :1]

    levels = tuple(
        replace(windowed(level, series.channels), groups=(ChannelGroup(1, partial(read, level)),))
        for level in series.resolutions
    )
    known = series.metadata
    metadata = Metadata(
        nodata=known.nodata, georeference=known.georeference, pixel_size=known.pixel_size
    )
    return replace(series, resolutions=levels, channels=1, metadata=metadata)


def require_single(layers: Sequence[Layer]) -> None:
    for layer in layers:
        if layer.count > 1:
            raise file_error(
                layer.path,
                f"it holds {layer.count} channels or planes, not one channel; open it on its own",
            )


def same_place(first: Layer, second: Layer) -> bool:
    """False only if both have map coordinates, and either lies mostly beside the other."""
    one, other = first.series.metadata.georeference, second.series.metadata.georeference
    if not (one and other and one.crs_wkt and other.crs_wkt):
        return True
    if not georeferencing.same_crs(one, other):
        return False
    for source, target, size, limits in (
        (one, other, first.size, second.size),
        (other, one, second.size, first.size),
    ):
        x, y = georeferencing.pixel_map(source, target) @ (size[1] / 2, size[0] / 2, 1)
        if not (0 <= y <= limits[0] and 0 <= x <= limits[1]):
            return False
    return True


def grid_of(layers: Sequence[Layer]) -> Layer:
    """The finest of the measured layers if they are mapped, else one of the commonest size."""
    measured = [layer for layer in layers if not layer.ancillary] or layers
    sizes = Counter(layer.size for layer in measured)

    def coarseness(layer: Layer) -> tuple[float, int]:
        place = layer.series.metadata.georeference
        if place is None or not place.crs_wkt:
            return np.inf, -sizes[layer.size]
        a, b, _, d, e, _ = place.transform
        return float(f"{abs(a * e - b * d):.6g}"), -sizes[layer.size]

    return min(measured, key=coarseness)


def placement(layer: Layer, grid: Layer) -> tuple[Span, Span] | None:
    """How the grid's rows and columns lie on the layer, or None if that is not known."""
    height, width = layer.size
    own, target = layer.series.metadata.georeference, grid.series.metadata.georeference
    if own and target and own.crs_wkt and target.crs_wkt:
        (a, b, c), (d, e, f) = georeferencing.pixel_map(target, own)
        turned = abs(b) * grid.size[0] + abs(d) * grid.size[1] > 0.5
        if turned or not georeferencing.same_crs(own, target):
            return None
        return Span(height, e, f), Span(width, a, c)
    return (Span(height), Span(width)) if layer.size == grid.size else None


def fitting(layers: Sequence[Layer], notes: list[str]) -> list[Layer]:
    """Without the ancillary layers that cannot be put on the others' grid."""
    grid = grid_of(layers)
    misfits = [
        layer.path
        for layer in layers
        if layer.ancillary
        and (layer.count > 1 or not same_place(layer, grid) or not placement(layer, grid))
    ]
    notes += left_out("Files that are no layer of this image", misfits)
    return [layer for layer in layers if layer.path not in misfits]


def stack(
    layers: Sequence[Layer], names: list[str], notes: list[str], *, from_corner: bool = False
) -> Series:
    """With ``from_corner``, files of other sizes share their top left pixel."""
    grid = grid_of(layers)
    spans = []
    for layer in layers:
        corner = (Span(layer.size[0]), Span(layer.size[1])) if from_corner else None
        if (found := placement(layer, grid) or corner) is None:
            raise _misfit(layer, grid)
        spans.append(found)
    _note_placement(layers, spans, grid, notes)
    levels = []
    for level in grid.series.resolutions:
        if (joined := _join_level(layers, spans, grid, level)) is None:
            break
        levels.append(joined)
    members = [layer.series for layer in layers]
    series = Series(
        "",
        tuple(levels),
        len(names),
        np.result_type(*(member.dtype for member in members)),
        tuple(file for member in members for file in member.files),
        _join_metadata(layers, grid, names, notes),
        grid.series.plane_axes,
    )
    return with_nodata(
        series, [member.metadata.nodata for member in members for _ in range(member.channels)]
    )


def _misfit(layer: Layer, grid: Layer) -> Exception:
    if layer.size == grid.size:
        return file_error(layer.path, f"its map grid is not parallel to that of {grid.path.name}")
    size, usual = (f"{each.size[1]} × {each.size[0]}" for each in (layer, grid))
    return file_error(layer.path, f"it is {size} pixels, but the other channels are {usual}")


def _note_placement(
    layers: Sequence[Layer], spans: list[tuple[Span, Span]], grid: Layer, notes: list[str]
) -> None:
    if any(abs(across.scale - 1) > 1e-6 for _, across in spans):
        notes.append("Coarser channels were put on the finest grid by repeating their pixels.")
    elif any(abs(span.shift) >= 0.5 for pair in spans for span in pair):
        notes.append("The files lie at different map coordinates and were placed by those.")
    elif any(layer.size != grid.size for layer in layers):
        notes.append("The files differ in size and were aligned at their top left corners.")


def _join_level(
    layers: Sequence[Layer], spans: list[tuple[Span, Span]], grid: Layer, level: Resolution
) -> Resolution | None:
    groups: list[ChannelGroup] = []
    masks: list[Mask | None] = []
    chunks = [(1, 1)]
    is_full = level is grid.series.resolutions[0]
    for layer, (down, across) in zip(layers, spans, strict=True):
        needed = layer.size[1] / abs(across.scale) * level.width / grid.size[1] * 0.99
        sharp = [each for each in layer.series.resolutions if each.width >= needed]
        stored = sharp[-1] if sharp and not is_full else layer.series.resolutions[0]
        down = _between(down, grid.size[0] / level.height, stored.height)
        across = _between(across, grid.size[1] / level.width, stored.width)
        if not is_full and abs(across.scale) > _MOST_THINNING:
            return None
        source = windowed(stored, layer.series.channels)
        groups += [
            ChannelGroup(group.channels, partial(_read, layer.path, group, down, across))
            for group in source.groups
        ]
        if source.chunk == (stored.height, stored.width):
            chunks.append((level.height, level.width))
        elif abs(across.scale) > 0.99:
            chunks.append(source.chunk)
        if not layer.ancillary:
            masks.append(source.mask and partial(read_nearest, source.mask, down, across))
            if not (down.spans(level.height) and across.spans(level.width)):
                masks.append(partial(_covered, down, across))
    return Resolution(level.height, level.width, tuple(groups), max(chunks), mask=all_masks(masks))


def _between(span: Span, step: float, size: int) -> Span:
    """The span between reduced levels: a grid with pixels ``step`` wide, and a file of ``size``."""
    shrink = size / span.size
    return Span(size, span.scale * step * shrink, span.shift * shrink)


def _covered(down: Span, across: Span, rows: slice, columns: slice) -> np.ndarray:
    return down.covers(rows)[:, None] & across.covers(columns)


def _read(
    path: Path,
    group: ChannelGroup,
    down: Span,
    across: Span,
    plane: int,
    rows: slice,
    columns: slice,
) -> np.ndarray:
    with errors_naming(path):
        return read_nearest(partial(group.read, plane), down, across, rows, columns)


def _join_metadata(
    layers: Sequence[Layer], grid: Layer, names: list[str], notes: list[str]
) -> Metadata:
    def joined(field: str, default: float) -> np.ndarray:
        parts = []
        for layer in layers:
            metadata = layer.series.metadata
            values = getattr(metadata, field, getattr(metadata.calibration, field, None))
            parts.append(np.full(layer.series.channels, default) if values is None else values)
        return np.concatenate(parts)

    each = [layer.series.metadata for layer in layers]
    ancillary = np.concatenate(
        [
            (np.arange(layer.series.channels) == layer.series.metadata.alpha_channel)
            | layer.ancillary
            for layer in layers
        ]
    )
    nanometres: np.ndarray | None = joined("wavelengths", np.nan)
    if np.isnan(joined("wavelengths", np.nan)[~ancillary]).any():
        measured = [name for name, extra in zip(names, ancillary, strict=True) if not extra]
        nanometres = None
        if (named := wavelengths.from_names(measured, notes)) is not None:
            nanometres = np.full(len(names), np.nan)
            nanometres[~ancillary] = named
    calibration = grid.series.metadata.calibration
    return Metadata(
        channel_names=names,
        wavelengths=nanometres,
        good_channels=joined("good_channels", True),
        ancillary=ancillary if ancillary.any() else None,
        georeference=next(
            (
                layer.series.metadata.georeference
                for layer in (grid, *layers)
                if layer.series.metadata.georeference and layer.size == grid.size
            ),
            None,
        ),
        pixel_size=grid.series.metadata.pixel_size
        or next((metadata.pixel_size for metadata in each if metadata.pixel_size), None),
        calibration=Calibration.unless_plain(
            joined("scales", 1.0),
            joined("offsets", 0.0),
            calibration.quantity if calibration else "",
        ),
        notes=notes,
    )
