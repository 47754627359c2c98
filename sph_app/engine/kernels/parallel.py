"""Work in chunks on all cores, with progress and cancellation between chunks.

Chunk boundaries never depend on the number of threads, so neither do results.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numba
from threadpoolctl import ThreadpoolController

from sph_app.deferred import linalg
from sph_app.engine.progress import Progress

Result = TypeVar("Result")

_pool = ThreadPoolExecutor(max_workers=64, thread_name_prefix="sph-engine")
_blas_lock = threading.RLock()


def thread_count() -> int:
    """All usable cores, unless the environment variable NUMBA_NUM_THREADS says otherwise."""
    return int(numba.config.NUMBA_NUM_THREADS)


def map_chunks(
    work: Callable[[int, int], Result], count: int, size: int, progress: Progress
) -> list[Result]:
    """Call ``work(start, stop)`` over 0..count in steps of ``size``; results come in order."""
    starts = range(0, count, size)
    results: dict[int, Result] = {}
    pending = iter(starts)
    lock, failed = threading.Lock(), threading.Event()

    def drain(reports: Progress) -> None:
        try:
            while not failed.is_set():
                reports.update(len(results) / max(len(starts), 1))
                with lock:
                    start = next(pending, None)
                if start is None:
                    return
                results[start] = work(start, min(start + size, count))
        except BaseException:
            failed.set()
            raise

    # The caller works too, so a job advances even when other jobs fill the pool.
    helper_count = min(thread_count(), len(starts)) - 1
    helpers = [_pool.submit(drain, progress.silent()) for _ in range(helper_count)]
    try:
        drain(progress)
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return [results[start] for start in starts]


def run_tasks(tasks: Sequence[Callable[[], Any]], progress: Progress) -> list[Any]:
    """Side by side; results come in order."""
    return map_chunks(lambda at, _: tasks[at](), len(tasks), 1, progress)


def loop_chunks(count: int, size: int, progress: Progress) -> Iterator[tuple[int, int]]:
    """The same chunks one after another, for work that cannot be shared."""
    for start in range(0, count, size):
        progress.update(start / count)
        yield start, min(start + size, count)


@cache
def _blas(with_scipy: bool) -> ThreadpoolController:
    if with_scipy:  # it has a BLAS of its own, which is found only once it is loaded
        _ = linalg.eigh
    return ThreadpoolController()


@contextmanager
def serial_blas(with_scipy: bool = True) -> Iterator[None]:
    """Keep linear algebra on the calling thread: its rounding depends on its threads."""
    with _blas_lock, _blas(with_scipy).limit(limits=1, user_api="blas"):
        yield
