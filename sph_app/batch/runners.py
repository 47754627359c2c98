"""Who does the work. Each runner gives an image's tiles in order, or raises ImageError."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

from sph_app.batch.jobs import Job, Tile, label_tiles, open_target, run_job
from sph_app.batch.recipe import Outcome, Recipe
from sph_app.batch.targets import Target
from sph_app.engine.classification.classifier import tiles_for
from sph_app.engine.errors import AnalysisError
from sph_app.engine.kernels.parallel import map_chunks, thread_count
from sph_app.engine.progress import Progress
from sph_app.image import ImageError

_JOB_TILES = 1  # a second or two of work, which is what a lost worker costs
_AHEAD = 8  # jobs for each thread of the cluster that are under way or waiting to be fetched
_CONNECT_SECONDS, _POLL_SECONDS = 10, 0.02
_SILENT_SECONDS = 60  # workers report every second or so, also while they compute


@contextmanager
def runner_for(
    recipe: Recipe,
    targets: Sequence[Target],
    scheduler: str | None,
    tell: Callable[[Outcome], None],
) -> Iterator["Runner"]:
    """The targets must then be asked for in this order."""
    if scheduler is None or not targets:
        yield _Here(recipe)
        return
    try:
        from distributed import Client
    except ImportError:
        raise AnalysisError('a scheduler needs Dask: pip install "sph-app[cluster]"') from None
    for name in ("distributed", "distributed.client"):  # a refusal stays one line
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError):
        raise AnalysisError(f"no Dask scheduler answers at {scheduler}") from None
    try:
        yield _Cluster(client, recipe, targets, tell)
    finally:
        with suppress(OSError):
            client.close(timeout=_CONNECT_SECONDS)


class _Here:
    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe

    def tiles(self, target: Target, progress: Progress) -> Iterator[Tile]:
        quiet = progress.silent()
        opened, count = open_target(self._recipe, target, quiet), len(tiles_for(target.shape))
        step = 32 * thread_count()
        for first in range(0, count, step):
            last = min(first + step, count)

            def label(start: int, stop: int, first: int = first) -> Tile:
                numbers = range(first + start, first + stop)
                return label_tiles(self._recipe, opened, numbers, quiet)[0]

            yield from map_chunks(
                label, last - first, 1, progress.part(first / count, last / count)
            )


class _Cluster:
    """Dask gives the jobs of a lost worker to another."""

    def __init__(
        self,
        client: Any,
        recipe: Recipe,
        targets: Sequence[Target],
        tell: Callable[[Outcome], None],
    ) -> None:
        self._tell, self._address = tell, client.scheduler.address
        self._client, self._sent = client, deque[tuple[Job, Any]]()
        self._unsent = (job for target in targets for job in _jobs_of(target))
        self._count, self._threads = 0, 1
        # As a task, since scattered data would be lost with the worker that holds it.
        self._recipe = client.submit(_itself, recipe, pure=False)

    def tiles(self, target: Target, progress: Progress) -> Iterator[Tile]:
        count = len(tiles_for(target.shape))
        while True:
            job, future = self._next(progress)
            if job.target is not target:  # left over from an image that failed
                future.cancel()
                continue
            found = self._result(future, target, progress)
            if isinstance(found, str):
                raise ImageError(found)
            progress.update(job.numbers.stop / count)
            yield from found
            if job.numbers.stop == count:
                return

    def _next(self, progress: Progress) -> tuple[Job, Any]:
        if len(self._sent) <= _AHEAD * self._threads // 2:
            self._await(lambda: bool(self._workers()), progress)
            self._threads = sum(each["nthreads"] for each in self._workers()) or 1
            for job in islice(self._unsent, max(_AHEAD * self._threads - len(self._sent), 0)):
                self._count += 1
                choices = {"pure": False, "priority": -self._count}
                with self._connected():
                    future = self._client.submit(run_job, self._recipe, job, **choices)
                self._sent.append((job, future))
        return self._sent.popleft()

    def _result(self, future: Any, target: Target, progress: Progress) -> list[Tile] | str:
        from distributed import KilledWorker

        # Not result(timeout) alone: one that runs out during a transfer breaks Dask's next fetch.
        self._await(future.done, progress)
        with self._connected():
            if (error := future.exception(_SILENT_SECONDS)) is None:
                return future.result(_SILENT_SECONDS)
        if isinstance(error, KilledWorker):
            return f"{target.name}: the workers that tried it died; they may lack memory"
        raise error  # a fault in SPH, and shown as one

    def _await(self, is_over: Callable[[], bool], progress: Progress) -> None:
        """The first worker may be queued for hours. After that, silence ends the run."""
        asked = heard = time.monotonic()
        latest = None
        while not is_over():
            progress.check()
            time.sleep(_POLL_SECONDS)
            if (now := time.monotonic()) < asked + 1:
                continue
            asked, seen = now, max((each["last_seen"] for each in self._workers()), default=0)
            if latest is None and not self._count:
                self._tell(Outcome(self._address, note="waiting for the first worker"))
            heard, latest = now if seen != latest or not self._count else heard, seen
            with self._connected():
                if now > heard + _SILENT_SECONDS:
                    raise TimeoutError

    def _workers(self) -> list[dict[str, Any]]:
        with self._connected():
            if self._client.status != "running":
                raise ConnectionError("the scheduler is gone")
            ask = self._client.scheduler.identity
            return [*self._client.sync(ask, callback_timeout=_SILENT_SECONDS)["workers"].values()]

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Dask has no one type for a failure of its own
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            if isinstance(error, TimeoutError):
                cause = f"it has been silent for {_SILENT_SECONDS} s"
            raise AnalysisError(
                f"the cluster at {self._address} failed ({cause}); a rerun goes on from here"
            ) from None


Runner = _Here | _Cluster


def _jobs_of(target: Target) -> Iterator[Job]:
    count = len(tiles_for(target.shape))
    for first in range(0, count, _JOB_TILES):
        yield Job(target, range(first, min(first + _JOB_TILES, count)))


def _itself(recipe: Recipe) -> Recipe:
    return recipe
