"""Select similar, Suggest clusters and Split."""

from collections.abc import Callable

import numpy as np

from sph_app.engine.embedding.by_number import clusters_by_number
from sph_app.engine.embedding.clusters import find_clusters
from sph_app.engine.embedding.layout import scope_affinities
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.scope import CONTEXT
from sph_app.engine.kernels.rows import Rows
from sph_app.engine.progress import Progress
from sph_app.model.events import Signal
from sph_app.model.explore.explorer import Explorer
from sph_app.model.explore.marks import Marks
from sph_app.model.explore.scene import Scene
from sph_app.model.explore.state import MOST_CLASSES, analysed_pixels
from sph_app.model.jobs import Job, Jobs

_NEAR_BEST = 0.8  # similarities run lower on fine levels, so the first threshold follows the best
RESOLUTION = 0.33  # of Louvain's method, where no number of clusters is given

# Names for clusters, from their numbers by point and by pixel; none if the channels give none.
Namer = Callable[[Scene, np.ndarray, PixelMap, Progress], list[str]]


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

        count = int(np.count_nonzero(self._explorer.shares))

        def work(job: Job) -> tuple[PixelMap, float]:
            scores = scene.subject.likeness(scene.scope, seed, job.progress)
            others = scores.combine(seed, lambda score, own: np.where(own, 0, score))
            # At first the selection at most doubles: asking for more is easier than finding strays.
            best = np.unique(np.append(others.entries[others.weights > 0], 0))[-max(count, 1) :]
            return scores, max(float(best[0]), _NEAR_BEST * float(best[-1]), 0.01)

        def begin(result: tuple[PixelMap, float]) -> None:
            scores, first = result
            self._run = (seed, scores)
            self.set_threshold(first)

        self._jobs.start("similar", work, begin, f"Finding similar {scene.noun}s")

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
    def __init__(self, jobs: Jobs, marks: Marks, explorer: Explorer, namer: Namer) -> None:
        self._jobs, self._marks, self._explorer, self._namer = jobs, marks, explorer, namer
        self._graph: tuple[Scene, np.ndarray, Rows] | None = None
        self.suggested = Signal()
        explorer.scene_changed.connect(lambda: jobs.cancel("clusters"))

    def suggest(self, count: int | None = None) -> None:
        """Among the points on show that are in none of the user's own classes."""
        if not (scene := self._explorer.scene):
            return
        state = self._marks.state
        is_free = np.array([True, *(each.suggested for each in state.classes)])

        def work(job: Job) -> tuple[PixelMap, list[str]]:
            free = state.class_map.apply(is_free.take)
            return self._cluster(scene, free, count, "unclassified", job.progress)

        def propose(result: tuple[PixelMap, list[str]]) -> None:
            self._marks.propose(result[0], self, result[1])
            self.suggested.emit()

        self._jobs.start("clusters", work, propose, "Suggesting clusters")

    def split(self, index: int, count: int) -> None:
        """The drawn pixels of a class, as far as they are on show."""
        if not (scene := self._explorer.scene):
            return
        state, name = self._marks.state, self._marks.classes[index].name

        def work(job: Job) -> tuple[PixelMap, list[str]]:
            own = state.class_map.apply(lambda numbers: numbers == index + 1)
            return self._cluster(scene, own, count, f"drawn as {name}", job.progress)

        def split(result: tuple[PixelMap, list[str]]) -> None:
            if self._marks.state.class_map is not state.class_map:
                self._jobs.failed.emit(AnalysisError(f"{name} was not split: the classes changed"))
                return
            ends = [each.removeprefix("Cluster ") for each in result[1]] or range(1, count + 1)
            self._marks.split_class(index, result[0], [f"{name} {end}" for end in ends])
            self.suggested.emit()

        self._jobs.start("clusters", work, split, "Splitting the class")

    def _cluster(
        self, scene: Scene, pixels: PixelMap, count: int | None, what: str, progress: Progress
    ) -> tuple[PixelMap, list[str]]:
        """The clusters of those pixels from 1, and their names."""
        chosen = (scene.shares(pixels) > 0) & (scene.scope.roles != CONTEXT)
        subject, scope, known = scene.subject, scene.scope[chosen], self._graph
        if len(scope) < max(count or 0, 2):
            raise AnalysisError(
                f"only {len(scope):,} of the points on show are {what}, too few for "
                f"{count or 'any'} clusters"
            )
        if known and known[0] is scene and np.array_equal(known[1], chosen):
            graph = known[2]
        else:
            graph = scope_affinities(subject, scope, "tsne", progress.part(0, 0.5))
            self._graph = (scene, chosen, graph)
        numbers, grouping = np.zeros(len(scene), np.int32), progress.part(0.5, 0.7)
        numbers[chosen] = 1 + (
            clusters_by_number(subject, scope, count, grouping, graph)
            if count
            else find_clusters(graph, RESOLUTION, subject.tree.settings.seed, grouping)
        )
        clusters = scene.paint(numbers).combine(pixels, np.multiply)
        if numbers.max() > MOST_CLASSES:
            return clusters, []
        return clusters, self._namer(scene, numbers, clusters, progress.part(0.7, 1))
