"""From a segmenter's files to the objects of an image or a study."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from sph_app.engine.objects.segmentation import Segmentation, labels_in
from sph_app.engine.progress import Progress
from sph_app.image import Image, Notes
from sph_app.io.errors import Refusal, errors_naming
from sph_app.io.formats.readers import open_file
from sph_app.io.formats.series import Series
from sph_app.io.reading import label_rasters as rasters
from sph_app.io.reading.annotations.drawing import draw_objects
from sph_app.io.reading.annotations.vectors import read_layers
from sph_app.io.reading.masks import Paths, common_name, listed
from sph_app.io.reading.objects.finding import mask_files
from sph_app.io.reading.objects.repairs import Damage, follows_image, repaired

_WHOLE_PIXELS = 100_000_000  # a larger mask is read only as far as the image is
_ENLARGEMENTS = (1, 2, 3, 4)


def read_objects(path: Paths, image: Image, progress: Progress) -> Segmentation:
    """docs/cells.md says which files are taken, and what is mended."""
    paths, notes, damage = listed(path), Notes(), Damage()
    with errors_naming(common_name(paths)):
        files = mask_files(paths, image, notes)
    masks, lost = [], 0
    for number, (file, member) in enumerate(zip(files, image.members, strict=True)):
        progress.update(0.9 * number / len(files))
        mask = np.broadcast_to(np.int32(0), member.image.shape)
        if file:
            with errors_naming(file):
                mask, count = _read_one(file, member.image, notes, damage)
            lost += count - len(labels_in(mask))
            damage.add("These masks are empty", file.name, not count)
            text = "The outlines hardly follow the image; see that the mask is this image's"
            damage.add(text, file.name, not follows_image(mask, member.image))
        masks.append(mask)
    found = Segmentation.of(masks, image.frames, progress.part(0.9, 1))
    with errors_naming(common_name(paths)):
        if not len(found):
            raise Refusal("it has no object in the image")
        if not lost and np.bincount(found.images).max() == 1:
            raise Refusal("it holds a single label in one piece; each cell needs its own number")
    damage.tell(notes)
    unmasked = tuple(number for number, file in enumerate(files) if not file)
    return replace(found, lost=lost, unmasked=unmasked, notes=tuple(notes.tell([])))


def mask_series(path: Path, image: Image) -> Series:
    """By its header alone. Refuses a file that cannot be this image's mask."""
    return rasters.choose(open_file(path, palette_indices=True), image, _ENLARGEMENTS, 2)


def _read_one(path: Path, image: Image, notes: Notes, damage: Damage) -> tuple[np.ndarray, int]:
    """The labels on the image's grid, and how many objects the file has."""
    if (layers := read_layers(path, image)) is not None:
        return draw_objects(layers, image, notes)
    series = mask_series(path, image)
    window, onto_grid = rasters.placing(series, image, notes)
    x, y, width, height = window
    is_whole = series.height * series.width <= _WHOLE_PIXELS
    if not is_whole and width * height < series.height * series.width:
        damage.add("Objects beyond the part that is open were not counted", path.name)
    mask = repaired(
        _cells(series, None if is_whole else window, path.name, damage), path.name, damage
    )
    return onto_grid(mask[y : y + height, x : x + width] if is_whole else mask), len(
        labels_in(mask)
    )


def _cells(series: Series, window: rasters.Crop | None, name: str, damage: Damage) -> np.ndarray:
    """Mesmer writes whole cells and nuclei into one file."""
    if rasters.is_one_mask(series):
        return rasters.read_labels(series, window)[0]
    both = [
        rasters.read_labels(series, window, plane, channel)[0]
        for plane in range(series.planes)
        for channel in range(series.channels)
    ]
    areas = [np.count_nonzero(each) for each in both]
    larger = int(areas[1] > areas[0])
    which = ("first", "second")[larger]
    damage.add(f"Of two planes the {which}, which covers more, was taken as the whole cells", name)
    return both[larger]
