"""The geodesic variant: Hausdorff distances over shortest paths in the neighbour graph."""

from dataclasses import dataclass

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.kernels.compiled import HUGE, kernel
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.kernels.rows import starts_of
from sph_app.engine.kernels.simd import LANES, below, load, minimum, splat, store
from sph_app.engine.manifold.manifold import Manifold
from sph_app.engine.manifold.walks import Groups
from sph_app.engine.memory import require_free
from sph_app.engine.progress import Progress
from sph_app.engine.settings import Settings

MOST_PIXELS = 40_000  # all pairs are held, so time and memory grow with the square
MOST_SAMPLES = 100
_STEPS = 65_535


def require_geodesic_size(pixels: int) -> None:
    way_out = "crop or bin the image, or use the walk similarity"
    if pixels > MOST_PIXELS:
        raise AnalysisError(
            f"the geodesic similarity serves up to {MOST_PIXELS:,} pixels and this image has "
            f"{pixels:,}; {way_out}"
        )
    require_free(2 * pixels**2 + 300_000_000, "the geodesic similarity", way_out)


@dataclass(frozen=True)
class Paths:
    """All path lengths in 16 bits each. Storing their roots keeps short ones precise."""

    steps: np.ndarray  # (nodes, nodes) uint16
    unit: float

    def lengths(self, steps: np.ndarray) -> np.ndarray:
        return np.square(steps * np.float32(self.unit))


class Geodesics:
    """All shortest paths, found when first asked for. An edge is δ long."""

    def __init__(self, manifold: Manifold, settings: Settings) -> None:
        self._manifold, self._settings = manifold, settings
        self._paths: Paths | None = None

    def paths(self, progress: Progress) -> Paths:
        if self._paths is None:
            self._paths = self._find(progress.part(0, 1, "Finding shortest paths"))
        return self._paths

    def between(self, groups: Groups, pairs: np.ndarray, progress: Progress) -> np.ndarray:
        """The Hausdorff distance of each pair of groups."""
        paths, samples = self.paths(progress), sample(groups)

        def measure(start: int, stop: int) -> np.ndarray:
            return _hausdorff(paths.steps, samples.starts, samples.nodes, pairs[start:stop])

        parts = map_chunks(measure, len(pairs), len(pairs) // 64 + 1, progress.silent())
        return paths.lengths(np.concatenate(parts))

    def to_all(self, groups: Groups, chosen: np.ndarray, progress: Progress) -> np.ndarray:
        """The Hausdorff distances (chosen, all groups). ``groups`` must be sampled already."""
        paths = self.paths(progress)
        result = _hausdorff_rows(paths.steps, groups.starts, groups.nodes, chosen.astype(np.int64))
        return paths.lengths(result)

    def _find(self, progress: Progress) -> Paths:
        count = len(self._manifold.nodes)
        require_geodesic_size(count)
        graph = self._manifold.graph(self._settings, progress.part(0, 0.03))
        edges = graph.rows(0, count)
        # No path is longer than twice the longest from any one node.
        unit = max(2 * float(_relax(*edges, 0)[:, 0].max()), 1e-30) ** 0.5 / _STEPS
        steps = np.empty((count, count), np.uint16)

        def fill(start: int, stop: int) -> None:
            steps[start:stop] = np.rint(np.sqrt(_relax(*edges, start).T[: stop - start]) / unit)

        map_chunks(fill, count, LANES, progress.part(0.03, 1))
        return Paths(steps, unit)


def sample(groups: Groups) -> Groups:
    """At most MOST_SAMPLES evenly spread pixels of each group."""
    counts = np.minimum(groups.sizes, MOST_SAMPLES)
    starts = starts_of(counts)
    owners = np.repeat(np.arange(len(groups)), counts)
    ranks = np.arange(starts[-1]) - starts[owners]
    pixels = groups.starts[owners] + ranks * groups.sizes[owners] // counts[owners]
    return Groups(starts, groups.nodes[pixels])


@kernel
def _relax(starts: np.ndarray, columns: np.ndarray, lengths: np.ndarray, first: int) -> np.ndarray:
    """(nodes, LANES) path lengths from the nodes first, first + 1, …, by Bellman-Ford sweeps.

    The sources are near each other, so a band that moves outwards settles nearly all lanes at once.
    """
    count = len(starts) - 1
    reach, pending = np.empty((count, LANES), np.float32), np.empty(count, np.float32)
    for node in range(count):
        store(reach, node * LANES, splat(HUGE))
        pending[node] = HUGE
    for lane in range(LANES):
        source = min(first + lane, count - 1)
        reach[source, lane], pending[source] = 0, 0
    width = np.float32(0)
    for entry in range(starts[first], starts[first + 1]):
        width += lengths[entry] / np.float32(starts[first + 1] - starts[first])
    band = np.float32(0)
    while band < HUGE:
        for node in range(count):
            if pending[node] <= band + width:
                pending[node], here = HUGE, load(reach, node * LANES)
                for entry in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
                    other = columns[entry]
                    new, old = here + splat(lengths[entry]), load(reach, other * LANES)
                    if below(new, old):
                        store(reach, other * LANES, minimum(new, old))
                        pending[other] = min(reach[other, 0], HUGE / 2)
        band = HUGE
        for node in range(count):
            band = min(band, pending[node])
    return reach


@kernel
def _hausdorff(
    steps: np.ndarray, starts: np.ndarray, nodes: np.ndarray, pairs: np.ndarray
) -> np.ndarray:
    result = np.zeros(len(pairs), np.float32)
    for index in range(len(pairs)):
        for side in range(2):
            own, other = pairs[index, side], pairs[index, 1 - side]
            for i in nodes[starts[own] : starts[own + 1]]:
                nearest = steps[i, nodes[starts[other]]]
                for j in nodes[starts[other] : starts[other + 1]]:
                    nearest = min(nearest, steps[i, j])
                result[index] = max(result[index], nearest)
    return result


@kernel
def _hausdorff_rows(
    steps: np.ndarray, starts: np.ndarray, nodes: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    result = np.zeros((len(chosen), len(starts) - 1), np.float32)
    inward = np.empty(len(nodes), np.int64)  # from each sample to the chosen group's nearest
    for row in range(len(chosen)):
        for at in range(len(nodes)):
            inward[at] = _STEPS
        for i in nodes[starts[chosen[row]] : starts[chosen[row] + 1]]:
            for other in range(len(starts) - 1):
                outward = _STEPS
                for at in range(starts[other], starts[other + 1]):
                    length = steps[i, nodes[at]]
                    outward, inward[at] = min(outward, length), min(inward[at], length)
                result[row, other] = max(result[row, other], outward)
        for other in range(len(starts) - 1):
            for at in range(starts[other], starts[other + 1]):
                result[row, other] = max(result[row, other], inward[at])
    return result
