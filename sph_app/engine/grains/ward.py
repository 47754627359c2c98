"""Merging touching superpixels by their mean spectra alone, which needs no search.

For sizes a and b, cost = (distance of the means) · ab/(a+b): Ward's, but for the distance not
being squared, which keeps sizes as even as balanced merging does. A level is what remains when all
pairs under its threshold have merged, so it is as fine as the image is varied, in every tile alike.
"""

from dataclasses import dataclass

import numpy as np

from sph_app.engine.grains.grains import Grains
from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.edges import contract
from sph_app.engine.kernels.simd import LANES, load, splat, store, total
from sph_app.engine.progress import Progress
from sph_app.engine.settings import SHRINK

_LARGEST = 6  # times a level's mean size: a flat area must not become one grain
# Times the level: a large region takes in one small one a round. Pairs that are still waiting then
# merge on the next level.
_ROUNDS = 8
_BISECTIONS = 8
_NO_OFFER = 0x7F800000 << 32  # an infinite cost


@dataclass(frozen=True)
class Regions:
    means: np.ndarray  # (count, a multiple of LANES) float32
    sizes: np.ndarray  # float32
    edges: np.ndarray

    @classmethod
    def of_pixels(cls, spectra: np.ndarray, mask: np.ndarray, connectivity: int) -> "Regions":
        pixels = Grains.of_pixels(mask)
        means = _padded(pixels.count, spectra.shape[2])
        if pixels.count == mask.size:
            means.reshape(*mask.shape, -1)[..., : spectra.shape[2]] = spectra
        else:
            means[:, : spectra.shape[2]] = spectra[mask]
        return cls(means, np.ones(pixels.count, np.float32), pixels.edges(connectivity))

    @classmethod
    def of_grains(cls, spectra: np.ndarray, grains: Grains) -> "Regions":
        (means := _padded(*spectra.shape))[:, : spectra.shape[1]] = spectra
        return cls(means, grains.sizes.astype(np.float32), grains.edges(4))

    def by_sides(self, mask: np.ndarray, owners: np.ndarray) -> "Regions":
        """Without the edges that only corners make. ``owners`` are those of the mask's pixels."""
        (labels := np.full(mask.shape, -1, np.int32))[mask] = owners
        return Regions(self.means, self.sizes, Grains(labels, len(self.sizes), 1).edges(4))

    def merged(self, level: int, threshold: float) -> tuple["Regions", np.ndarray]:
        """The next level, and the parents. This one's means and sizes are overwritten."""
        parent, count = self.merge(level, threshold)
        edges = contract(self.edges, parent)[0] if count else self.edges
        return Regions(self.means[:count], self.sizes[:count], edges), parent

    def merge(self, level: int, threshold: float) -> tuple[np.ndarray, int]:
        """The parents and their count. Their means and sizes overwrite the first of these."""
        limits = np.float32(threshold), np.float32(_LARGEST * SHRINK**level)
        return _merge(self.means, self.sizes, self.edges.copy(), *limits, _ROUNDS * level)


def _padded(count: int, depth: int) -> np.ndarray:
    return np.zeros((count, -(-depth // LANES) * LANES), np.float32)


def fit_thresholds(sample: Regions, levels: int, progress: Progress) -> list[float]:
    """For each level from 1."""
    thresholds = []
    for level in range(1, levels + 1):
        thresholds.append(fit_threshold(sample, level, progress))
        sample = sample.merged(level, thresholds[-1])[0]
    return thresholds


def fit_threshold(sample: Regions, level: int, progress: Progress) -> float:
    """The cost up to which a sample of the level below must merge, to shrink as levels do."""
    ends = sample.means[sample.edges[:: len(sample.edges) // 2000 + 1]]
    gaps, pixels = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1), sample.sizes.sum(dtype=float)
    usual = np.median(gaps[gaps > 0]) if gaps.any() else 1.0
    low, high = np.log(usual * SHRINK**level * np.array([0.003, 10]))
    for _ in range(_BISECTIONS):
        progress.check()
        middle = (low + high) / 2
        trial = Regions(sample.means.copy(), sample.sizes.copy(), sample.edges)
        too_many = trial.merge(level, np.exp(middle))[1] > pixels / SHRINK**level
        low, high = (middle, high) if too_many else (low, middle)
    return float(np.exp((low + high) / 2))


@kernel
def _merge(
    means: np.ndarray,
    sizes: np.ndarray,
    edges: np.ndarray,
    threshold: float,
    largest: float,
    rounds: int,
) -> tuple[np.ndarray, int]:
    """In each round, the pairs merge that are each other's cheapest. Parents go by first member."""
    count, depth = means.shape
    merged_into, changed = np.arange(count).astype(np.uint32), np.zeros(count, np.uint8)
    offers, costs = np.empty(count, np.int64), np.empty(len(edges), np.float32)
    bits, pairs, remaining = costs.view(np.int32), edges.view(np.uint32), len(edges)
    for turn in range(rounds):
        for item in range(count):
            offers[item] = _NO_OFFER
        kept = np.uint32(0)
        for edge in range(remaining):
            a, b = merged_into[pairs[edge, 0]], merged_into[pairs[edge, 1]]
            if a == b:
                continue
            cost = costs[edge]
            if changed[a] == turn or changed[b] == turn:
                squares = splat(0)
                for c in range(0, depth, LANES):
                    step = load(means, a * depth + c) - load(means, b * depth + c)
                    squares += step * step
                # In a flat area, ties would let only one pair in a row merge each round.
                chance = np.float32((a * 0x9E3779B1 + b * 0x85EBCA6B) >> 9 & 1023) * np.float32(
                    1e-12
                )
                size = sizes[a] + sizes[b]
                cost = (np.sqrt(total(squares)) + chance) * sizes[a] * sizes[b] / size
                cost = cost if cost <= threshold and size <= largest else np.float32(np.inf)
            pairs[kept, 0], pairs[kept, 1], costs[kept] = a, b, cost
            offer = (
                np.int64(bits[kept]) << 32 | kept
            )  # costs are not negative: bits sort as they do
            offers[a], offers[b] = min(offers[a], offer), min(offers[b], offer)
            kept += np.uint32(1)
        remaining, merges = 0 + kept, 0  # type: ignore[assignment]
        for item in range(count):
            if offers[item] < _NO_OFFER:
                edge = offers[item] & 0xFFFFFFFF
                other = max(pairs[edge, 0], pairs[edge, 1])
                if other != item and offers[other] == offers[item]:
                    sizes[item] += sizes[other]
                    share = splat(sizes[other] / sizes[item])
                    for c in range(0, depth, LANES):
                        own = load(means, item * depth + c)
                        store(
                            means,
                            item * depth + c,
                            own + share * (load(means, other * depth + c) - own),
                        )
                    merged_into[other], changed[item] = item, turn + 1
                    merges += 1
        if not merges:
            break
    parent, parents = np.empty(count, np.int32), 0
    for item in range(count):
        if merged_into[item] == item:
            parent[item], sizes[parents] = parents, sizes[item]
            for c in range(0, depth, LANES):
                store(means, parents * depth + c, load(means, item * depth + c))
            parents += 1
        else:
            parent[item] = parent[merged_into[item]]
    return parent, parents
