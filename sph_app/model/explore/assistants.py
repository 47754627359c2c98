"""Select similar and Suggest clusters."""

import numpy as np

from sph_app.engine.embedding.clusters import find_clusters
from sph_app.engine.embedding.layout import scope_affinities
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.locate import likeness
from sph_app.engine.hierarchy.scope import CONTEXT
from sph_app.engine.kernels.rows import Rows
from sph_app.model.events import Signal
from sph_app.model.explore.explorer import Explorer
from sph_app.model.explore.marks import Marks, analysed_pixels
from sph_app.model.explore.scene import Scene
from sph_app.model.jobs import Job, Jobs


class SimilarSelector:
    """Grows the selection while its threshold moves; any other change to it ends the run."""

    def __init__(self, jobs: Jobs, marks: Marks, explorer: Explorer) -> None:
        self._jobs, self._marks, self._explorer = jobs, marks, explorer
        self.threshold = 0.5
        self._run: tuple[PixelMap, PixelMap] | None = None  # seed, and each pixel's similarity
        self._own: PixelMap | None = None
        self.changed = Signal()
        marks.selection_changed.connect(self._follow_selection)
        explorer.scene_changed.connect(self.end)

    @property
    def is_active(self) -> bool:
        return self._run is not None

    def start(self) -> None:
        scene, seed = self._explorer.scene, self._marks.selection
        if not scene or not (seed & analysed_pixels(scene.hierarchy.grains)).any():
            return

        def work(job: Job) -> PixelMap:
            return likeness(scene.hierarchy, scene.scope, seed, job.progress)

        def begin(scores: PixelMap) -> None:
            # Similarities run lower on fine levels, so the first threshold follows the best match.
            self._run = (seed, scores)
            others = scores.combine(seed, lambda score, own: np.where(own, 0, score))
            best = float(others.entries[others.weights > 0].max(initial=0))
            self.set_threshold(max(round(0.8 * best, 2), 0.01))

        self._jobs.start("similar", work, begin, "Finding similar superpixels")

    def set_threshold(self, threshold: float) -> None:
        self.threshold = threshold
        if self._run:
            self._own = self._run[0] | self._run[1].apply(lambda scores: scores >= threshold)
            self._marks.select(self._own, "Select similar", self._run)
        self.changed.emit()

    def end(self) -> None:
        self._jobs.cancel("similar")
        if self._run:
            self._run = None
            self.changed.emit()

    def _follow_selection(self) -> None:
        if self._marks.selection is not self._own:
            self.end()


class ClusterSuggester:
    def __init__(self, jobs: Jobs, marks: Marks, explorer: Explorer) -> None:
        self._jobs, self._marks, self._explorer = jobs, marks, explorer
        self._graph: tuple[Scene, Rows] | None = None
        self.suggested = Signal()
        explorer.scene_changed.connect(lambda: jobs.cancel("clusters"))

    def suggest(self, granularity: float) -> None:
        """From 0, a few large clusters, to 1, many small ones."""
        if not (scene := self._explorer.scene):
            return
        hierarchy, resolution = scene.hierarchy, 0.03 * 200**granularity
        known = self._graph[1] if self._graph and self._graph[0] is scene else None

        def work(job: Job) -> tuple[Rows, PixelMap]:
            comparing, grouping = job.progress.part(0, 0.5), job.progress
            graph = known or scope_affinities(hierarchy, scene.scope, "tsne", comparing)
            found = find_clusters(graph, resolution, hierarchy.settings.seed, grouping.part(0.5, 1))
            return graph, scene.paint(np.where(scene.scope.roles == CONTEXT, 0, found + 1))

        def propose(result: tuple[Rows, PixelMap]) -> None:
            self._graph = (scene, result[0])
            self._marks.propose(result[1], self)
            self.suggested.emit()

        self._jobs.start("clusters", work, propose, "Suggesting clusters")
