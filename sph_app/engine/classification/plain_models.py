"""scikit-learn's trees and linear models, kept as plain arrays once they are fitted."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from sph_app.deferred import linear_model, sklearn, sklearn_exceptions, sklearn_tree
from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.parallel import serial_blas
from sph_app.engine.kernels.probabilities import decay
from sph_app.engine.preprocessing.axes import project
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
        cls,
        rows: np.ndarray,
        classes: np.ndarray,
        drawn: np.ndarray,
        tried: float,
        progress: Progress,
    ) -> tuple["Forest", np.ndarray]:
        """Also each column's importance. ``drawn`` says how often each tree takes each row, and
        ``tried`` what share of the columns a split sees."""
        # Their squared error is Gini's impurity, and a regressor spares checking the classes anew.
        grown, members = [], np.eye(classes.max() + 1)[classes]
        rows, evenly = np.ascontiguousarray(rows, np.float32), 1 / np.bincount(classes)[classes]
        state, most = np.random.RandomState(0), max(round(tried * rows.shape[1]), 1)
        for number, counts in enumerate(drawn):  # RandomForestClassifier cannot draw strokes
            progress.update(number / len(drawn))
            tree = sklearn_tree.DecisionTreeRegressor(max_features=most, random_state=state)
            with sklearn.config_context(skip_parameter_validation=True):
                grown.append(tree.fit(rows, members, counts * evenly, check_input=False).tree_)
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
            np.concatenate([each.value[..., 0].argmax(axis=1) for each in grown]).astype(np.int32),
        )
        return forest, np.mean([each.compute_feature_importances() for each in grown], axis=0)

    def answers(self, rows: np.ndarray) -> np.ndarray:
        """(rows, trees): the class that each tree gives."""
        answers = np.empty((len(rows), len(self.roots)), np.int32)
        _descend(np.ascontiguousarray(rows, np.float32), *vars(self).values(), answers)
        return answers

    def scores(self, rows: np.ndarray, count: int) -> np.ndarray:
        """(rows, count): the share of the trees that vote for each class."""
        return _tally(self.answers(rows), count)


@dataclass(frozen=True, eq=False)
class Linear:
    weights: np.ndarray  # (columns, classes) float32
    offsets: np.ndarray  # (classes,) float32

    @classmethod
    def logistic(
        cls, rows: np.ndarray, classes: np.ndarray, scales: Any = 1.0, tolerance: float = 1e-3
    ) -> "Linear":
        """A column with a larger scale is penalised less. Every class counts alike."""
        counts = np.bincount(classes)  # class_weight="balanced" would add a sixth to the time
        evenly = counts.mean() / counts[classes]
        quiet = warnings.catch_warnings(
            action="ignore", category=sklearn_exceptions.ConvergenceWarning
        )
        with (
            serial_blas(),
            quiet,
            sklearn.config_context(assume_finite=True, skip_parameter_validation=True),
        ):
            model = linear_model.LogisticRegression(tol=tolerance).fit(
                rows * scales, classes, evenly
            )
        weights, offsets = model.coef_ * scales, model.intercept_
        if len(weights) == 1:  # of two classes, only the second has a row
            weights, offsets = np.vstack([0 * weights, weights]), np.append(0, offsets)
        return cls(np.ascontiguousarray(weights.T, np.float32), offsets.astype(np.float32))

    @classmethod
    def discriminants(cls, rows: np.ndarray, classes: np.ndarray) -> "Linear":
        """With one covariance for all classes, shrunk as Ledoit and Wolf do.

        scikit-learn's own estimator shrinks each class's in turn, which takes ten times as long.
        """
        members = np.eye(classes.max() + 1)[classes]
        means = members.T @ rows / members.sum(axis=0)[:, None]
        rest, depth = rows - means[classes], rows.shape[1]
        spread = rest.T @ rest / len(rest)
        target = np.eye(depth) * (np.trace(spread) / depth or 1e-6 * means.var() or 1)
        noise = np.square(np.square(rest).sum(axis=1)).mean() - np.square(spread).sum()
        share = np.clip(noise / len(rest) / max(np.square(spread - target).sum(), 1e-300), 1e-6, 1)
        weights = np.linalg.solve(spread + share * (target - spread), means.T)
        offsets = -0.5 * (means.T * weights).sum(axis=0)
        return cls(np.ascontiguousarray(weights, np.float32), offsets.astype(np.float32))

    def scores(self, rows: np.ndarray, count: int) -> np.ndarray:
        """(rows, count): logarithms of the odds."""
        return project(np.ascontiguousarray(rows, np.float32), self.weights) + self.offsets


@kernel
def softmax(scores: np.ndarray, sharpness: np.float32) -> np.ndarray:
    shares = np.empty(scores.shape, np.float32)
    for row in range(len(scores)):
        largest = scores[row, 0]
        for each in range(scores.shape[1]):
            largest = max(largest, scores[row, each])
        for each in range(scores.shape[1]):
            shares[row, each] = min(sharpness * (largest - scores[row, each]), np.float32(30))
    flat = shares.reshape(-1)  # a row is too short for the processor's vectors
    for at in range(len(flat)):
        flat[at] = decay(flat[at])
    for row in range(len(scores)):
        total = np.float32(0)
        for each in range(scores.shape[1]):
            total += shares[row, each]
        for each in range(scores.shape[1]):
            shares[row, each] /= total
    return shares


@kernel
def _tally(answers: np.ndarray, count: int) -> np.ndarray:
    shares, one = np.zeros((len(answers), count), np.float32), np.float32(1 / answers.shape[1])
    for row in range(len(answers)):
        for each in answers[row]:
            shares[row, each] += one
    return shares


@kernel
def _descend(
    rows: np.ndarray,
    roots: np.ndarray,
    depths: np.ndarray,
    columns: np.ndarray,
    thresholds: np.ndarray,
    children: np.ndarray,
    votes: np.ndarray,
    answers: np.ndarray,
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
                answers[first + row, tree] = votes[nodes[row]]
