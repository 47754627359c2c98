"""Laying out a scope: its affinities, its starting positions, and the optimiser's run."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sph_app.engine.embedding.embedding import Embedding
from sph_app.engine.embedding.spacing import FEW_POINTS, gathered, parted
from sph_app.engine.embedding.tsne import (
    GATHERED_ITERATIONS,
    ITERATIONS,
    early_iterations,
    run_tsne,
)
from sph_app.engine.embedding.umap import default_epochs, run_umap
from sph_app.engine.errors import AnalysisError
from sph_app.engine.hierarchy.locate import by_landmarks
from sph_app.engine.hierarchy.scope import Scope
from sph_app.engine.hierarchy.subject import Subject
from sph_app.engine.kernels.parallel import serial_blas
from sph_app.engine.kernels.rows import Rows, group_sums
from sph_app.engine.objects.objects import Objects
from sph_app.engine.preprocessing.axes import principal_axes
from sph_app.engine.progress import Progress
from sph_app.engine.similarity.affinities import METHODS, Affinities, LandmarkAffinities, symmetrise
from sph_app.engine.similarity.draft import draft_affinities

INITS = ("pca", "random")
_FRAME_SECONDS, _LONGEST_PAUSE = 0.1, 2.0
_SECONDS_A_POINT = 1e-5  # between frames, on top: drawing takes the cores from the layout
_RIM, _RIM_SPACING = 1.1, 0.06  # in the layout's radii, and radians: clear of it and of each other
_LEAST_TIES = 0.05  # of the median point's summed affinities; less does not hold a point in place
_MOST_GATHERED = 1000  # points; t-SNE of more leaves no wide gaps
_SPACING_FROM = 0.7  # of the iterations: from here on the spacing is eased in
_LAYING_OUT = {"tsne": "Laying out t-SNE", "umap": "Laying out UMAP"}
_DRAFTED_POINTS = range(500, 50_000)  # fewer are compared at once; more take minutes anyway
_DRAFTED_SHARE = 0.8  # of the early iterations; the final KL divergence is the same up to here
_JITTER = 0.01  # of the spread


def begin(
    subject: Subject,
    scope: Scope,
    method: str,
    init: Embedding | str,
    iterations: int | None,
    progress: Progress,
) -> Embedding:
    """The starting layout. From another embedding, a point starts where its pixels lie there."""
    if method not in METHODS:
        raise AnalysisError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if not isinstance(init, Embedding) and init not in INITS:
        raise AnalysisError(f"init must be an embedding or one of {', '.join(INITS)}, not {init!r}")
    if iterations is not None and iterations < 1:
        raise AnalysisError(f"iterations must be at least 1, not {iterations}")
    random = np.random.default_rng(subject.tree.settings.seed)
    positions = np.zeros((len(scope), 2))
    if isinstance(init, Embedding):
        positions = _inherited(subject, scope, init, progress)
    if isinstance(init, str) and init == "random":
        positions = random.standard_normal(positions.shape)
    elif not np.ptp(positions, axis=0).any():  # such as the children of one parent
        positions = _principal(subject, scope, progress)
    positions -= positions.mean(axis=0)
    # Siblings, and superpixels of equal mean, must not start on one spot: nothing would part them.
    positions += random.standard_normal(positions.shape) * _JITTER * (positions.std() or 1)
    is_gathered = (
        scope.is_mixed and isinstance(init, Embedding) and by_landmarks(subject.tree, scope)
    )
    usual = GATHERED_ITERATIONS if is_gathered else ITERATIONS
    planned = iterations or (usual if method == "tsne" else default_epochs(len(scope)))
    objects = subject.segmentation if isinstance(subject, Objects) else None
    return Embedding(scope, positions.astype(np.float32), method, 0, planned, objects, is_gathered)


def settle(
    subject: Subject,
    start: Embedding,
    progress: Progress,
    show: Callable[[Embedding], None] | None = None,
) -> Embedding:
    """Run the remaining iterations, passing a frame to ``show`` now and then."""
    if len(start.scope) < 3:
        return replace(start, done=start.planned)
    comparing = progress.part(0, 0.25, "Comparing the points")
    source, ids = subject.compare(start.scope, comparing.part(0, 0.2))
    current = start
    if drafted := _drafted_iterations(subject, source, start):
        draft = draft_affinities(source.partition, ids, comparing.silent())
        current = _run(draft, start, start, drafted, 0, comparing.part(0.2, 0.3), show)
    affinities = _sliced(source, ids, start.method, comparing.part(0.3, 1))
    seed, running = subject.tree.settings.seed, progress.part(0.25, 1, _LAYING_OUT[start.method])
    return _run(affinities, start, current, start.planned, seed, running, show)


def _drafted_iterations(subject: Subject, source: Affinities, start: Embedding) -> int:
    """A large image's refinement takes seconds to compare, so it gathers on a draft first."""
    if isinstance(source, LandmarkAffinities):
        return 0
    scope, partition = start.scope, source.partition
    is_whole = not scope.is_mixed and len(scope) == partition.count
    is_walked = partition.settings.similarity == "walks" and partition.count < len(partition.labels)
    is_slow = subject.tree.grains.level and is_walked and len(scope) in _DRAFTED_POINTS
    if is_slow and start.method == "tsne" and not (start.done or is_whole):
        return int(_DRAFTED_SHARE * early_iterations(start.planned))
    return 0


def _run(
    affinities: Rows,
    start: Embedding,
    current: Embedding,
    until: int,
    seed: int,
    progress: Progress,
    show: Callable[[Embedding], None] | None,
) -> Embedding:
    """Go on from ``current``. Frames are turned like ``start``."""
    ties = np.bincount(affinities.owners(), affinities.values, affinities.size)
    pause = min(_FRAME_SECONDS + _SECONDS_A_POINT * affinities.size, _LONGEST_PAUSE)
    next_frame, is_linked = 0.0, ties > _LEAST_TIES * np.median(ties)

    def frame(positions: np.ndarray, done: int) -> Embedding:
        positions = _turned_like(positions, start.positions)
        share = max((done / start.planned - _SPACING_FROM) / (1 - _SPACING_FROM), 0)
        has_gaps = start.method == "umap" or len(positions) <= _MOST_GATHERED
        if share and has_gaps and is_linked.sum() >= 3:
            positions[is_linked] += share * (gathered(positions[is_linked]) - positions[is_linked])
        positions = _with_rim(positions, is_linked, start.positions)
        if share and len(positions) <= FEW_POINTS:
            positions += share * (parted(positions) - positions)
        return replace(start, positions=positions, done=done)

    def watch(positions: np.ndarray, done: int) -> None:
        nonlocal next_frame
        if show and time.monotonic() >= next_frame:
            show(frame(positions, done))
            next_frame = time.monotonic() + pause

    steps = range(current.done, until)
    if start.method == "umap":
        positions = run_umap(affinities, current.positions, steps, seed, watch, progress)
    else:
        early = early_iterations(start.planned, start.is_gathered)
        positions = run_tsne(affinities, current.positions, steps, watch, progress, early)
    return frame(positions, until)


def scope_affinities(subject: Subject, scope: Scope, method: str, progress: Progress) -> Rows:
    """The scope's slice of its partition's affinities; for t-SNE, with its rows renormalised."""
    return _sliced(*subject.compare(scope, progress.part(0, 0.3)), method, progress.part(0.3, 1))


def _sliced(source: Affinities, ids: np.ndarray, method: str, progress: Progress) -> Rows:
    rows = source.among(ids, method, progress)
    if method == "umap" or len(ids) == source.count:
        return rows
    owners = rows.owners()
    sums = np.maximum(np.bincount(owners, rows.values, rows.size), 1e-30).astype(np.float32)
    return symmetrise(rows._replace(values=rows.values / sums[owners]), method, progress.silent())


def _principal(subject: Subject, scope: Scope, progress: Progress) -> np.ndarray:
    """The mean spectra on their two main axes."""
    means = subject.means(scope, progress.silent())
    means -= means.mean(axis=0, dtype=np.float64).astype(np.float32)
    positions = np.zeros((len(scope), 2))
    with serial_blas(with_scipy=False):
        axes = principal_axes(means[:: len(means) // 50_000 + 1], 2)
        positions[:, : axes.shape[1]] = means @ axes
    return positions


def _inherited(subject: Subject, scope: Scope, other: Embedding, progress: Progress) -> np.ndarray:
    """Points that the other embedding does not cover start at the most alike of those it does."""
    tree = subject.tree
    their_map, our_map = other.points(tree).aligned(subject.points(scope))
    theirs, ours, weights = their_map.entries, our_map.entries, our_map.weights
    shared = np.where(theirs >= 0, ours, -1)
    sums = group_sums(other.positions, theirs, shared, len(scope), progress.silent(), weights)
    counts = np.bincount(shared + 1, weights, len(scope) + 1)[1:]
    positions = sums / np.maximum(counts, 1)[:, None]
    if counts.any() and not counts.all():
        nodes, ranks = tree.manifold.nodes.of_grain, np.zeros(len(scope) + 1, np.int64)
        ranks[our_map.of_grain[:-1]] = nodes  # like nodes have near numbers
        ranks[our_map.values] = nodes[tree.grains.grains_at(our_map.places)]
        known = np.flatnonzero(counts)
        known = known[np.argsort(ranks[known], kind="stable")]
        nearest = np.searchsorted(ranks[known], ranks[:-1][counts == 0]).clip(max=len(known) - 1)
        positions[counts == 0] = positions[known[nearest]]
    return positions


def _with_rim(positions: np.ndarray, is_linked: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Put the points that are like no other just outside the rest, on the side where they began.

    Left alone, t-SNE would push them ever farther out, and UMAP would leave them inside a cluster.
    """
    if is_linked.all() or is_linked.sum() < 3:
        return positions
    low, high = positions[is_linked].min(axis=0), positions[is_linked].max(axis=0)
    centre, half = (low + high) / 2, np.maximum((high - low) / 2, 0.25 * (high - low).max()) + 1e-12
    radius = _RIM * np.linalg.norm((positions[is_linked] - centre) / half, axis=1).max()
    x, y = (start[~is_linked] - start[is_linked].mean(axis=0)).T
    angles = np.arctan2(y, x)
    order = np.argsort(angles)
    spacing = min(_RIM_SPACING, 2 * np.pi / len(order)) * np.arange(len(order))
    angles[order] = np.maximum.accumulate(angles[order] - spacing) + spacing
    positions[~is_linked] = centre + radius * half * np.column_stack(
        [np.cos(angles), np.sin(angles)]
    )
    return positions


def _turned_like(positions: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Undo the layout's free rotation, so that colours stay comparable with where it began."""
    x, y = np.asarray(positions).T
    u, v = reference.T
    angle = np.arctan2((x * v - y * u).sum(), (x * u + y * v).sum())
    cosine, sine = np.cos(angle), np.sin(angle)
    return np.column_stack([cosine * x - sine * y, sine * x + cosine * y]).astype(np.float32)
