"""Lets ZeroMQ's I/O thread run the moment that it has a message to move."""

import ctypes
import os
import platform
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# Neither Python nor glibc before 2.41 wraps this call.
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274, "riscv64": 274}
_SHORTEST_SLICE_NS = 100_000


@contextmanager
def prompt_threads() -> Iterator[None]:
    """Threads started inside get a short time slice, and the same share of the processor.

    From Linux 6.12, such a thread preempts others on waking. Without that, a message waits behind
    whatever its sender does next, unless a core is idle. Elsewhere this has no effect.
    """
    _set_slice(_SHORTEST_SLICE_NS)
    try:
        yield
    finally:
        _set_slice(0)


def _set_slice(nanoseconds: int) -> None:
    """For the calling thread; 0 is the default. A refusal only costs speed, so it is ignored."""
    call = _SCHED_SETATTR.get(platform.machine())
    if sys.platform == "linux" and call and os.sched_getscheduler(0) == os.SCHED_OTHER:
        niceness = os.getpriority(os.PRIO_PROCESS, 0)
        attributes = struct.pack("IIQiIQQQ", 48, os.SCHED_OTHER, 0, niceness, 0, nanoseconds, 0, 0)
        ctypes.CDLL(None).syscall(call, 0, attributes, 0)
