"""Where the draws run: in this process, on local cores, or on a Dask cluster."""

import signal
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any

import loky

from irs_lab.launch.children import ONE_THREAD
from irs_link import InputError

_CONNECT_SECONDS = 10
_IDLE_SECONDS = 20


class _InProcess(Executor):
    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*args, **kwargs))
        return future


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def open_workers(workers: int | None, scheduler: str | None) -> Iterator[tuple[Executor, int]]:
    """Yield an executor, and how many tasks keep it busy."""
    if scheduler is not None:
        with _dask_client(scheduler) as client:
            threads = sum(client.nthreads().values())
            yield client.get_executor(pure=False), 2 * max(threads, 2)
    elif (count := workers or loky.cpu_count()) == 1:
        yield _InProcess(), 1
    else:
        # Idle workers time out, so none is left behind if this process is killed.
        pool = loky.ProcessPoolExecutor(
            count, timeout=_IDLE_SECONDS, env=ONE_THREAD, initializer=_ignore_interrupts
        )
        try:
            yield pool, 2 * count
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise
        pool.shutdown()


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: in the project, pip install ".[dask]"') from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: {error}") from None
