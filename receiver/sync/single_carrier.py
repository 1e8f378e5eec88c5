"""Finds and follows the frames of a shaped waveform."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from irs_link import LinkConfig
from receiver.sync.demodulate import POSITION, STEP, SYMBOL, advance
from receiver.sync.demodulator import load_kernels
from receiver.sync.interface import Body, Head, SyncStatus
from receiver.sync.lock import LockingFramer, State
from receiver.sync.noise_level import NoiseLevel
from receiver.sync.searcher import Searcher

_FRAMES_TO_COAST = 10


class SingleCarrierFramer(LockingFramer):
    """Corrects level, carrier, timing, sample rate, DC, and unequal or swapped I and Q.

    Once locked, it looks for each preamble only where it is due. If one is not there, it searches
    the samples since the last, and otherwise coasts: a fade does not move the frames. Blocks are
    passed on only if their preamble or their pilots were seen.

    Args:
        samples_per_symbol: of the input, if not as configured. It need not be whole.
        events: counts locks lost and samples that were not finite.
        measures_noise: whether to keep `noise_variance`.
    """

    least_distortion = 3e-6  # the pulses' ISI, and what timing and carrier loops add to it

    def __init__(
        self,
        config: LinkConfig,
        samples_per_symbol: float | None = None,
        events: Counter[str] | None = None,
        measures_noise: bool = False,
    ) -> None:
        step = float(samples_per_symbol or config.waveform.samples_per_symbol)
        super().__init__(config, events, step)
        self._searcher = Searcher(config, step, self._buffer)
        self._demodulator = self._searcher.demodulator
        self._frame_position, self._preamble_seen = 0, False
        self._noise = NoiseLevel() if measures_noise else None
        self._owes_image = False
        """A reading of it is due, and waits for a header that can be read."""
        self._restart(0)

    def warm_up(self) -> None:
        load_kernels(self._config)

    def _restart(self, first: int) -> None:
        super()._restart(first)
        self._searcher.restart(first)
        self._coasted = 0

    def status(self) -> SyncStatus:
        demodulator, searcher = self._demodulator, self._searcher
        status = SyncStatus(
            state="searching",
            samples_per_symbol=demodulator.step,
            mirrored=demodulator.mirrored,
            image=self.image.removed,
            tones=self._tones.frequencies,
            unread_headers=searcher.unread.count,
            sync_share=searcher.unread.best_share,
        )
        if self._state is State.SEARCH:
            status.band = searcher.band
        else:
            status.state = "coasting" if self._coasted else "locked"
            status.carrier_offset = demodulator.carrier
            status.clock_ppm = 1e6 * (float(demodulator.sync[STEP]) / demodulator.step - 1)
            status.preamble = demodulator.last_preamble()
        return status

    def _symbols_into_frame(self, sample: int) -> float:
        sync = self._demodulator.sync
        return float(sync[SYMBOL] + (sample - sync[POSITION]) / sync[STEP])

    def _oldest_needed(self) -> int:
        return self._searcher.oldest_needed()

    def _search(self, is_over: bool = False) -> bool:
        searcher = self._searcher
        return self._take_lock(searcher.finish() if is_over else searcher.search(self._buffer.end))

    def _has_arrived(self) -> bool:
        demodulator, layout, symbols = self._demodulator, self._layout, self._layout.body
        if self._state is State.PREAMBLE:
            symbols = layout.preamble
        elif self._state is State.TRAINING:
            symbols = layout.training * layout.is_trained(self._frame)
        return demodulator.reach(demodulator.sync.item(POSITION), symbols) <= self._buffer.end

    def _take_lock(self, frame: int | None) -> bool:
        if frame is None:
            return False
        self._frame, self._state = frame, State.PREAMBLE
        self._demodulator = self._searcher.demodulator
        self._demodulator.remove_image(self.image.removed)
        return True

    def _read_image(self, frame: int) -> None:
        """A preamble comes under the phases of the blocks before it, so it serves those too."""
        demodulator, body = self._demodulator, self._unconfirmed
        matters = self.image.add(demodulator.read_image(frame))
        demodulator.remove_image(self.image.removed)
        if matters and body is not None:
            body.blocks = demodulator.last_body_again()

    def _read_header(self) -> None:
        if (number := self._demodulator.header()) is None:
            return
        self._take_number(number)
        if self._owes_image:
            self._owes_image = False
            self._read_image(number)

    def _pass_preamble(self) -> Iterator[Body]:
        demodulator, length = self._demodulator, self._layout.preamble
        start = float(demodulator.sync[POSITION])
        self._owes_image = self._owes_image or self.image.is_due()
        self._preamble_seen = not self._owes_image and demodulator.pass_expected_preamble(
            self._frame
        )
        if not self._preamble_seen:
            self._read_header()
            self._preamble_seen = demodulator.preamble(self._frame)
        self._frame_position, self._state = round(start), State.TRAINING
        yield from self._confirm()
        if self._preamble_seen:
            self._searcher.skip_to(start + length * demodulator.step)
        elif self._take_lock(self._searcher.search(demodulator.reach(start, length))):
            self._events["lock_regained"] += 1

    def _pass_training(self) -> Head:
        demodulator, layout = self._demodulator, self._layout
        training = demodulator.training() if layout.is_trained(self._frame) else None
        advance(demodulator.sync, layout.head(self._frame) - demodulator.sync.item(SYMBOL))
        self._state = State.BLOCKS
        if self._noise is not None:
            self.noise_variance = self._noise.at_most(demodulator.preamble_noise)
        return Head(self._frame, self._frame_position, training)

    def _pass_blocks(self) -> None:
        layout, frame, sync = self._layout, self._frame, self._demodulator.sync
        start = float(sync[POSITION])
        if self._noise is not None:
            self._noise.add_silence(self._demodulator.last_silence())
        blocks, pilots_seen = self._demodulator.body()
        arrived = (self._buffer.end - start) / self._demodulator.step - layout.block
        whole = max(math.floor(arrived / layout.block_stride) + 1, 0)
        if whole < len(blocks):
            blocks[whole:] = 0
        sync[SYMBOL], self._frame, self._state = 0, frame + 1, State.PREAMBLE
        self._coasted = 0 if self._preamble_seen or pilots_seen else self._coasted + 1
        if self._coasted > _FRAMES_TO_COAST:
            self._state, self._coasted = State.SEARCH, 0
            self._events["lock_lost"] += 1
        elif whole and not self._coasted:
            self._unconfirmed = Body(frame, round(start), np.ascontiguousarray(blocks))
