"""Where the draws run: in this process, on local cores, or on a Dask cluster."""

import logging
import os
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import closing, contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import Any

import loky

from irs_lab.channel.files.reading import log as channel_file_log
from irs_lab.launch.children import ONE_THREAD, ChildDiedError
from irs_lab.launch.orphans import die_with_parent
from irs_link import InputError

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.2
_MOST_RESTARTS = 3


@contextmanager
def open_workers(workers: int | None, scheduler: str | None) -> Iterator[tuple[Executor, int]]:
    """Yield an executor, and how many tasks keep it busy.

    Use only `result()` and `cancel()` of its futures. A task may be run again if a worker dies, and
    `result()` raises `ChildDiedError` if workers keep dying or the scheduler is lost.
    """
    if scheduler is not None:
        with _without_dask_log(), closing(_Cluster(scheduler)) as cluster:
            yield cluster, 2 * max(cluster.threads(), 2)
    elif (count := workers or loky.cpu_count()) == 1:
        yield _InProcess(), 1
    else:
        pool = _LocalPool(count)
        try:
            yield pool, 2 * count
        except BaseException:
            pool.close(kill=True)
            raise
        pool.close(kill=False)


class _InProcess(Executor):
    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*args, **kwargs))
        return future


class _Task(Future[Any]):
    """Outlasts any one `attempt`. Failures are handled by whoever waits, so no thread is needed."""

    def __init__(self, call: Callable[[], Any], owner: "_LocalPool | _Cluster") -> None:
        super().__init__()
        self.call, self._owner = call, owner
        self.attempt = owner.start(call)

    def result(self, timeout: float | None = None) -> Any:
        return self._owner.finish(self)

    def cancel(self) -> bool:
        self.attempt.cancel()
        return super().cancel()


class _LocalPool(Executor):
    """One dead worker breaks a whole pool, so a new pool takes over all that is unfinished."""

    def __init__(self, count: int) -> None:
        self._count, self._pool = count, _new_pool(count)
        self._tasks: list[_Task] = []

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        self._tasks.append(_Task(partial(function, *args, **kwargs), self))
        return self._tasks[-1]

    def start(self, call: Callable[[], Any]) -> Future[Any]:
        attempt: Future[Any] = Future()
        try:
            attempt = self._pool.submit(call)
        except BrokenExecutor as error:
            attempt.set_exception(error)
        return attempt

    def finish(self, task: _Task) -> Any:
        restarts = 0
        while _worker_died(task.attempt):
            if restarts == _MOST_RESTARTS:
                raise ChildDiedError(
                    f"a worker died {restarts + 1} times in a row, killed or crashed; "
                    "if memory ran out, use fewer workers"
                )
            restarts += 1
            self._restart()
        self._tasks = [other for other in self._tasks if other is not task]
        return task.attempt.result()

    def close(self, kill: bool) -> None:
        self._pool.shutdown(kill_workers=kill)

    def _restart(self) -> None:
        log.warning("a worker died; starting new ones")
        self.close(kill=True)
        self._pool = _new_pool(self._count)
        for task in self._tasks:
            attempt = task.attempt
            if not task.cancelled() and (not attempt.done() or attempt.exception()):
                task.attempt = self.start(task.call)


def _worker_died(attempt: Future[Any]) -> bool:
    """Waits for the attempt. A task that cannot be unpickled also breaks a pool, but says why."""
    return isinstance(attempt.exception(), loky.process_executor.TerminatedWorkerError)


def _new_pool(count: int) -> Any:
    return loky.ProcessPoolExecutor(
        count, env=ONE_THREAD, initializer=_start_worker, initargs=(os.getpid(),)
    )


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    die_with_parent(parent)
    channel_file_log.setLevel(logging.ERROR)  # the parent has given the file's warnings


@contextmanager
def _without_dask_log() -> Iterator[None]:
    """Dask's threads log a lost connection with tracebacks, at any moment. We name the cause."""
    with suppress(ImportError):
        import_module("distributed")  # which sets up its log
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "asyncio")]
    before = [(logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    try:
        yield
    finally:
        for logger, settings in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = settings


class _Cluster(Executor):
    """Dask replaces dead workers itself, but all its tasks are lost with the scheduler."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                '--scheduler needs Dask: in the project, pip install ".[dask]"'
            ) from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {address}: {error}") from None
        self._address, self._executor = address, self._client.get_executor(pure=False)

    def threads(self) -> int:
        with self._reporting():
            return int(sum(self._client.nthreads().values()))

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return _Task(partial(function, *args, **kwargs), self)

    def start(self, call: Callable[[], Any]) -> Future[Any]:
        with self._reporting():
            attempt: Future[Any] = self._executor.submit(call)
        return attempt

    def finish(self, task: _Task) -> Any:
        with self._reporting():
            while not wait([task.attempt], _POLL_SECONDS).done:
                if self._client.status != "running":
                    raise CancelledError
            return task.attempt.result()

    def close(self) -> None:
        self._client.close()

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            yield
        except KilledWorker:
            raise ChildDiedError(f"the workers of {self._address} keep dying") from None
        except Exception as error:
            lost = isinstance(error, CancelledError | CommClosedError)
            if not lost and self._client.status == "running":
                raise
            raise ChildDiedError(f"lost the Dask scheduler at {self._address}") from None
