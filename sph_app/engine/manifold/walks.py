"""Walk features: where random walks from a superpixel's pixels go.

No feature is stored. Each walk is fixed by the seed, its start node and its number, so any row of
any level can be made again from the step table. Walking from all pixels of a superpixel and
counting visits by superpixel is the same as adding up the rows and columns of the level below.
"""

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sph_app.engine.kernels.compiled import kernel, scramble
from sph_app.engine.kernels.rows import Rows, group
from sph_app.engine.kernels.simd import prefetch
from sph_app.engine.settings import Settings

TABLE_WIDTH = 32  # two cache lines; about as many as the steps that a perplexity of 30 allows
_DECAY = 3  # the paper gives no step weights; exp(−3·step/length) reproduces its scores
_BITS = 5  # random bits that a step takes
_BATCH = 128  # walks that advance together, so that their memory reads overlap
_HOME = np.uint32(2**32 - 1)  # a visit to the walk's own start, which does not count

_scratch = threading.local()


def step_weights(length: int) -> np.ndarray:
    return np.exp(-_DECAY * np.arange(length) / length).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Groups:
    """Pixels grouped by label, as the nodes that their walks start from."""

    starts: np.ndarray
    nodes: np.ndarray

    @classmethod
    def of(cls, labels: np.ndarray, count: int, nodes: np.ndarray) -> "Groups":
        starts, pixels = group(labels, count)
        return cls(starts, nodes[pixels])

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    @cached_property
    def places(self) -> np.ndarray:
        """A node of each group. Sorting by it brings groups together whose walks overlap."""
        return self.nodes[self.starts[:-1] + self.sizes // 2]

    @cached_property
    def walking_order(self) -> np.ndarray:
        return np.argsort(self.places, kind="stable")

    def in_walking_order(self, chosen: np.ndarray) -> np.ndarray:
        return chosen[np.argsort(self.places[chosen], kind="stable")]


class _Plan(NamedTuple):
    """How the kernel walks."""

    walks: int  # from each pixel
    most_walks: int  # from each group
    weights: np.ndarray  # of each step
    seed: int


@dataclass(frozen=True, eq=False)
class Walker:
    """Makes rows of √T, whose columns are the labels of one partition."""

    table: np.ndarray
    is_shared: np.ndarray  # for each node, whether several pixels have it
    column_of_node: np.ndarray  # uint32
    column_count: int
    settings: Settings
    most_walks: int  # a larger group spreads this many over its pixels

    def roots(self, groups: Groups, chosen: np.ndarray) -> Rows:
        """√T for the chosen groups. Each row has unit length."""
        walks, length = self.settings.walks, self.settings.walk_length
        steps = np.minimum(groups.sizes[chosen] * walks, self.most_walks) * length
        room = int(np.minimum(steps, self.column_count).sum()) + 1
        rows = Rows(np.zeros(len(chosen) + 1, np.int64), np.empty(room, np.uint32),
                    np.empty(room, np.float32))  # fmt: skip
        _walk(
            (self.table, self.is_shared, self.column_of_node),
            (groups.starts, groups.nodes, chosen.astype(np.int64)),
            _Plan(walks, self.most_walks, step_weights(length), self.settings.seed),
            zeroed_scratch(self.column_count),
            rows,
        )
        return rows.part(0, rows.size)


def zeroed_scratch(size: int) -> np.ndarray:
    """This thread's array of zeros. Whoever writes to it must leave zeros behind."""
    if len(getattr(_scratch, "zeros", ())) < size:
        _scratch.zeros = np.zeros(size, np.float32)
    return _scratch.zeros


@kernel
def fill_table(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, first_node: int, table: np.ndarray
) -> None:
    """Sample each row at evenly spaced points of its cumulative sum, from a random offset."""
    for row in range(len(starts) - 1):
        node = first_node + row
        weights, targets = (
            values[starts[row] : starts[row + 1]],
            columns[starts[row] : starts[row + 1]],
        )
        mass = np.float32(0)
        for at in range(len(weights)):
            mass += weights[at]
        # ends[s] counts the entries that are used up before slot s.
        ends = table[node]
        for slot in range(TABLE_WIDTH):
            ends[slot] = 0
        reached = np.float32(scramble(np.uint64(node)) >> np.uint64(41)) / np.float32(1 << 23)
        scale = np.float32(TABLE_WIDTH) / mass
        for at in range(len(weights) - 1):
            reached += weights[at] * scale
            if reached < TABLE_WIDTH:
                ends[np.uint32(reached)] = at + 1
        entry = np.uint32(0)
        for slot in range(TABLE_WIDTH):
            entry = max(entry, ends[slot])
            table[node, slot] = targets[entry] if len(targets) else node


@kernel
def _walk(nodes_by: tuple, groups: tuple, plan: _Plan, visits: np.ndarray, rows: Rows) -> None:
    table, is_shared, column_of_node = nodes_by
    group_starts, group_nodes, chosen = groups
    walks, most_walks, weights, seed = plan
    starts, columns, values = rows
    keys, dice = np.empty(_BATCH, np.uint64), np.empty(_BATCH, np.uint64)
    slots = np.empty(_BATCH, np.uint64)
    path = np.empty((len(weights) + 1, _BATCH), np.uint32)
    steps = table.reshape(table.size)
    salt = scramble(np.uint64(seed))
    count = np.uint64(0)
    for row in range(len(chosen)):
        nodes = group_nodes[group_starts[chosen[row]] : group_starts[chosen[row] + 1]]
        total = min(len(nodes) * walks, most_walks)
        used = min(len(nodes), total)
        pixel, turn, turns = 0, 0, (total + used - 1) // used
        for done in range(0, total, _BATCH):
            batch = min(_BATCH, total - done)
            for walk in range(batch):
                node = nodes[pixel if used == len(nodes) else pixel * len(nodes) // used]
                path[0, walk], number = node, turn
                if turns < walks and is_shared[node]:
                    # Identical pixels take different ones of their node's walks, so none repeats.
                    number = (turn + pixel * turns + pixel * turns // walks) % walks
                keys[walk] = salt + (np.uint64(node) << np.uint64(20)) + np.uint64(number << 8)
                pixel += 1
                if pixel == used:
                    pixel, turn = 0, turn + 1
            for step in range(len(weights) + 1):
                if step % (64 // _BITS) == 0:
                    for walk in range(batch):
                        dice[walk] = scramble(keys[walk] + np.uint64(step))
                shift, here = np.uint64(step % (64 // _BITS) * _BITS), path[step]
                for walk in range(batch):
                    if step > 0:
                        here[walk] = steps[slots[walk]]
                        prefetch(column_of_node, here[walk])
                    if step < len(weights):
                        slot = (dice[walk] >> shift) & np.uint64(TABLE_WIDTH - 1)
                        slots[walk] = np.uint64(here[walk]) * np.uint64(TABLE_WIDTH) + slot
                        prefetch(steps, slots[walk])
            # Look-ups first and sums after: loads that do not wait for each other overlap.
            for step in range(len(weights)):
                there = path[step + 1]
                for walk in range(batch):
                    column = column_of_node[there[walk]]
                    prefetch(visits, column)
                    there[walk] = _HOME if there[walk] == path[0, walk] else column
            for step in range(len(weights)):
                weight, there = weights[step], path[step + 1]
                for walk in range(batch):
                    column = there[walk]
                    if column != _HOME:
                        before = visits[column]
                        visits[column] = before + weight
                        columns[count] = column
                        count += np.uint64(before == 0)
        if np.int64(count) == starts[row]:  # the only node there is: its walks stay at home
            columns[count] = column_of_node[nodes[0]]
            visits[columns[count]] = 1
            count += np.uint64(1)
        starts[row + 1] = count
        own_columns, own = columns[starts[row] : starts[row + 1]], values[starts[row] :]
        for at in range(len(own_columns)):
            own[at] = visits[own_columns[at]]
            visits[own_columns[at]] = 0
        mass = np.float32(0)
        for at in range(len(own_columns)):
            mass += own[at]
        for at in range(len(own_columns)):
            own[at] = np.sqrt(own[at] / mass)
