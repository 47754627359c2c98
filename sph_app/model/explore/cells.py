"""A segmenter's mask in the session: its objects as a level, which outlasts a rebuild."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.hierarchy.attaching import with_objects
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.progress import Progress

ReadMasks = Callable[[list[str]], list[np.ndarray]]  # adds its notes to the list; for any thread


def with_cells(hierarchy: Hierarchy, masks: list[np.ndarray], progress: Progress) -> Hierarchy:
    attached = with_objects(replace(hierarchy, objects=None), masks, progress)
    assert attached.objects is not None
    if len(attached.objects) <= len(masks):
        raise AnalysisError("the mask holds a single label; each cell needs a number of its own")
    _ = attached.treated, attached.fingerprint  # or the window's thread would have to make them
    return attached


def masks_of(hierarchy: Hierarchy) -> ReadMasks:
    """Those that a project's objects came from, as far as their pixels were analysed."""
    objects, frames = hierarchy.objects, hierarchy.frames
    assert objects is not None
    return lambda _: [np.append(objects.labels, 0)[objects.map[frame]] for frame in frames]
