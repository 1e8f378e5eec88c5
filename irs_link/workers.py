"""Threads for long kernels, which release the GIL. No result depends on how many there are."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from itertools import pairwise
from typing import Generic, TypeVar

Result = TypeVar("Result")

# Beyond this, Python's own share of the work sets the pace.
MOST_THREADS = 8


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MOST_THREADS)


@cache
def _pool(threads: int, _process: int) -> ThreadPoolExecutor:
    """A forked process inherits no threads, so it gets a pool of its own."""
    return ThreadPoolExecutor(threads, "irs-link")


class Job(Generic[Result]):
    """Work that is done once: by a worker, or by whoever needs it before a worker has begun."""

    def __init__(self, work: Callable[[], Result], pool: ThreadPoolExecutor | None) -> None:
        self._work: Callable[[], Result] | None = work
        self._future: Future[Result] | None = None if pool is None else pool.submit(work)

    @property
    def is_with_a_worker(self) -> bool:
        return self._future is not None and not self._future.done()

    def result(self) -> Result:
        if self._work is not None:
            future, work, self._future, self._work = self._future, self._work, None, None
            self._result = work() if future is None or future.cancel() else future.result()
        return self._result


class Workers:
    """With one thread, all work is done by the caller."""

    def __init__(self, threads: int = 1) -> None:
        self._threads = threads

    def start(self, work: Callable[[], Result]) -> Job[Result]:
        return Job(work, _pool(self._threads, os.getpid()) if self._threads > 1 else None)

    def share(self, work: Callable[[slice], Result], count: int, least: int) -> list[Result]:
        """Do `work` on parts of `count` items, side by side. A part has `least` or more."""
        parts = max(min(self._threads, count // least), 1)
        first, *others = (slice(*ends) for ends in pairwise(_edges(count, parts)))
        jobs = [self.start(partial(work, part)) for part in others]
        return [work(first), *(job.result() for job in jobs)]


def _edges(count: int, parts: int) -> list[int]:
    return [count * part // parts for part in range(parts + 1)]


ALONE = Workers()
