"""What goes wrong with masks on their way from a segmenter: mended where the cause is plain."""

from collections import defaultdict

import numpy as np

from sph_app.deferred import ndimage
from sph_app.engine.kernels.compiled import find_root, kernel
from sph_app.engine.measuring import measure
from sph_app.engine.objects.segmentation import labels_in
from sph_app.engine.progress import Progress
from sph_app.image import Image, Notes, Window, whole, widened

_GIANT = 10  # times the median object's area
_FAR = 3  # median diameters beyond its own: no fragment of a cell lies so far from the rest
_LAST_LABELS = (2**8 - 1, 2**15 - 1, 2**16 - 1)
_LEAST_OBJECTS = 10  # among fewer, none is typical
_JUDGED_SIDE, _JUDGED_CHANNELS, _LEAST_JUDGED = 256, 64, 20
# Of a channel's variance. Real masks gained 0.03 to 0.2, and most mirrored ones under 0.01.
_LEAST_GAIN = 0.015


class Damage:
    """Findings, counted over the masks of a study, so that each is told once."""

    def __init__(self) -> None:
        self._found: dict[str, dict[str, int]] = defaultdict(dict)

    def add(self, text: str, file: str, count: int = 1) -> None:
        """``text`` may have a place for the count."""
        if count:
            self._found[text][file] = count

    def tell(self, notes: Notes) -> None:
        for text, counts in self._found.items():
            notes.add(text.format(f"{sum(counts.values()):,}"), "doubt", list(counts))


def repaired(mask: np.ndarray, file: str, damage: Damage) -> np.ndarray:
    """May overwrite ``mask``, which is int32 with 0 outside."""
    labels = labels_in(mask)
    if len(labels) == 1:
        pieces, count = ndimage.label(mask)
        text = "A mask of one value was cut into {} objects at its gaps; cells that touch are one"
        damage.add(text, file, count * (count > 1))
        return pieces if count > 1 else mask
    if len(labels) < 2:
        return mask
    numbers = np.searchsorted(np.append(0, labels), mask).astype(np.int32)
    sizes = np.bincount(numbers.ravel())[1:]
    boxes = np.array(
        [(y.stop - y.start, x.stop - x.start) for y, x in ndimage.find_objects(numbers)]
    )
    usual, largest = np.median(sizes), int(sizes.argmax())
    is_background = np.zeros(len(labels), bool)
    if (
        len(labels) >= _LEAST_OBJECTS
        and largest in (0, len(labels) - 1)
        and sizes[largest] > max(_GIANT * usual, 3 * np.partition(sizes, -2)[-2])
        and (2 * boxes[largest] > mask.shape).all()
    ):
        is_background[largest], mask[numbers == largest + 1] = True, 0
        damage.add(
            f"Label {labels[largest]} surrounds the others, and was taken as background", file
        )
    is_long = boxes.max(axis=1) > np.sqrt(sizes) + _FAR * np.sqrt(usual)
    is_long |= len(labels) < _LEAST_OBJECTS  # as the classes of a class map
    if (is_long := is_long & ~is_background).any():
        pieces = _pieces(np.where(np.append(False, is_long)[numbers], numbers, 0))
        _part_twins(mask, pieces, labels, file, damage)
    if len(labels) >= _LEAST_OBJECTS:
        giants = int(np.count_nonzero((sizes > 3 * _GIANT * usual) & ~is_background))
        damage.add(f"{{}} objects are over {3 * _GIANT} times the usual size", file, giants)
    return mask


def _part_twins(
    mask: np.ndarray, pieces: np.ndarray, labels: np.ndarray, file: str, damage: Damage
) -> None:
    """Where the numbering ran out and started again, the first labels all have several pieces.

    Segmenters count down the image, so each later piece gets back the label that it had.
    """
    firsts, piece = np.unique(pieces[pieces >= 0], return_inverse=True)
    owners = mask.ravel()[firsts].astype(np.int64)
    found, counts = np.unique(owners, return_counts=True)
    apart, is_cast = found[counts > 1], labels[-1] in _LAST_LABELS
    is_first = np.array_equal(apart, labels[: len(apart)])
    is_wrapped = len(apart) >= _LEAST_OBJECTS and (is_first or is_cast)
    if not is_wrapped or (int(labels[-1]) + 1) * int(counts.max()) >= 2**31:
        text = "{} labels lie in pieces far apart, and each is still measured as one cell"
        damage.add(text, file, len(apart))
        return
    order, rounds = np.argsort(owners, kind="stable"), np.empty(len(owners), np.int64)
    rounds[order] = np.arange(len(owners)) - np.repeat(np.cumsum(counts) - counts, counts)
    mask[pieces >= 0] = (owners + rounds * (int(labels[-1]) + is_cast))[piece]
    text = "The numbering starts again, so {} labels lie in pieces far apart; those were parted"
    damage.add(text, file, len(apart))
    text = "Casting the labels to fewer bits also turned {} cells into background; segment again"
    damage.add(text, file, int(rounds.max()) * is_cast)


def follows_image(mask: np.ndarray, image: Image) -> bool:
    """Whether the objects explain some channel better than they do when moved a little aside.

    Judged on up to three parts of the image; True if one has too few objects to tell.
    """
    places = 4 * np.argwhere(mask[::4, ::4])
    if max(mask.shape) <= _JUDGED_SIDE or not len(places):
        return _follows(mask, image, whole(mask.shape)) if len(places) else True
    spots = (np.s_[y : y + 1, x : x + 1] for y, x in places[np.array([2, 1, 3]) * len(places) // 4])
    return any(_follows(mask, image, widened(s, _JUDGED_SIDE // 2, mask.shape)[0]) for s in spots)


def _follows(mask: np.ndarray, image: Image, window: Window) -> bool:
    present, numbers = np.unique(mask[window], return_inverse=True)
    step = max(round(np.sqrt(np.median(np.bincount(numbers.ravel()))) / 3), 1)
    if len(present) <= _LEAST_JUDGED or min(numbers.shape) < 8 * step:
        return True
    channels = np.flatnonzero(image.usable)
    values = image.known(window, channels[:: len(channels) // _JUDGED_CHANNELS + 1].tolist(), "f4")
    values = np.sqrt(np.abs(np.nan_to_num(values[step:-step, step:-step], posinf=0, neginf=0)))
    values = (values - values.mean(axis=(0, 1))) / values.std(axis=(0, 1)).clip(1e-12)

    def explained(down: int, across: int) -> np.ndarray:
        moved = np.roll(numbers, (down, across), (0, 1))[step:-step, step:-step]
        found = measure(Image.of(values), moved, len(present), Progress())
        return np.nansum(found.sizes[:, None] * found.means**2, axis=0) / moved.size

    aside = [explained(*each) for each in ((step, 0), (-step, 0), (0, step), (0, -step))]
    return bool((explained(0, 0) - np.mean(aside, axis=0)).max(initial=0) > _LEAST_GAIN)


@kernel
def _pieces(numbers: np.ndarray) -> np.ndarray:
    """For each pixel of an object, the first place of those that it is joined to; else -1."""
    height, width = numbers.shape
    parent = np.arange(height * width)
    for y in range(height):
        for x in range(width):
            for v, u in ((y, x - 1), (y - 1, x - 1), (y - 1, x), (y - 1, x + 1)):
                if numbers[y, x] and v >= 0 and 0 <= u < width and numbers[v, u] == numbers[y, x]:
                    own, other = find_root(parent, y * width + x), find_root(parent, v * width + u)
                    parent[max(own, other)] = min(own, other)
    for place in range(len(parent)):
        parent[place] = parent[parent[place]] if numbers[place // width, place % width] else -1
    return parent.reshape(height, width)
