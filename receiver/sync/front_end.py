"""Finds and follows the frames of a shaped waveform."""

import math
from collections import Counter
from collections.abc import Iterator
from enum import Enum, auto

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex
from receiver.sync.demodulate import POSITION, STEP, SYMBOL, advance
from receiver.sync.demodulator import load_kernels
from receiver.sync.image import ImageEstimate
from receiver.sync.interface import Body, Head, SyncStatus
from receiver.sync.noise_level import NoiseLevel
from receiver.sync.sample_buffer import SampleBuffer
from receiver.sync.searcher import Searcher

_FRAMES_TO_COAST = 10


class State(Enum):
    """What the front end is waiting for."""

    SEARCH = auto()
    PREAMBLE = auto()
    TRAINING = auto()
    BLOCKS = auto()


class FrontEnd:
    """Corrects level, carrier, timing, sample rate, DC, and unequal or swapped I and Q.

    Once locked, it looks for each preamble only where it is due. If one is not there, it searches
    the samples since the last, and otherwise coasts: a fade does not move the frames. Blocks are
    passed on only if their preamble or their pilots were seen, and once the next header has had its
    say: a gap of whole frames leaves every pilot in place, and shows only in the frame numbers.

    Args:
        samples_per_symbol: of the input, if not as configured. It need not be whole.
        events: counts locks lost and samples that were not finite.
        measures_noise: whether to keep `noise_variance`.
    """

    def __init__(
        self,
        config: LinkConfig,
        samples_per_symbol: float | None = None,
        events: Counter[str] | None = None,
        measures_noise: bool = False,
    ) -> None:
        step = float(samples_per_symbol or config.waveform.samples_per_symbol)
        self._config = config
        self._buffer = SampleBuffer(config.arrays.bs_antennas, 1 << 16)
        self._searcher = Searcher(config, step, self._buffer)
        self._demodulator = self._searcher.demodulator
        self._layout = self._demodulator.layout
        self._events: Counter[str] = Counter() if events is None else events
        self._frame, self._frame_position, self._preamble_seen = 0, 0, False
        self._unconfirmed: Body | None = None
        self._noise = NoiseLevel() if measures_noise else None
        self.noise_variance = math.inf
        self.image = ImageEstimate(self._layout.mean_length)
        self._owes_image = False
        """A reading of it is due, and waits for a header that can be read."""
        self._restart(0)

    def warm_up(self) -> None:
        load_kernels(self._config)

    def _restart(self, first: int) -> None:
        self._buffer.restart(first)
        self._searcher.restart(first)
        self._state, self._coasted = State.SEARCH, 0

    def status(self) -> SyncStatus:
        demodulator, searcher = self._demodulator, self._searcher
        status = SyncStatus(
            state="searching",
            samples_per_symbol=demodulator.step,
            mirrored=demodulator.mirrored,
            image=self.image.removed,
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

    def symbol_at(self, sample: int) -> float | None:
        if self._state is State.SEARCH:
            return None
        sync = self._demodulator.sync
        in_frame = sync[SYMBOL] + (sample - sync[POSITION]) / sync[STEP]
        return self._layout.frame_start(self._frame) + float(in_frame)

    def push(self, samples: Complex, first: int) -> Iterator[Head | Body]:
        if first != self._buffer.end:
            yield from self.flush()
            self._restart(first)
        with np.errstate(all="ignore"):
            if (
                not np.isfinite(np.vdot(samples, samples))
                and not (finite := np.isfinite(samples)).all()
            ):
                self._events["non_finite_samples"] += int(finite.size - finite.sum())
                samples = np.where(finite, samples, 0)
        self._buffer.append(samples, self._searcher.oldest_needed())
        yield from self._run()

    def flush(self) -> Iterator[Head | Body]:
        if self._state is State.SEARCH and self._take_lock(self._searcher.finish()):
            yield from self._run()
        if self._state is State.BLOCKS:
            self._pass_blocks()
        yield from self._confirm()
        self._restart(self._buffer.end)

    def _run(self) -> Iterator[Head | Body]:
        """Go from state to state, as far as the samples allow."""
        layout = self._layout
        while True:
            match self._state:
                case State.SEARCH if self._take_lock(self._searcher.search(self._buffer.end)):
                    pass
                case State.PREAMBLE if self._has_arrived(layout.preamble):
                    yield from self._pass_preamble()
                case State.TRAINING if self._has_arrived(
                    layout.training * layout.is_trained(self._frame)
                ):
                    yield self._pass_training()
                case State.BLOCKS if self._has_arrived(layout.body):
                    self._pass_blocks()
                case _:
                    return

    def _has_arrived(self, symbols: int) -> bool:
        demodulator = self._demodulator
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

    def _confirm(self) -> Iterator[Body]:
        body, self._unconfirmed = self._unconfirmed, None
        if body is not None:
            yield body

    def _read_header(self) -> None:
        if (number := self._demodulator.header()) is None:
            return
        if number != self._frame:
            # Some of the last blocks belong to another frame, and nothing says which.
            self._frame, self._unconfirmed = number, None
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
            self._unconfirmed = Body(frame, round(start), blocks)
