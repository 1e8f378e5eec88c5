"""How long a process may say nothing before it counts as silent."""

from collections import deque
from statistics import median

import numpy as np

from irs_link.transport.records import Records

_PACED_SECONDS, _LOCKSTEP_SECONDS, _FIRST_FRAMES_SECONDS = 1.5, 3.0, 30.0
_FRAMES_WAITED = 3
_BATCHES_REMEMBERED = 32


class SilenceLimit:
    """A process sends no heartbeat while it works on a frame, so slow frames extend the wait."""

    def __init__(self) -> None:
        self._slowest: deque[float] = deque(maxlen=_BATCHES_REMEMBERED)
        self._last: Records | None = None

    def add(self, rows: Records) -> None:
        stamps = np.stack([rows["frame"], rows["time"]])
        if self._last is not None:
            stamps = np.column_stack([[self._last["frame"][0], self._last["time"][0]], stamps])
        frames, seconds = np.diff(stamps)
        # Lost frames share the time of their gap, and a new stream's first has none.
        if (known := (frames > 0) & (seconds >= 0)).any():
            self._slowest.append(float(np.max(seconds[known] / frames[known])))
        self._last = rows[-1:]

    def seconds(self, lockstep: bool) -> float:
        """In lockstep a frame has no deadline, and only earlier ones tell how long it may take."""
        if lockstep and not self._slowest:
            return _FIRST_FRAMES_SECONDS
        least = _LOCKSTEP_SECONDS if lockstep else _PACED_SECONDS
        # The median, or each pause of a process would pass for a slow frame.
        return least + _FRAMES_WAITED * median(self._slowest or [0.0])
