"""scikit-learn's forest and logistic regression, kept as plain arrays once they are fitted."""

import warnings
from dataclasses import dataclass

import numpy as np

from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.parallel import serial_blas
from sph_app.engine.progress import Progress

_BLOCK = 256  # rows that go down one tree together, within the processor's cache


@dataclass(frozen=True, eq=False)
class Forest:
    """The nodes of all trees in a row. A leaf is its own child on both sides."""

    roots: np.ndarray  # (trees,) int32
    depths: np.ndarray  # (trees,) int32
    columns: np.ndarray  # (nodes,) int32
    thresholds: np.ndarray  # (nodes,) float32
    children: np.ndarray  # (nodes, 2) int32: for values up to the threshold, and above
    votes: np.ndarray  # (nodes,) int32: a class, from 0

    @classmethod
    def fit(
        cls, rows: np.ndarray, classes: np.ndarray, trees: int, tried: float, progress: Progress
    ) -> tuple["Forest", np.ndarray]:
        """Also each column's importance. ``tried`` is the share of columns that a split sees."""
        from sklearn.tree import DecisionTreeClassifier

        random, grown = np.random.default_rng(0), []
        rows, evenly = np.ascontiguousarray(rows, np.float32), 1 / np.bincount(classes)[classes]
        state, most = np.random.RandomState(0), max(round(tried * rows.shape[1]), 1)
        for number in range(trees):  # RandomForestClassifier spends half its time on checks
            progress.update(number / trees)
            drawn = np.bincount(random.integers(len(rows), size=len(rows)), minlength=len(rows))
            tree = DecisionTreeClassifier(max_features=most, random_state=state)
            grown.append(tree.fit(rows, classes, drawn * evenly, check_input=False).tree_)
        counts = [each.node_count for each in grown]
        roots, own = np.cumsum([0, *counts[:-1]]), np.arange(sum(counts))
        sides = np.hstack([(each.children_left, each.children_right) for each in grown]).T
        children = np.where(sides < 0, own[:, None], sides + np.repeat(roots, counts)[:, None])
        forest = cls(
            roots.astype(np.int32),
            np.array([each.max_depth for each in grown], np.int32),
            np.concatenate([each.feature for each in grown]).clip(0).astype(np.int32),
            np.concatenate([each.threshold for each in grown]).astype(np.float32),
            np.ascontiguousarray(children, np.int32),
            np.concatenate([each.value[:, 0].argmax(axis=1) for each in grown]).astype(np.int32),
        )
        return forest, np.mean([each.compute_feature_importances() for each in grown], axis=0)

    def shares(self, rows: np.ndarray, count: int) -> np.ndarray:
        """(rows, count): the share of the trees that vote for each class."""
        shares = np.zeros((len(rows), count), np.float32)
        _vote(np.ascontiguousarray(rows, np.float32), *vars(self).values(), shares)
        return shares / np.float32(len(self.roots))


@dataclass(frozen=True, eq=False)
class Linear:
    weights: np.ndarray  # (columns, classes) float32
    offsets: np.ndarray  # (classes,) float32

    @classmethod
    def logistic(cls, rows: np.ndarray, classes: np.ndarray, scales: np.ndarray) -> "Linear":
        """A column with a larger scale is penalised less. Every class counts alike."""
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.linear_model import LogisticRegression

        with serial_blas(), warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model = LogisticRegression(class_weight="balanced").fit(rows * scales, classes)
        weights, offsets = model.coef_ * scales, model.intercept_
        if len(weights) == 1:  # of two classes, only the second has a row
            weights, offsets = np.vstack([0 * weights, weights]), np.append(0, offsets)
        return cls(np.ascontiguousarray(weights.T, np.float32), offsets.astype(np.float32))

    def shares(self, rows: np.ndarray) -> np.ndarray:
        """(rows, classes): probabilities."""
        return _softmax(np.ascontiguousarray(rows, np.float32), self.weights.T.copy(), self.offsets)


@kernel
def _softmax(rows: np.ndarray, weights: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    shares = np.empty((len(rows), len(offsets)), np.float32)
    for row in range(len(rows)):
        own, total = shares[row], np.float32(0)
        for each in range(len(own)):
            score = offsets[each]
            for column in range(rows.shape[1]):
                score += rows[row, column] * weights[each, column]
            own[each] = score
        largest = own.max()
        for each in range(len(own)):
            own[each] = np.exp(max(own[each] - largest, np.float32(-30)))
            total += own[each]
        own /= total
    return shares


@kernel
def _vote(
    rows: np.ndarray,
    roots: np.ndarray,
    depths: np.ndarray,
    columns: np.ndarray,
    thresholds: np.ndarray,
    children: np.ndarray,
    votes: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Step by step for a block of rows, which leaves the processor no branch to guess."""
    for first in range(0, len(rows), _BLOCK):
        block = rows[first : first + _BLOCK]
        nodes = np.empty(len(block), np.uint32)
        for tree in range(len(roots)):
            nodes[:] = roots[tree]
            for _ in range(depths[tree]):
                for row in range(len(block)):
                    node = nodes[row]
                    is_above = block[row, np.uint32(columns[node])] > thresholds[node]
                    nodes[row] = children[node, np.uint8(is_above)]
            for row in range(len(block)):
                shares[first + row, np.uint32(votes[nodes[row]])] += 1
