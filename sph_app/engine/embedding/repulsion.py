"""t-SNE's repulsion by Barnes-Hut, for sixteen neighbouring points at a time.

Points are sorted along a Hilbert curve. Each run of sixteen is a leaf, and each four boxes in a
row make the box above. A leaf's points walk the tree together, one to a vector lane.
"""

import numpy as np

from sph_app.engine.kernels.compiled import HUGE, kernel
from sph_app.engine.kernels.simd import LANES, load, splat, store

_OPENING = np.float32(0.5**2)  # a box counts as one mass if its diagonal is under half its distance
_FLAT = np.float32(0.16)  # added to squared distances there: the kernel is flat near zero
_SPREADING = 1.15
_FAR = np.float32(1e9)  # where the last leaf's empty lanes are put
_LEFT, _RIGHT, _BOTTOM, _TOP, _X, _Y, _MASS = range(7)


class Tree:
    def __init__(self, count: int) -> None:
        sizes = [-(-count // LANES)]
        while sizes[-1] > 1:
            sizes.append(-(-sizes[-1] // 4))
        self.leaves = sizes[0]
        self.tiers = np.cumsum([0, *sizes])  # where each tier of boxes begins
        self.boxes = np.empty((self.tiers[-1], 8), np.float32)
        self.order, self._sorted_extent = np.arange(count), -1.0
        self.sorted = np.full((2, self.leaves * LANES), _FAR, np.float32)

    def fit(self, positions: np.ndarray) -> None:
        """A stale order costs time but no accuracy, so it is kept until the leaves have spread."""
        if self._refit(positions) > _SPREADING * self._sorted_extent:
            self.order = np.argsort(_hilbert_keys(positions))
            self._sorted_extent = self._refit(positions)

    def _refit(self, positions: np.ndarray) -> float:
        return _fit(positions, self.order, self.tiers, self.sorted, self.boxes)

    def repel(self, first_leaf: int, last_leaf: int, forces: np.ndarray) -> float:
        """Write Σⱼ wᵢⱼ²(yᵢ − yⱼ) for some leaves' points and return their Σ wᵢⱼ, w = 1/(1 + d²)."""
        return _repel(
            self.sorted, self.order, self.tiers, self.boxes, first_leaf, last_leaf, forces
        )


@kernel
def _hilbert_keys(positions: np.ndarray) -> np.ndarray:
    """Each point's place on the curve, fine enough for a dense core among distant strays."""
    low, high = HUGE, -HUGE
    for point in range(len(positions)):
        low = min(low, positions[point, 0], positions[point, 1])
        high = max(high, positions[point, 0], positions[point, 1])
    scale = (2**24 - 1) / max(np.float64(high - low), 1e-30)
    keys = np.empty(len(positions), np.int64)
    for point in range(len(positions)):
        x = np.int64((positions[point, 0] - low) * scale)
        y = np.int64((positions[point, 1] - low) * scale)
        key = np.int64(0)
        for bit in range(23, -1, -1):
            right, upper = (x >> bit) & 1, (y >> bit) & 1
            key = key * 4 + ((3 * right) ^ upper)
            mirror = -(right & (1 - upper))
            swap = (x ^ y) & (upper - 1)
            x, y = x ^ mirror ^ swap, y ^ mirror ^ swap
        keys[point] = key
    return keys


@kernel
def _fit(
    positions: np.ndarray, order: np.ndarray, tiers: np.ndarray, xy: np.ndarray, boxes: np.ndarray
) -> float:
    """Fill the boxes, and return the sum of the leaves' widths and heights."""
    extent = 0.0
    for tier in range(len(tiers) - 1):
        for number in range(tiers[tier + 1] - tiers[tier]):
            left, right, bottom, top = HUGE, -HUGE, HUGE, -HUGE
            sum_x = sum_y = mass = np.float32(0)
            if tier == 0:
                for at in range(number * LANES, min((number + 1) * LANES, len(order))):
                    x, y = positions[order[at], 0], positions[order[at], 1]
                    xy[0, at], xy[1, at] = x, y
                    left, right, bottom, top = (
                        min(left, x),
                        max(right, x),
                        min(bottom, y),
                        max(top, y),
                    )
                    sum_x, sum_y, mass = sum_x + x, sum_y + y, mass + np.float32(1)
                extent += float(right - left + top - bottom)
            else:
                first = tiers[tier - 1] + 4 * number
                for child in range(first, min(first + 4, tiers[tier])):
                    left, right = min(left, boxes[child, _LEFT]), max(right, boxes[child, _RIGHT])
                    bottom, top = min(bottom, boxes[child, _BOTTOM]), max(top, boxes[child, _TOP])
                    sum_x += boxes[child, _X] * boxes[child, _MASS]
                    sum_y += boxes[child, _Y] * boxes[child, _MASS]
                    mass += boxes[child, _MASS]
            for at, value in enumerate(
                (left, right, bottom, top, sum_x / mass, sum_y / mass, mass)
            ):
                boxes[tiers[tier] + number, at] = value
    return extent


@kernel
def _repel(
    xy: np.ndarray,
    order: np.ndarray,
    tiers: np.ndarray,
    boxes: np.ndarray,
    first_leaf: int,
    last_leaf: int,
    forces: np.ndarray,
) -> float:
    waiting, out = np.empty((4 * len(tiers), 2), np.int64), np.empty((2, LANES), np.float32)
    one, weight_sum = splat(1), 0.0
    for leaf in range(first_leaf, last_leaf):
        own_x, own_y = load(xy, leaf * LANES), load(xy, xy.shape[1] + leaf * LANES)
        push_x = push_y = weights = splat(0)
        waiting[0, 0], waiting[0, 1], depth = len(tiers) - 2, 0, 1
        while depth:
            depth -= 1
            tier, number = waiting[depth, 0], waiting[depth, 1]
            box = np.uint64(tiers[tier] + number)
            x, y = boxes[box, _X], boxes[box, _Y]
            gap_x = max(boxes[leaf, _LEFT] - x, x - boxes[leaf, _RIGHT], np.float32(0))
            gap_y = max(boxes[leaf, _BOTTOM] - y, y - boxes[leaf, _TOP], np.float32(0))
            width = boxes[box, _RIGHT] - boxes[box, _LEFT]
            height = boxes[box, _TOP] - boxes[box, _BOTTOM]
            room = gap_x * gap_x + gap_y * gap_y + _FLAT
            if width * width + height * height < _OPENING * room:
                dx, dy = own_x - splat(x), own_y - splat(y)
                near = one / (one + dx * dx + dy * dy)
                weight = near * splat(boxes[box, _MASS])
                weights += weight
                push_x, push_y = push_x + weight * near * dx, push_y + weight * near * dy
            elif tier == 0:
                for lane in range(LANES):
                    at = np.uint64(number * LANES + lane)
                    dx, dy = own_x - splat(xy[0, at]), own_y - splat(xy[1, at])
                    near = one / (one + dx * dx + dy * dy)
                    weights += near
                    push_x, push_y = push_x + near * near * dx, push_y + near * near * dy
            else:
                for child in range(4 * number, min(4 * number + 4, tiers[tier] - tiers[tier - 1])):
                    waiting[depth, 0], waiting[depth, 1] = tier - 1, child
                    depth += 1
        used = min(LANES, len(order) - leaf * LANES)
        store(out, 0, weights)
        for lane in range(used):
            weight_sum += out[0, lane] - 1.0  # less each point's weight on itself
        store(out, 0, push_x)
        store(out, LANES, push_y)
        for lane in range(used):
            forces[order[leaf * LANES + lane], 0] = out[0, lane]
            forces[order[leaf * LANES + lane], 1] = out[1, lane]
    return weight_sum
