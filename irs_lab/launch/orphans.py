"""Ends a worker when its parent has gone, however that went and whatever the worker is doing."""

import ctypes
import os
import signal
import sys
import threading
import time

_POLL_SECONDS = 0.2
_PR_SET_PDEATHSIG = 1


def die_with_parent(parent: int) -> None:
    """`parent` is its process id as it gave it, since it may be gone already."""
    if sys.platform == "linux":  # unlike a thread, the kernel does not wait for the GIL
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
