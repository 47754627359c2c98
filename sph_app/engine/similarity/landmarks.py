"""Walks on a small graph of landmarks, for superpixels of an image too large for its own graph.

Ten steps among a million grains stay within one shade of haze or staining, so two superpixels of
the same materials share few visits. Among a few hundred landmarks, ten steps cross a material,
and the visits can be computed exactly. The landmarks are taken from the points being compared, so
a refinement gets finer ones.
"""

from dataclasses import dataclass

import numpy as np

from sph_app.engine.kernels.compiled import HUGE, kernel
from sph_app.engine.kernels.parallel import map_chunks, serial_blas
from sph_app.engine.kernels.probabilities import decay
from sph_app.engine.kernels.rows import Rows, keep_smallest, stack, starts_of
from sph_app.engine.manifold.buckets import sort_into_buckets
from sph_app.engine.manifold.walks import step_weights
from sph_app.engine.progress import Progress

MOST_POINTS = 16_000  # every pair is compared
_LANDMARKS, _LINKS = 192, 12
_STEPS = 3
_PIECES_EACH = 32
_NEGLIGIBLE = np.float32(20)  # as −ln of a weight; less would make slow, denormal numbers


@dataclass(frozen=True, eq=False)
class Pieces:
    """The spectra that stand for each point, point after point."""

    spectra: np.ndarray
    weights: np.ndarray
    starts: np.ndarray

    def __len__(self) -> int:
        return len(self.starts) - 1

    def after(self, means: np.ndarray) -> "Pieces":
        """With these in front, as points of one piece each."""
        weights = np.append(np.ones(len(means), np.float32), self.weights)
        starts = np.append(np.arange(len(means)), len(means) + self.starts)
        return Pieces(np.concatenate([means, self.spectra]), weights, starts)


def spread_over(starts: np.ndarray, most: int = _PIECES_EACH) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced entries of each row, and where each row begins among them."""
    sizes = np.diff(starts)
    counts = np.minimum(sizes, most)
    owners, new_starts = np.repeat(np.arange(len(sizes)), counts), starts_of(counts)
    ranks = 2 * (np.arange(len(owners)) - new_starts[owners]) + 1
    return starts[owners] + ranks * sizes[owners] // (2 * counts[owners]), new_starts


def landmark_roots(pieces: Pieces, progress: Progress) -> np.ndarray:
    """√T for each point, with a column for each landmark."""
    spectra = pieces.spectra - pieces.spectra.mean(axis=0, dtype=np.float64).astype(np.float32)
    marks = _landmarks(spectra, pieces.starts, progress.silent())
    gaps = np.square(marks[:, None] - marks).sum(axis=2)
    np.fill_diagonal(gaps, np.inf)
    nearest = np.argsort(gaps, axis=1, kind="stable")[:, : max(min(_LINKS, len(marks) - 1), 1)]
    sharpness = 1 / gaps.min(axis=1).clip(1e-30, 1e30)
    lengths, roots = np.square(marks).sum(axis=1), np.empty((len(pieces), len(marks)), np.float32)
    with serial_blas(with_scipy=False):
        visits = _visits(nearest)

        def walk(start: int, stop: int) -> None:
            own = pieces.starts[start : stop + 1]
            products, weights = spectra[own[0] : own[-1]] @ marks.T, pieces.weights[own[0] :]
            homes = np.zeros((stop - start, len(marks)), np.float32)
            _share_out(products, lengths, sharpness, weights, own - own[0], homes)
            visited = homes @ visits
            np.sqrt(visited / visited.sum(axis=1, keepdims=True), out=roots[start:stop])

        map_chunks(walk, len(pieces), 64, progress)
    return roots


def nearest_by_roots(roots: np.ndarray, ids: np.ndarray, wanted: int, progress: Progress) -> Rows:
    """δ = −ln BC from some points to the most similar others."""
    wanted = min(wanted, len(roots) - 1)

    def compare(start: int, stop: int) -> Rows:
        shape, own = (stop - start, wanted), ids[start:stop].astype(np.int64)
        columns, overlaps = np.empty(shape, np.uint32), np.empty(shape, np.float32)
        _keep_largest(roots[own] @ roots.T, own, columns, overlaps)
        distances = np.abs(np.log(overlaps.clip(1e-30, 1)))
        return Rows(starts_of(np.full(len(own), wanted)), columns.ravel(), distances.ravel())

    with serial_blas(with_scipy=False):
        return stack(map_chunks(compare, len(ids), 256, progress), progress)


def _landmarks(spectra: np.ndarray, starts: np.ndarray, progress: Progress) -> np.ndarray:
    """Means of k-means buckets, in which every point counts alike, whatever its size."""
    sizes = np.diff(starts)
    chosen = starts[:-1] + (np.arange(len(sizes)) * 0.618034 % 1 * sizes).astype(np.int64)
    buckets = sort_into_buckets(spectra, chosen, progress, 1.45 * len(chosen) / _LANDMARKS + 1)
    sums = np.add.reduceat(spectra[buckets.order], buckets.starts[:-1], dtype=np.float64)
    return np.unique((sums / np.diff(buckets.starts)[:, None]).astype(np.float32), axis=0)


def _visits(nearest: np.ndarray) -> np.ndarray:
    """Where walks from each landmark go, over two-way links to its nearest."""
    links = np.zeros((len(nearest), len(nearest)), np.float32)
    np.put_along_axis(links, nearest, 1, axis=1)
    links = np.maximum(links, links.T)
    links /= links.sum(axis=1, keepdims=True)
    here, visits = np.eye(len(links), dtype=np.float32), np.zeros_like(links)
    for weight in step_weights(_STEPS):
        visits += weight * here
        here = here @ links
    return visits


@kernel
def _share_out(
    products: np.ndarray,
    lengths: np.ndarray,
    sharpness: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    homes: np.ndarray,
) -> None:
    """Each piece belongs to the landmarks around it, by a Gaussian as wide as they lie apart."""
    for point in range(len(homes)):
        home = homes[point]
        for piece in range(starts[point], starts[point + 1]):
            row, least, nearest = products[piece], HUGE, 0
            for mark in range(len(row)):
                row[mark] = lengths[mark] - np.float32(2) * row[mark]
            for mark in range(len(row)):
                if row[mark] < least:
                    least, nearest = row[mark], mark
            mass, scale = np.float32(0), sharpness[nearest]
            for mark in range(len(row)):
                row[mark] = decay(min((row[mark] - least) * scale, _NEGLIGIBLE))
            for mark in range(len(row)):
                mass += row[mark]
            share = weights[piece] / mass
            for mark in range(len(row)):
                home[mark] += share * row[mark]


@kernel
def _keep_largest(
    products: np.ndarray, ids: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> None:
    wanted = columns.shape[1]
    room = 3 * wanted + 1
    found, lacks = np.empty(room + 1, np.uint32), np.empty(room + 1, np.float32)
    for row in range(len(ids) if wanted else 0):
        own, count, limit = products[row], 0, np.float32(-1)
        own[ids[row]] = -1
        for column in range(len(own)):
            if own[column] > limit:
                found[count], lacks[count] = column, max(1 - own[column], 0)
                count += 1
                if count == room:
                    count = keep_smallest(lacks, found, count, wanted, wanted + wanted // 4)
                    limit = HUGE
                    for at in range(count):
                        limit = min(limit, own[found[at]])
        keep_smallest(lacks, found, count, wanted, wanted)
        for at in range(wanted):
            columns[row, at], values[row, at] = found[at], own[found[at]]
