"""The parts of SciPy and scikit-learn that are slow to import, and that opening does not need."""

import threading
from importlib import import_module
from typing import Any

_lock = threading.RLock()


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # tools that only look around
            raise AttributeError(name)
        with _lock:  # they import each other, which can deadlock two threads
            setattr(self, name, found := getattr(import_module(self._module), name))
        return found


clustering = _Deferred("scipy.cluster.hierarchy")
csgraph = _Deferred("scipy.sparse.csgraph")
distance = _Deferred("scipy.spatial.distance")
linalg = _Deferred("scipy.linalg")
ndimage = _Deferred("scipy.ndimage")
optimize = _Deferred("scipy.optimize")
scipy_io = _Deferred("scipy.io")
sparse = _Deferred("scipy.sparse")
sparse_linalg = _Deferred("scipy.sparse.linalg")
spatial = _Deferred("scipy.spatial")
special = _Deferred("scipy.special")

linear_model = _Deferred("sklearn.linear_model")
sklearn = _Deferred("sklearn")
sklearn_exceptions = _Deferred("sklearn.exceptions")
sklearn_tree = _Deferred("sklearn.tree")

MODULES = [each._module for each in list(globals().values()) if isinstance(each, _Deferred)]


def load_learners() -> None:
    """For a job that works ahead, since they take longer to import than a map takes to complete."""
    with _lock:
        for each in (linear_model, sklearn_tree):
            import_module(each._module)
