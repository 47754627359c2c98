"""Turning the layers of a vector file into labels on an image's grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sph_app.image import Image, Notes
from sph_app.io.errors import Refusal
from sph_app.io.georeferencing import quiet_rasterio
from sph_app.io.reading.annotations.attributes import classify, grouping_columns
from sph_app.io.reading.annotations.layers import Layer, Legend, Wanted, number_objects
from sph_app.io.reading.annotations.placing import NoOverlap
from sph_app.io.reading.annotations.positions import place_layer, require_shapes

_NO_CENTRE = "its shapes do not overlap the centre of any pixel of the image"


def draw_layers(
    layers: list[Layer], images: Sequence[Image], wanted: Wanted, notes: Notes
) -> tuple[list[np.ndarray], Legend]:
    """The labels on each image, and their meaning. Only classes may come in several layers."""
    placed, legend, parts = _placed(layers, images, wanted.classes, notes), Legend(), []
    for layer, _ in placed:
        own, meanings = classify(layer, wanted, notes)
        wanted.columns.update(dict.fromkeys(grouping_columns(layer) if wanted.classes else ()))
        joined = _joined(legend, meanings)
        parts.append(np.array([joined.get(label, 0) for label in own.tolist()], np.int32))
    labels, drawn = np.concatenate(parts), []
    fates = np.zeros(len(labels), np.int8)
    for number, image in enumerate(images):
        shapes = np.concatenate([each[number] for _, each in placed])
        owners = _owners(shapes, labels, image.shape)
        if wanted.classes:
            fates = np.maximum(fates, _give_each_a_pixel(owners, shapes, labels))
        drawn.append(_labelled(owners, labels))
    for fate, text in _FATES.items():
        if wanted.classes and (count := np.count_nonzero(fates[labels > 0] == fate)):
            notes.add(f"{text}: {count:,} of {np.count_nonzero(labels):,}.", "doubt")
    if not any(each.any() for each in drawn):
        raise NoOverlap(_NO_CENTRE) if labels.any() else Refusal("none of its shapes has a class")
    return drawn, legend


def draw_objects(layers: list[Layer], image: Image, notes: Notes) -> tuple[np.ndarray, int]:
    """A label for each shape, and how many labels the file has."""
    ((layer, (shapes,)),) = _placed(layers, [image], False, notes)
    labels = number_objects(layer, notes)
    if not (drawn := _labelled(_owners(shapes, labels, image.shape), labels)).any():
        raise Refusal(_NO_CENTRE)
    return drawn, len(np.unique(labels[labels > 0]))


def _placed(
    layers: list[Layer], images: Sequence[Image], join: bool, notes: Notes
) -> list[tuple[Layer, list[np.ndarray]]]:
    """Those on some image, each with its shapes in each image's pixels."""
    layers, placed, refusals = require_shapes(layers), [], list[Refusal]()
    for layer in layers:
        own, before = [], len(refusals)
        for image in images:
            try:
                own.append(place_layer(layer, image, len(images) > 1))
            except Refusal as refusal:
                refusals.append(refusal)
                own.append(np.full(len(layer.shapes), None))
        if len(refusals) - before < len(images):
            placed.append((layer, own))
    if not placed:
        raise refusals[0]
    names = ", ".join(layer.name for layer, _ in placed)
    if len(placed) > 1 and not join:
        raise Refusal(f"it holds several layers on the image ({names}); save one on its own")
    if len(layers) > 1:
        notes.add(f"Of its {len(layers)} layers, these were taken: {names}.")
    notes += (note for layer, _ in placed for note in layer.notes)
    return placed


def _joined(legend: Legend, more: Legend) -> dict[int, int]:
    """Adds a layer's classes to those of the layers before, and gives their labels there."""
    offset, earlier, labels = max(legend, default=0), dict(legend), {}
    for label, meaning in more.items():
        same = next((at for at, other in earlier.items() if other.is_same(meaning)), None)
        labels[label] = same or label + offset
        legend[labels[label]] = legend[same].completed(meaning) if same else meaning
    return labels


def _owners(shapes: np.ndarray, labels: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Each pixel's shape, from 1. Polygons take the pixels whose centres they hold; points and
    lines, those that they touch. Smaller shapes are drawn later, so that none is lost in another.
    """
    import shapely

    shapes, owners = shapes[labels > 0], np.flatnonzero(labels > 0) + 1
    while (shapely.get_type_id(shapes) >= shapely.GeometryType.MULTIPOINT).any():
        shapes, wholes = shapely.get_parts(shapes, return_index=True)
        owners = owners[wholes]
    order = np.argsort(-shapely.area(shapes), kind="stable")
    order = order[shapely.get_num_coordinates(shapes[order]) > 0]
    drawn = np.zeros(shape, np.int32)
    with quiet_rasterio():
        from rasterio.features import rasterize

        for dimensions in (2, 1, 0):
            if len(chosen := order[shapely.get_dimensions(shapes[order]) == dimensions]):
                pairs = zip(shapes[chosen], owners[chosen].tolist(), strict=True)
                rasterize(pairs, out=drawn, all_touched=dimensions < 2)
    return drawn


def _labelled(owners: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """In place."""
    table = np.append(0, labels).astype(np.int32)
    for rows in _bands(owners):
        rows[:] = table[rows]
    return owners


def _bands(values: np.ndarray) -> list[np.ndarray]:
    """So that a whole scene needs no 64-bit copy."""
    return np.array_split(values, len(values) // 256 + 1)


_OFF, _HIDDEN, _SHARED, _DRAWN = range(4)
_FATES = {
    _OFF: "Shapes that lie off the image",
    _HIDDEN: "Shapes that lie under one of another class, and were left out",
    _SHARED: "Shapes that add no pixel to others of their class",
}


def _give_each_a_pixel(owners: np.ndarray, shapes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A plot that holds no pixel's centre takes the one that it lies in. Says what each became."""
    import shapely

    sizes: Any = sum(
        np.bincount(rows[rows > 0], minlength=len(shapes) + 1) for rows in _bands(owners)
    )
    fates, frame = np.where(sizes[1:], _DRAWN, _OFF), shapely.box(0, 0, *owners.shape[::-1])
    for at in np.flatnonzero((sizes[1:] == 0) & (labels > 0) & ~shapely.is_missing(shapes)):
        inside = shapely.intersection(shapely.make_valid(shapes[at]), frame)
        if inside.is_empty or (shapes[at].area and not inside.area):
            continue
        x, y = map(int, shapely.get_coordinates(shapely.point_on_surface(inside))[0])
        if y == len(owners) or x == owners.shape[1]:
            continue
        if not (other := owners[y, x]) or (
            sizes[other] > 1 and shapes[at].area < 4 and labels[other - 1] != labels[at]
        ):
            owners[y, x], fates[at], sizes[at + 1] = at + 1, _DRAWN, 1
            sizes[other] -= 1
        else:
            fates[at] = _SHARED if labels[other - 1] == labels[at] else _HIDDEN
    return fates
