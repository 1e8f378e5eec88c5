"""Finds and follows the frames of a shaped waveform."""

import logging
import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.pulse import HALF_SPAN
from receiver.sync.acquire import SEARCH_SYMBOLS
from receiver.sync.demodulate import FREQUENCY, POSITION, STEP, SYMBOL, advance
from receiver.sync.demodulator import Demodulator, load_kernels
from receiver.sync.interface import Body, Head, SyncStatus
from receiver.sync.sample_buffer import SampleBuffer

log = logging.getLogger(__name__)

_FRAMES_TO_COAST = 10
_HEADERS_TO_COMPLAIN = 20


class FrontEnd:
    """A `Framer` that corrects level, carrier offset, timing, clock error and DC.

    Once locked, it looks for each preamble only where it is due. If one is not there, it searches
    the samples since the last, and otherwise coasts: a fade does not move the frames. Blocks are
    passed on only if their preamble or their pilots were seen.

    Args:
        samples_per_symbol: of the input, if not as configured. It need not be whole.
        events: counts locks lost and samples that were not finite.
    """

    def __init__(
        self,
        config: LinkConfig,
        samples_per_symbol: float | None = None,
        events: Counter[str] | None = None,
    ) -> None:
        self._step = step = float(samples_per_symbol or config.waveform.samples_per_symbol)
        self._config = config
        self._buffer = SampleBuffer(config.arrays.bs_antennas, 1 << 16)
        self._demodulator = Demodulator(config, step, self._buffer)
        self._layout = self._demodulator.layout
        self._events: Counter[str] = Counter() if events is None else events
        self._unread_headers = 0
        self._restart(0)

    def warm_up(self) -> None:
        load_kernels(self._config)

    def _restart(self, first: int) -> None:
        self._buffer.restart(first)
        self._frame: int | None = None
        self._searched = float(first)
        self._head_done = self._seen = False
        self._coasted = 0

    def status(self) -> SyncStatus:
        if self._frame is None:
            return SyncStatus(state="searching", unread_headers=self._unread_headers)
        sync = self._demodulator.sync
        return SyncStatus(
            state="coasting" if self._coasted else "locked",
            carrier_offset=float(sync[FREQUENCY]) / (2 * math.pi),
            clock_ppm=1e6 * (float(sync[STEP]) / self._step - 1),
            samples_per_symbol=self._step,
            preamble=self._demodulator.last_preamble(),
        )

    def symbol_at(self, sample: int) -> float | None:
        if self._frame is None:
            return None
        sync = self._demodulator.sync
        in_frame = sync[SYMBOL] + (sample - sync[POSITION]) / sync[STEP]
        return self._layout.frame_start(self._frame) + float(in_frame)

    def push(self, samples: Complex, first: int) -> Iterator[Head | Body]:
        if first != self._buffer.end:
            yield from self.flush()
            self._restart(first)
        with np.errstate(all="ignore"):
            if not np.isfinite(samples.sum()) and not (finite := np.isfinite(samples)).all():
                self._events["non_finite_samples"] += int(finite.size - finite.sum())
                samples = np.where(finite, samples, 0)
        self._buffer.append(samples, math.floor(self._searched - (HALF_SPAN + 2) * self._step))
        while self._frame is not None or self._search(math.inf):
            assert self._frame is not None
            layout, position = self._layout, self._demodulator.sync[POSITION]
            ahead = layout.body
            if not self._head_done:
                ahead = layout.preamble + layout.training * layout.is_trained(self._frame)
            if self._demodulator.reach(position, ahead) > self._buffer.end:
                return
            yield from self._body() if self._head_done else self._head()

    def flush(self) -> Iterator[Body]:
        if self._frame is not None and self._head_done:
            yield from self._body()
        self._restart(self._buffer.end)

    def _search(self, before: float) -> bool:
        """Search stretch after stretch, as far as the samples or `before` allow. True on a lock."""
        demodulator = self._demodulator
        while demodulator.search_reach(self._searched) <= min(self._buffer.end, before):
            found = demodulator.acquire(self._searched)
            self._searched += SEARCH_SYMBOLS * self._step
            if not isinstance(found, bool):
                self._frame, self._head_done, self._unread_headers = found, False, 0
                demodulator.sync[SYMBOL] = 0
                return True
            self._unread_headers += found
            if found and self._unread_headers == _HEADERS_TO_COMPLAIN:
                log.warning(
                    "preambles arrive, but their headers fail: the signal is too weak, or the "
                    "transmitter's arrays.ue_antennas, irs, frame or waveform keys differ"
                )
        return False

    def _head(self) -> Iterator[Head]:
        demodulator, layout = self._demodulator, self._layout
        start, number = float(demodulator.sync[POSITION]), demodulator.header()
        assert self._frame is not None
        if number is not None and number != self._frame:
            self._frame = number
            return  # this frame may have a longer head to wait for
        self._seen = demodulator.preamble(self._frame)
        if self._seen:
            self._searched = max(start + layout.preamble * self._step, self._searched)
        elif self._search(demodulator.reach(start, layout.preamble)):
            self._events["lock_regained"] += 1
            return
        training = demodulator.training() if layout.is_trained(self._frame) else None
        advance(demodulator.sync, layout.head(self._frame) - demodulator.sync[SYMBOL])
        self._head_done = True
        yield Head(self._frame, round(start), training)

    def _body(self) -> Iterator[Body]:
        assert self._frame is not None
        layout, frame, sync = self._layout, self._frame, self._demodulator.sync
        start = float(sync[POSITION])
        blocks, pilots_seen = self._demodulator.body()
        arrived = (self._buffer.end - start) / self._step - layout.block
        whole = max(math.floor(arrived / layout.block_stride) + 1, 0)
        blocks[whole:] = 0
        sync[SYMBOL], self._frame, self._head_done = 0, frame + 1, False
        self._coasted = 0 if self._seen or pilots_seen else self._coasted + 1
        if self._coasted > _FRAMES_TO_COAST:
            self._frame, self._coasted = None, 0
            self._events["lock_lost"] += 1
        elif whole and not self._coasted:
            yield Body(frame, round(start), blocks)
