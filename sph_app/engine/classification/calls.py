"""The public way to classify."""

from collections.abc import Sequence

import numpy as np

from sph_app.engine.classification.classifier import Classification
from sph_app.engine.classification.models import CERTAIN
from sph_app.engine.classification.trainer import Trainer
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.inputs import as_image
from sph_app.engine.progress import Progress
from sph_app.image import Image, shape_of


def classify(
    hierarchy: Hierarchy,
    image: Image | np.ndarray,
    examples: np.ndarray | Sequence[np.ndarray | None],
    *,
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
    canvas = _on_the_canvas(examples, hierarchy)
    drawn = PixelMap.of(hierarchy.grains, canvas)
    trainer = Trainer(hierarchy, progress.part(0, 0.3))
    classifier = trainer.classifier(image, drawn, progress.part(0.3, 0.7))
    prediction = trainer.predict(drawn, progress.part(0.7, 1))
    class_map, is_drawn = np.asarray(prediction.class_map), canvas > 0
    confidence = np.divide(prediction.confidence, np.float32(CERTAIN), dtype=np.float32)
    class_map[is_drawn], confidence[is_drawn] = canvas[is_drawn], 1
    return Classification(class_map, confidence, classifier)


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
