"""Embedding a level or a mask's objects, and refining a selection, each in one call."""

from collections.abc import Iterable
from numbers import Integral

import numpy as np

from sph_app.engine.embedding.embedding import Embedding
from sph_app.engine.embedding.layout import begin, settle
from sph_app.engine.errors import AnalysisError
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.refinement import Refinement
from sph_app.engine.hierarchy.scope import FOCUS, Scope
from sph_app.engine.objects.objects import Objects
from sph_app.engine.objects.segmentation import Masks, Segmentation
from sph_app.engine.progress import Progress


def embed(
    hierarchy: Hierarchy,
    level: int,
    method: str = "tsne",
    *,
    init: Embedding | str = "pca",
    iterations: int | None = None,
    progress: Progress | None = None,
) -> Embedding:
    """Lay out all superpixels of a level in the plane, so that like ones lie together.

    Parameters
    ----------
    level
        A level of a few thousand superpixels takes a second or two; see ``hierarchy.counts``.
    method
        "tsne" spreads the points evenly; "umap" leaves wider gaps between clusters.
    init
        "pca", "random", or an embedding of any level, whose arrangement is then kept.
    iterations
        By default 750 for t-SNE, and 300 or 500 for UMAP.

    Examples
    --------
    >>> embedding = embed(hierarchy, 3)
    >>> left = embedding.ids[embedding.positions[:, 0] < 0]
    >>> mask = np.isin(hierarchy.labels(3), left)
    """
    progress = progress or Progress()
    start = begin(hierarchy, Scope.whole(hierarchy, level), method, init, iterations, progress)
    return settle(hierarchy, start, progress)


def embed_objects(
    hierarchy: Hierarchy,
    labels: Masks,
    method: str = "tsne",
    *,
    init: Embedding | str = "pca",
    iterations: int | None = None,
    progress: Progress | None = None,
) -> Embedding:
    """Lay out the objects of a mask, such as cells, by their mean spectra.

    Parameters
    ----------
    labels
        (height, width) whole numbers: 0 or less outside, and any higher label for each object,
        which need not be connected. For a study, a list with a mask for each image.
    method, init, iterations
        As for ``embed``.

    Returns
    -------
    Embedding
        A point for each object that has an analysed pixel, in order of image, then label. Its
        ``ids`` are the mask's own labels, and its ``images`` say which mask each is from.

    Examples
    --------
    >>> cells = embed_objects(hierarchy, mask)
    >>> left = np.isin(mask, cells.ids[cells.positions[:, 0] < 0])
    """
    progress = progress or Progress()
    objects = Objects(hierarchy, Segmentation.of(labels, hierarchy.frames, progress.part(0, 0.1)))
    start = begin(objects, objects.whole(), method, init, iterations, progress.part(0.1, 0.2))
    return settle(objects, start, progress.part(0.2, 1))


def refine(
    hierarchy: Hierarchy,
    level: int | np.ndarray,
    ids: Iterable[int],
    gamma: float = 1.0,
    method: str = "tsne",
    *,
    context: Embedding | bool = False,
    depth: int = 1,
    init: Embedding | str = "pca",
    iterations: int | None = None,
    progress: Progress | None = None,
) -> Embedding:
    """Lay out the children, on ``level - 1``, of the superpixels ``ids``.

    Parameters
    ----------
    level
        The level of the ids, or one level for each, as in an embedding's ``levels``.
    gamma
        Also take every superpixel whose t-SNE affinity to a child exceeds this. 1 adds none, 0.1
        a few, and 0.01 often several times as many as there are children.
    context
        True keeps the rest of the level in the layout; an embedding keeps the rest of its points.
    depth
        How many levels to go down, at most to single pixels.
    method, init, iterations
        As for ``embed``.

    Examples
    --------
    >>> detail = refine(hierarchy, 3, [0, 1, 2], gamma=0.01)
    >>> children = detail.ids[~detail.added]
    """
    progress = progress or Progress()
    chosen = np.asarray(ids if isinstance(ids, np.ndarray | Integral) else list(ids)).ravel()
    if chosen.size and (
        chosen.dtype.kind not in "iu" or not 0 <= chosen.min() <= chosen.max() < 2**31
    ):
        raise AnalysisError("ids must be superpixel numbers, counted from 0")
    if not isinstance(depth, Integral) or depth < 1:
        raise AnalysisError(f"depth must be a whole number of 1 or more, not {depth!r}")
    for each in np.unique(level):
        hierarchy.require_level(each)
    if isinstance(context, Embedding) and context.objects:
        raise AnalysisError("objects cannot be refined; embed a mask that holds only some of them")
    selected = Scope.of(level, chosen, FOCUS)
    refinement = Refinement.of(hierarchy, selected, gamma < 1, progress.part(0, 0.1), depth)
    around = context.scope if isinstance(context, Embedding) else None
    if context and around is None:
        around = Scope.whole(hierarchy, int(np.max(level)))
    scope = refinement.scope(hierarchy, gamma, around)
    start = begin(hierarchy, scope, method, init, iterations, progress)
    return settle(hierarchy, start, progress.part(0.1, 1))
