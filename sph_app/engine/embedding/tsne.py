"""t-SNE: openTSNE's optimiser, driven by a gradient that uses all cores and frees the GIL."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from sph_app.engine.embedding.optimiser import embedding_class
from sph_app.engine.embedding.repulsion import Tree
from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.kernels.rows import Rows
from sph_app.engine.kernels.simd import LANES, gather_pairs, load, splat, total
from sph_app.engine.progress import Progress

# The schedule is openTSNE's own.
ITERATIONS = 750
_EARLY_SHARE, _MOST_EARLY, _EXAGGERATION = 1 / 3, 250, 12
# Inside a finished layout, 50 early iterations end at the same KL divergence as 250.
GATHERED_ITERATIONS, _GATHERED_EARLY = 550, 50
_LONGEST_STEP = 5.0
_POINTS_PER_EXAGGERATION = 50  # few points that all know each other would be pulled into one spot

Watcher = Callable[[np.ndarray, int], None]  # takes the live positions and the iterations done


def early_iterations(planned: int, is_gathered: bool = False) -> int:
    """How many exaggerate the attraction, and so only gather the clusters."""
    return min(int(planned * _EARLY_SHARE), _GATHERED_EARLY if is_gathered else _MOST_EARLY)


def run_tsne(
    affinities: Rows,
    start: np.ndarray,
    steps: range,
    watch: Watcher,
    progress: Progress,
    early: int | None = None,
) -> np.ndarray:
    """Do the iterations in ``steps``. Those from 0 begin afresh; later ones continue a layout.

    ``early`` is the whole run's ``early_iterations``; by default it ends with these steps.
    """
    count, done = len(start), steps.start
    if not done:
        start = start * (1e-4 / max(float(start[:, 0].std()), 1e-30))

    def each_iteration(_iteration: int, _error: float, positions: np.ndarray) -> None:
        nonlocal done
        done += 1
        watch(positions, done)
        progress.update((done - steps.start) / len(steps))

    # openTSNE exaggerates by scaling this matrix in place; the gradient reads it there.
    scale = np.float32(1 / max(affinities.values.sum(dtype=np.float64), 1e-30))
    joint = affinities._replace(values=affinities.values * scale)
    layout = embedding_class()(
        start,
        SimpleNamespace(P=_Scalable(joint)),
        negative_gradient_method=Gradient(joint, progress.silent()),
        callbacks=each_iteration,
        callbacks_every_iters=1,
        max_step_norm=None,  # see _finish_step
    )
    layout.mean = lambda **_: 0.0  # likewise
    early = max(min(early_iterations(steps.stop) if early is None else early, steps.stop) - done, 0)
    exaggeration = float(np.clip(count / _POINTS_PER_EXAGGERATION, 1, _EXAGGERATION))
    layout.optimize(early, exaggeration=exaggeration, inplace=True)
    layout.optimize(len(steps) - early, inplace=True)
    return np.array(layout, np.float32)


class _Scalable:
    """All that the optimiser asks of a sparse matrix."""

    def __init__(self, rows: Rows) -> None:
        self.shape, self._values = (rows.size, rows.size), rows.values

    def __imul__(self, factor: float) -> "_Scalable":
        self._values *= factor
        return self

    def __itruediv__(self, factor: float) -> "_Scalable":
        return self.__imul__(1 / factor)


class Gradient:
    """A quarter of the KL divergence's gradient, as openTSNE takes it; no error is computed."""

    def __init__(self, joint: Rows, progress: Progress) -> None:
        self._joint, self._progress = joint, progress
        self._tree = Tree(joint.size)
        self._shares = int(np.clip(joint.size // 400, 1, 8) + joint.size // 20_000)

    def __call__(self, layout: np.ndarray, *_: Any, **_options: Any) -> tuple[float, np.ndarray]:
        if (steps := getattr(getattr(layout, "optimizer", None), "update", None)) is not None:
            _finish_step(np.asarray(layout), steps)
        positions, tree = np.array(layout, np.float32), self._tree
        tree.fit(positions)
        pull, push = np.empty_like(positions), np.empty_like(positions)

        def forces(share: int, _: int) -> float:
            points, leaves = (
                (size * share // self._shares, size * (share + 1) // self._shares)
                for size in (len(positions), tree.leaves)
            )
            _attract(*self._joint, positions, *points, pull)
            return tree.repel(*leaves, push)

        weight_sum = sum(map_chunks(forces, self._shares, 1, self._progress))
        return 0.0, pull - push / max(weight_sum, 1e-12)


@kernel
def _finish_step(positions: np.ndarray, steps: np.ndarray) -> None:
    """Shortens long steps and centres the layout, which takes openTSNE a quarter of the time."""
    x, y = 0.0, 0.0
    for point in range(len(steps)):
        length = np.sqrt(steps[point, 0] ** 2 + steps[point, 1] ** 2)
        for axis in range(2 if length > _LONGEST_STEP else 0):
            excess = steps[point, axis] * (1 - _LONGEST_STEP / length)
            positions[point, axis] -= excess
            steps[point, axis] -= excess
        x, y = x + positions[point, 0], y + positions[point, 1]
    for point in range(len(steps)):
        positions[point, 0] -= x / len(steps)
        positions[point, 1] -= y / len(steps)


@kernel
def _attract(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    positions: np.ndarray,
    first: int,
    last: int,
    pull: np.ndarray,
) -> None:
    for point in range(first, last):
        x, y = splat(positions[point, 0]), splat(positions[point, 1])
        sum_x = sum_y = splat(0)
        entry, stop = starts[point], starts[point + 1]
        while entry + LANES <= stop:
            other_x, other_y = gather_pairs(positions, columns, entry)
            dx, dy = x - other_x, y - other_y
            force = load(values, entry) / (splat(1) + dx * dx + dy * dy)
            sum_x, sum_y, entry = sum_x + force * dx, sum_y + force * dy, entry + LANES
        pull_x, pull_y = total(sum_x), total(sum_y)
        while entry < stop:
            gap_x = positions[point, 0] - positions[columns[entry], 0]
            gap_y = positions[point, 1] - positions[columns[entry], 1]
            strength = values[entry] / (np.float32(1) + gap_x * gap_x + gap_y * gap_y)
            pull_x, pull_y, entry = pull_x + strength * gap_x, pull_y + strength * gap_y, entry + 1
        pull[point, 0], pull[point, 1] = pull_x, pull_y
