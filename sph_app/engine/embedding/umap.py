"""UMAP's layout by stochastic gradient descent (McInnes, Healy and Melville, 2018).

umap-learn has no hook between epochs for drawing or cancelling, and is not repeatable on several
threads. Here each point moves itself against the others' positions of the epoch before, which
gives the same result on any number of threads.
"""

import numpy as np

from sph_app.engine.embedding.tsne import Watcher
from sph_app.engine.kernels.compiled import kernel, scramble
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.kernels.rows import Rows
from sph_app.engine.progress import Progress

_A, _B = np.float32(1.577), np.float32(0.895)  # 1/(1 + a·d²ᵇ), fitted for a minimum distance of 0.1
_NEGATIVE_SAMPLES = 5
_LARGEST_MOVE = np.float32(4)


def default_epochs(count: int) -> int:
    return 500 if count <= 10_000 else 300


def run_umap(
    affinities: Rows, start: np.ndarray, steps: range, seed: int, watch: Watcher, progress: Progress
) -> np.ndarray:
    """Do the epochs in ``steps``; the learning rate falls to zero at their end."""
    positions = np.array(start, np.float32, order="C")
    if not steps.start:
        positions *= 10 / max(float(np.ptp(positions, axis=0).max()), 1e-30)
    edges = affinities._replace(values=affinities.values / affinities.values.max(initial=1e-30))
    for epoch in steps:
        before, positions = positions, np.empty_like(positions)
        state = (before, positions, epoch, np.float32(1 - epoch / steps.stop), seed)

        def move(first: int, last: int, state: tuple = state) -> None:
            _move(*edges, first, last, *state)

        map_chunks(move, len(before), int(np.clip(len(before) // 8, 256, 8192)), progress.silent())
        watch(positions, epoch + 1)
        progress.update((epoch + 1 - steps.start) / len(steps))
    return positions


@kernel
def _power(value: np.float32) -> np.float32:
    """value**b to within 1%: a float's bits are its logarithm, but for a parabola."""
    one, bend, unit = np.float32(1), np.float32(0.344), np.float32(1 << 23)
    bits = np.float32(value).view(np.int32)
    part = np.float32(bits & 0x7FFFFF) / unit
    exponent = _B * (np.float32(bits) / unit - np.float32(127) + bend * part * (one - part))
    part = exponent - np.floor(exponent)
    return np.int32((exponent + np.float32(127) - bend * part * (one - part)) * unit).view(
        np.float32
    )


@kernel
def _limit(move: np.float32) -> np.float32:
    return min(max(move, -_LARGEST_MOVE), _LARGEST_MOVE)


@kernel
def _move(
    starts: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    first: int,
    last: int,
    before: np.ndarray,
    after: np.ndarray,
    epoch: int,
    rate: np.float32,
    seed: int,
) -> None:
    """An edge of weight w acts in every 1/w-th epoch, and brings a few random repulsions."""
    one, two = np.float32(1), np.float32(2)
    salt = scramble(np.uint64(seed) << np.uint64(32) | np.uint64(epoch))
    for point in range(first, last):
        x, y = before[point, 0], before[point, 1]
        for entry in range(starts[point], starts[point + 1]):
            weight = weights[entry]
            if np.floor((epoch + 1) * weight) == np.floor(epoch * weight):
                continue
            for _ in range(2):  # an edge pulls both its ends, and stands in both their rows
                dx, dy = x - before[columns[entry], 0], y - before[columns[entry], 1]
                square = dx * dx + dy * dy + np.float32(1e-12)
                power = _A * _power(square)
                force = -two * _B * power / (square * (one + power))
                x, y = x + rate * _limit(force * dx), y + rate * _limit(force * dy)
            dice, push_x, push_y = salt + np.uint64(entry), np.float32(0), np.float32(0)
            for _ in range(_NEGATIVE_SAMPLES):
                dice = scramble(dice)
                other = (dice >> np.uint64(32)) * np.uint64(len(before)) >> np.uint64(32)
                if other != point:
                    dx, dy = x - before[other, 0], y - before[other, 1]
                    square = dx * dx + dy * dy
                    force = two * _B / ((np.float32(0.001) + square) * (one + _A * _power(square)))
                    push_x, push_y = push_x + _limit(force * dx), push_y + _limit(force * dy)
            x, y = x + rate * push_x, y + rate * push_y
        after[point, 0], after[point, 1] = x, y
