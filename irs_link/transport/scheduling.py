"""Lets the threads on the feedback path run the moment that they have a message."""

import ctypes
import os
import platform
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# Neither Python nor glibc before 2.41 wraps this call.
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274, "riscv64": 274}
IO_SLICE_NS = 100_000
"""The shortest there is. A message would otherwise wait behind whatever its sender does next."""
RELAY_SLICE_NS = 400_000
"""For the processes that pass feedback on while the receiver is still decoding."""


@contextmanager
def time_slice(nanoseconds: int) -> Iterator[None]:
    """Give this thread a time slice, which threads started inside keep. Their share stays the same.

    From Linux 6.12, a thread that wakes preempts one with a longer slice. Elsewhere this has no
    effect.
    """
    _set_slice(nanoseconds)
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
