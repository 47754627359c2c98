"""OME-Zarr: each multiscale image in a store is a series, be it a field of a plate or a label."""

import math
from dataclasses import replace
from pathlib import Path

from sph_app.image import Notes
from sph_app.io.errors import Refusal
from sph_app.io.formats.cubes.container import Container, Variable
from sph_app.io.formats.cubes.generic import any_series
from sph_app.io.formats.cubes.layout import Layout, windowed
from sph_app.io.formats.instruments.stores import store_mark
from sph_app.io.formats.instruments.zarr_nodes import Json, array_at, list_groups, subfolders
from sph_app.io.formats.lengths import metres_per
from sph_app.io.formats.ome_xml import OmeImage, parse_ome
from sph_app.io.formats.series import Metadata, Series
from sph_app.io.text import read_text

_EARLY_AXES = "tczyx"  # before version 0.3, images did not list their axes
_SLIDE_PICTURES = ("label image", "macro image", "thumbnail")


def open_store(path: Path) -> list[Series]:
    """The folder, or the file in it that marks it. ``files`` has that, and the arrays' folders."""
    root = path if path.is_dir() else path.parent
    mark = store_mark(root)
    if not mark:
        raise Refusal("this is not a Zarr store, which is a folder with a zarr.json or .zgroup")
    groups = list_groups(root)
    # Version 0.5 moved everything under "ome".
    described = {name: attributes.get("ome", attributes) for name, attributes in groups.items()}
    listed = _images_in_xml(root)
    found = [
        _image(root, mark, name, attributes, multiscale, listed.get(name))
        for name, attributes in described.items()
        if isinstance(attributes, dict)
        for multiscale in attributes.get("multiscales", [])
    ]
    if found:
        return (
            [replace(s, auxiliary=False) for s in found]
            if all(s.auxiliary for s in found)
            else found
        )
    names = [f"{group}/{child.name}" for group in groups for child in subfolders(root / group)]
    arrays = {a.name: a for name in names or [""] if (a := array_at(root, name.lstrip("/")))}
    files = mark, *(root / name for name in arrays)
    return [replace(s, files=files) for s in any_series(Container(mark, arrays, dict(groups)))]


def _image(
    root: Path, mark: Path, group: str, attributes: Json, multiscale: Json, ome: OmeImage | None
) -> Series:
    paths = [str(dataset["path"]) for dataset in multiscale["datasets"]]
    levels = [array_at(root, f"{group}/{path}" if group else path) for path in paths]
    if not levels or not (full := levels[0]):
        raise Refusal(f"the pixels of “{group or root.name}” are missing; copy the whole folder")
    axes = [
        {"name": axis} if isinstance(axis, str) else axis
        for axis in multiscale.get("axes") or _EARLY_AXES[-len(full.shape) :]
    ]
    if len(axes) != len(full.shape) or len(axes) < 2:
        raise Refusal(f"it lists {len(axes)} axes for an array of {len(full.shape)} dimensions")
    layout = _layout(axes, full.shape, notes := Notes())
    count = layout.channel_count(full.shape)
    listed = ome.channel_names if ome else []
    metadata = Metadata.of(count, notes, name=_channel_names(listed, attributes, count))
    metadata.pixel_size = _pixel_size(multiscale, axes, layout)
    if ome:
        ome.add_to(metadata, full.dtype)
    resolutions = tuple(
        windowed(level.read, level.shape, level.chunks, layout)
        for level in levels
        if level and _is_reduction(level, full, layout)
    )
    planes = tuple(
        (str(axes[axis]["name"]).upper(), full.shape[axis])
        for axis in layout.plane_axes(full.shape)
    )
    title = str(multiscale.get("name") or "").strip("/")
    name = title if group.isdecimal() and title else group or title
    minor = "labels" in group.split("/") or title.lower() in _SLIDE_PICTURES
    files = mark, root / full.name
    return Series(name, resolutions, full.dtype, files, metadata, planes, minor)


def _layout(axes: list[Json], shape: tuple[int, ...], notes: Notes) -> Layout:
    names = ["c" if axis.get("type") == "channel" else str(axis["name"]).lower() for axis in axes]
    rows, columns = len(axes) - 2, len(axes) - 1
    if "x" in names and "y" in names:
        rows, columns = names.index("y"), names.index("x")
    layout = Layout(rows, columns)
    others = layout.plane_axes(shape)
    if "c" in names and names.index("c") in others:
        return Layout(rows, columns, names.index("c"))
    if len(others) == 1:  # as in TIFF
        notes.add(f"The {names[others[0]].upper()} axis was taken for the channels.")
        return Layout(rows, columns, others[0])
    return layout


def _is_reduction(level: Variable, full: Variable, layout: Layout) -> bool:
    """A level with fewer Z planes has none that matches a plane of the full image."""
    return len(level.shape) == len(full.shape) and all(
        size == full.shape[axis] or axis in (layout.rows, layout.columns)
        for axis, size in enumerate(level.shape)
    )


def _channel_names(listed: list[str], attributes: Json, count: int) -> list[str] | None:
    channels = (attributes.get("omero") or {}).get("channels") or []
    names = [str(channel.get("label") or "") for channel in channels]
    if len(names) == count and any(names):
        return names
    return listed if len(listed) == count else None


def _images_in_xml(root: Path) -> dict[str, OmeImage]:
    """By group: bioformats2raw numbers its groups in the order of its OME-XML."""
    try:
        text = read_text(root / "OME" / "METADATA.ome.xml")
    except (OSError, Refusal):
        return {}
    return {str(at): each for at, each in enumerate(parse_ome("" if "<!ENTITY" in text else text))}


def _pixel_size(multiscale: Json, axes: list[Json], layout: Layout) -> tuple[float, float] | None:
    scales = [
        step["scale"]
        for owner in (multiscale["datasets"][0], multiscale)
        for step in owner.get("coordinateTransformations") or []
        if len(step.get("scale", [])) == len(axes)
    ]
    across, down = (
        math.prod(scale[axis] for scale in scales) * (metres_per(str(axes[axis].get("unit"))) or 0)
        for axis in (layout.columns, layout.rows)
    )
    known = scales and 0 < across < math.inf and 0 < down < math.inf
    return (across, down) if known else None
