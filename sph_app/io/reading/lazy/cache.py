"""The decoded chunks that all open images share."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TypeVar

import numpy as np

CACHE_BYTES = 300_000_000  # two rows of tiles across a Sentinel-2 scene

Key = TypeVar("Key", bound=Hashable)


class ChunkCache:
    """Drops what was used longest ago. Two threads never decode the same chunk at once."""

    def __init__(self, capacity: int) -> None:
        self.capacity, self.size = capacity, 0
        self._chunks: OrderedDict[tuple[int, Hashable], np.ndarray] = OrderedDict()
        self._decoding: set[tuple[int, Hashable]] = set()
        self._changed = threading.Condition()
        self._gone: list[int] = []

    def each(
        self, owner: int, keys: Iterable[Key], decode: Callable[[Key], np.ndarray]
    ) -> Iterator[tuple[Key, np.ndarray]]:
        """In any order: those that another thread is decoding come last."""
        later = []
        for key in keys:
            if (owner, key) in self._decoding:
                later.append(key)
            else:
                yield key, self.get(owner, key, decode)
        for key in later:
            yield key, self.get(owner, key, decode)

    def get(self, owner: int, key: Key, decode: Callable[[Key], np.ndarray]) -> np.ndarray:
        name = owner, key
        with self._changed:
            while name in self._decoding:
                self._changed.wait()
            if name in self._chunks:
                self._chunks.move_to_end(name)
                return self._chunks[name]
            self._decoding.add(name)
        try:
            chunk = decode(key)
            with self._changed:
                self._keep(name, chunk)
            return chunk
        finally:
            with self._changed:
                self._decoding.discard(name)
                self._changed.notify_all()

    def forget(self, owner: int) -> None:
        """Takes no lock, since the garbage collector may call it at any moment."""
        self._gone.append(owner)

    def _keep(self, name: tuple[int, Hashable], chunk: np.ndarray) -> None:
        if gone := {self._gone.pop() for _ in range(len(self._gone))}:
            for other in [other for other in self._chunks if other[0] in gone]:
                self.size -= self._chunks.pop(other).nbytes
        self._chunks[name] = chunk
        self.size += chunk.nbytes
        while self.size > self.capacity:
            self.size -= self._chunks.popitem(last=False)[1].nbytes


shared = ChunkCache(CACHE_BYTES)
