"""How kernels are compiled, and the helpers they share.

Kernels release the GIL and run on our own threads (see ``parallel``). numba's parallel loops are
not used: its portable threading layer aborts when two threads enter it at once.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import event

from sph_app.engine.kernels.cache import SHIPPED, KernelCache
from sph_app.engine.kernels.target import compile_for_common_processor

if SHIPPED.is_dir():
    compile_for_common_processor()

HUGE = np.float32(3e38)

# All of fast math except the promise that infinities and NaN do not occur.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz", "afn"},
}


class _Compilations(event.Listener):
    latest = -math.inf

    def on_start(self, _: Any) -> None:
        self.latest = time.monotonic()

    on_end = on_start


_compilations = _Compilations()
event.register("numba:compile", _compilations)


def is_compiling() -> bool:
    """Whether kernels were compiled just now, which happens once per installation."""
    return time.monotonic() - _compilations.latest < 2


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code on disk if there is a place for it."""
    compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    compiled._cache = KernelCache(function)
    return compiled


@kernel
def scramble(value: np.uint64) -> np.uint64:
    """SplitMix64's output function: random numbers by position, the same on any thread."""
    value = (value + np.uint64(0x9E3779B97F4A7C15)) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@kernel
def squared_distance(first: np.ndarray, i: int, second: np.ndarray, j: int) -> np.float32:
    """Between row i of one matrix and row j of another."""
    total = np.float32(0)
    for column in range(first.shape[1]):
        difference = first[i, column] - second[j, column]
        total += difference * difference
    return total


@kernel
def find_root(parent: np.ndarray, item: int) -> int:
    """The root of an item in a union-find forest, halving the path on the way."""
    while parent[item] != item:
        parent[item] = parent[parent[item]]
        item = parent[item]
    return item
