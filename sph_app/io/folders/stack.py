"""Joining files as the channels of one image, on one grid."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from sph_app.image import Channel, Notes
from sph_app.io import georeferencing
from sph_app.io.errors import Refusal, errors_naming, file_error
from sph_app.io.folders.listing import left_out
from sph_app.io.formats import gdal, wavelengths
from sph_app.io.formats.composing import (
    Span,
    all_masks,
    read_nearest,
    read_window,
    windowed,
    with_common_nodata,
)
from sph_app.io.formats.readers import JPEG, PNG, open_file, reader_of
from sph_app.io.formats.series import (
    ChannelGroup,
    Mask,
    Metadata,
    Resolution,
    Series,
    by_rules_before,
)

_BAND = re.compile(r"(?<![a-z0-9])b(and)?[ _]?\d", re.I)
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
    def channels(self) -> list[Channel]:
        return self.series.metadata.channels

    @property
    def size(self) -> tuple[int, int]:
        return self.series.height, self.series.width


def open_layer(path: Path) -> Layer:
    """Grey pictures are often saved as RGB; that they are grey is checked on reading."""
    found = open_file(path, alone=True)
    main = [series for series in found if not series.auxiliary] or found
    series = main[0]
    has_alpha = series.metadata.get("role") == ["measurement", "mask"]
    if series.channels > 1 and (reader_of(path) in (PNG, JPEG) or has_alpha):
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
    (own, *_), known = series.metadata.channels, series.metadata
    metadata = replace(known, channels=[replace(own, name="")], default_channels=None)
    return replace(series, resolutions=levels, metadata=metadata)


def without_data_masks(layers: Sequence[Layer]) -> Sequence[Layer]:
    """Web services deliver each band with a second one that is 0 where there is no data."""
    bands = [layer for layer in layers if not layer.ancillary]
    if by_rules_before(3) or any(layer.count != 2 or len(layer.channels) != 2 for layer in bands):
        return layers
    for layer in bands:
        is_band = layer.series.metadata.georeference or _BAND.search(layer.path.stem)
        if not (is_band and same_place(layer, bands[0])):
            return layers
        with errors_naming(layer.path):
            shown = np.unique(gdal.sampled_rows(layer.series, 1)).tolist()
        if shown not in ([], *([each] for each in gdal.OPAQUE)):
            return layers
    bare = {b.path: Layer(b.path, _first_channel(gdal.masked_by(b.series, 1)), 1) for b in bands}
    return [bare.get(layer.path, layer) for layer in layers]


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


def fitting(layers: Sequence[Layer], notes: Notes) -> list[Layer]:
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
    layers: Sequence[Layer], names: list[str], notes: Notes, *, from_corner: bool = False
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
        np.result_type(*(member.dtype for member in members)),
        tuple(file for member in members for file in member.files),
        _join_metadata(layers, grid, names, notes),
        grid.series.plane_axes,
    )
    return with_common_nodata(series)


def _misfit(layer: Layer, grid: Layer) -> Exception:
    if layer.size == grid.size:
        return file_error(layer.path, f"its map grid is not parallel to that of {grid.path.name}")
    size, usual = (f"{each.size[1]} × {each.size[0]}" for each in (layer, grid))
    return file_error(layer.path, f"it is {size} pixels, but the other channels are {usual}")


def _note_placement(
    layers: Sequence[Layer], spans: list[tuple[Span, Span]], grid: Layer, notes: Notes
) -> None:
    if any(abs(across.scale - 1) > 1e-6 for _, across in spans):
        notes.add("Coarser channels were put on the finest grid by repeating their pixels.")
    elif any(abs(span.shift) >= 0.5 for pair in spans for span in pair):
        notes.add("The files lie at different map coordinates and were placed by those.")
    elif any(layer.size != grid.size for layer in layers):
        notes.add("The files differ in size and were aligned at their top left corners.")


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
        groups += [_placed(group, layer.path, down, across) for group in source.groups]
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


def _placed(group: ChannelGroup, path: Path, down: Span, across: Span) -> ChannelGroup:
    def read(plane: int, rows: slice, columns: slice) -> np.ndarray:
        with errors_naming(path):
            return read_nearest(partial(group.read, plane), down, across, rows, columns)

    return ChannelGroup(group.channels, read)


def _join_metadata(
    layers: Sequence[Layer], grid: Layer, names: list[str], notes: Notes
) -> Metadata:
    extra = partial(replace, role="quality", is_reserved=True)
    marked = ((c, layer.ancillary or not c.is_measured) for layer in layers for c in layer.channels)
    channels = [extra(channel) if is_extra else channel for channel, is_extra in marked]
    own = [layer.series.metadata for layer in (grid, *layers)]
    metadata = Metadata(channels, notes)
    metadata.set(name=names, position=[None] * len(names), position_unit="")
    bands = [each for each in channels if each.is_measured]
    if any(each.wavelength is None for each in bands):
        named = wavelengths.from_names([each.name for each in bands], notes)
        centres = iter(() if named is None else named.tolist())
        metadata.set(wavelength=[next(centres, None) if c.is_measured else None for c in channels])
    mapped = [each.series.metadata for each in (grid, *layers) if each.size == grid.size]
    metadata.georeference = next((each.georeference for each in mapped if each.georeference), None)
    metadata.pixel_size = next((each.pixel_size for each in mapped if each.pixel_size), None)
    metadata.subset = next((each.subset for each in mapped if each.subset), None)
    kept = (note for each in own for note in each.notes if note.kind in ("doubt", "unused fields"))
    notes += dict.fromkeys(kept)
    sizes = [each.pixel_size for each in mapped if each.pixel_size]
    if sizes and not np.allclose(sizes, sizes[0], 1e-3, 0):
        notes.doubt("The files give different pixel sizes; the first one's was used.")
    return metadata
