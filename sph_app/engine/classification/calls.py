"""The public ways to classify."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sph_app.engine.classification.cell_types import infer_types
from sph_app.engine.classification.classifier import Classification
from sph_app.engine.classification.examples import MOST_CLASSES
from sph_app.engine.classification.models import CERTAIN
from sph_app.engine.classification.patches import Finish
from sph_app.engine.classification.trainer import Trainer, as_shares
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.inputs import as_image
from sph_app.engine.kernels.parallel import map_chunks, run_tasks
from sph_app.engine.objects.objects import Objects
from sph_app.engine.objects.segmentation import Masks, Segmentation
from sph_app.engine.progress import Progress
from sph_app.image import Image, shape_of


def classify(
    hierarchy: Hierarchy,
    image: Image | np.ndarray,
    examples: np.ndarray | Sequence[np.ndarray | None],
    *,
    min_patch: int = 0,
    progress: Progress | None = None,
) -> Classification:
    """Give every pixel a class, from a few examples of each.

    Parameters
    ----------
    hierarchy, image
        A hierarchy, and the image, study or array that it was built from.
    examples
        (height, width): 0, or a class number up to 65,535. Several small strokes of a class, far
        apart, teach more than one large one. For a study, a list with such an array or None for
        each image.
    min_patch
        Patches of fewer pixels join the class around them, also where they hold an example.

    Returns
    -------
    Classification
        With ``class_map``, ``confidence`` and ``classifier``. The examples keep their class. The
        maps of a study have its images side by side, as the study has.

    Raises
    ------
    ValueError
        If fewer than two classes have examples, or the shapes differ.

    Examples
    --------
    >>> result = sph.classify(sph.build_hierarchy(image), image, examples)
    >>> sure = np.where(result.confidence > 0.8, result.class_map, 0)
    >>> next_map = result.classifier.apply(sph.read_image("next.tif")).class_map
    """
    progress, image = progress or Progress(), as_image(image)
    canvas, finish = _on_the_canvas(examples, hierarchy), Finish(0, min_patch)
    drawn = PixelMap.of(hierarchy.grains, canvas)
    trainer = Trainer(hierarchy, image, progress.part(0, 0.3))
    fit = trainer.fit(drawn, progress.part(0.3, 0.5))
    predict = partial(trainer.predict, fit, progress.part(0.5, 1))
    prepare = partial(trainer.classifier, image, fit, progress.silent())
    prediction, classifier = run_tasks([predict, prepare], progress.silent())
    class_map = prediction.under(drawn, finish, hierarchy.frames, progress.silent())
    maps = class_map, as_shares(prediction.trust(drawn))
    arrays = map_chunks(lambda at, _: np.asarray(maps[at]), 2, 1, progress.silent())
    return Classification(arrays[0], arrays[1], classifier)


@dataclass(frozen=True, eq=False)
class TypedObjects:
    """An entry for each object that has an analysed pixel, in order of image, then label.

    Attributes
    ----------
    ids, images
        The mask's own label, and which image of a study it is in, from 0.
    types : list of str
    confidence
        From 0 to 1; an example has 1.
    """

    ids: np.ndarray
    images: np.ndarray
    types: list[str]
    confidence: np.ndarray


def classify_objects(
    hierarchy: Hierarchy,
    image: Image | np.ndarray,
    labels: Masks,
    examples: Mapping[int, str] | Mapping[tuple[int, int], str],
    *,
    progress: Progress | None = None,
) -> TypedObjects:
    """Give every object of a mask, such as a cell, a type, from a few examples of each.

    Parameters
    ----------
    hierarchy, image
        As for ``classify``. The hierarchy says which channels count, and what a hot pixel is.
    labels
        As for ``embed_objects``.
    examples
        The name of its type for some labels; in a study, for some pairs of image and label.

    Raises
    ------
    ValueError
        If an example is no object, or fewer than two types have examples.

    Examples
    --------
    >>> cells = sph.classify_objects(hierarchy, image, mask, {12: "T cell", 40: "Tumour"})
    >>> counts = collections.Counter(cells.types)
    """
    progress, source = progress or Progress(), as_image(image)
    if source.frames != hierarchy.frames:
        raise AnalysisError(f"the image has shape {source.shape}, unlike the hierarchy's")
    own = Segmentation.of(labels, hierarchy.frames, progress.part(0, 0.1))
    if len(hierarchy.frames) > 1 and not all(isinstance(key, tuple) for key in examples):
        raise AnalysisError("in a study, an example is a pair of an image's number and a label")
    pairs = [key if isinstance(key, tuple) else (0, key) for key in examples]
    if -1 in (found := own.find(pairs)):
        raise AnalysisError(
            f"the example {list(examples)[found.argmin()]} is no object of the mask"
        )
    names, drawn = list(dict.fromkeys(examples.values())), np.zeros(len(own), np.uint16)
    if len(names) > MOST_CLASSES:
        raise AnalysisError(f"the examples have {len(names):,} types; the limit is {MOST_CLASSES}")
    drawn[found] = [names.index(name) + 1 for name in examples.values()]
    objects = Objects(hierarchy, own, lambda: source)
    ids, types = objects.whole().ids, infer_types(objects, drawn, progress.part(0.1, 1))
    named = [names[number - 1] for number in types.numbers[ids].tolist()]
    return TypedObjects(own.labels[ids], own.images[ids], named, types.confidence[ids] / CERTAIN)


def _on_the_canvas(
    examples: np.ndarray | Sequence[np.ndarray | None], hierarchy: Hierarchy
) -> np.ndarray:
    shape = hierarchy.grains.shape
    is_list = isinstance(examples, list | tuple) and all(
        each is None or np.ndim(each) == 2 for each in examples
    )
    if not is_list:
        return _checked(np.asarray(examples), shape)
    frames, canvas = hierarchy.frames, np.zeros(shape, np.uint16)
    if len(examples) != len(frames):
        raise AnalysisError(f"there are examples for {len(examples)} of {len(frames)} images")
    for frame, each in zip(frames, examples, strict=True):
        if each is not None:
            canvas[frame] = _checked(np.asarray(each), shape_of(frame))
    return canvas


def _checked(examples: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    if examples.shape != shape:
        raise AnalysisError(f"the examples have shape {examples.shape} and the image {shape}")
    if examples.dtype.kind in "biuf":
        with np.errstate(invalid="ignore"):
            numbers = examples.astype(np.uint16)
        if np.array_equal(numbers, examples):
            return numbers
    raise AnalysisError("the examples must be whole numbers from 0 to 65,535, with 0 for none")
