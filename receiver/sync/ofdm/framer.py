"""Finds and follows the frames of an OFDM link."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.layout import FrameLayout
from irs_link.phy.ofdm.grid import Grid
from receiver.sync.front_end import State
from receiver.sync.image import ImageEstimate
from receiver.sync.interface import Body, Head, SyncStatus, WideView
from receiver.sync.ofdm.acquisition import Acquisition, Reading
from receiver.sync.ofdm.analysis import Spectra, Timing, mean_sample, spectra, windows_at
from receiver.sync.ofdm.pilot_tones import follow
from receiver.sync.sample_buffer import SampleBuffer

# In periods of the symbol rate. Within this, a preamble's timing is put down to the channel.
_STEADY_TIMING = 1.5
# In subcarriers. Within this, the carrier that the last frame's pilots gave is the better one.
_SAME_CARRIER = 0.15
_LEAST_CLOCK_GAIN, _WORST_CLOCK = 0.2, 2e-3
_NOISE_FRAMES = 6


class OfdmFramer:
    """A `Framer`. Every frame is acquired by its own preamble, and one without is lost.

    Args:
        samples_per_symbol: of the input, if not as configured.
    """

    def __init__(
        self, config: LinkConfig, samples_per_symbol: float | None, events: Counter[str] | None
    ) -> None:
        self._config, self._layout, self._grid = config, FrameLayout(config), Grid(config)
        step = samples_per_symbol or config.waveform.samples_per_symbol
        self._size = round(self._grid.symbol.size * step / 2) * 2
        self._step = self._size / self._grid.symbol.size
        if abs(step / self._step - 1) > _WORST_CLOCK / 2 or self._step < 1:
            raise InputError(
                f"at {step:.6g} samples a symbol, OFDM's transform would have "
                f"{step * self._grid.symbol.size:.6g}; resample to an even number, and at least 1"
            )
        self._events: Counter[str] = Counter() if events is None else events
        self._buffer = SampleBuffer(config.arrays.bs_antennas, 1 << 16)
        self._acquisition = Acquisition(config, self._step, self._buffer)
        self._dc = np.zeros(config.arrays.bs_antennas, np.complex64)
        grid = self._grid
        weights = grid.signs * np.float32(len(grid.used) ** 0.5 / self._size)
        # Bins and weights that descramble, and restore the scale of the symbols that were sent.
        self._data = grid.used[grid.data], weights.take(grid.data, axis=1)
        self._pilots = grid.used[grid.pilots], weights.take(grid.pilots, axis=1)
        self._timing, self._bodies, self._frame = Timing(0.0, step), 0, 0
        self._noises: deque[float] = deque(maxlen=_NOISE_FRAMES)
        self._reading: Reading | None = None
        self._view: WideView | None = None
        self._unread_headers, self._sync_share = 0, 0.0
        self.image, self.noise_variance = ImageEstimate(self._layout.mean_length), math.inf
        self._restart(0)

    def warm_up(self) -> None:
        self._acquisition.warm_up()
        mean_sample(np.ones((2, 2), np.complex64))
        follow(np.ones((1, 2, 1, 4), complex), np.arange(2))

    def status(self) -> SyncStatus:
        status = SyncStatus(
            state="searching",
            samples_per_symbol=self._step,
            unread_headers=self._unread_headers,
            sync_share=self._sync_share,
        )
        if self._state is not State.SEARCH:
            if self._view is None and self._reading is not None:
                self._view = self._reading.view()
            status.state, status.wide = "locked", self._view
            status.carrier_offset = math.remainder(self._timing.spin / (2 * math.pi), 1)
            status.clock_ppm = 1e6 * (self._timing.step / self._step - 1)
        return status

    def symbol_at(self, sample: int) -> float | None:
        if self._state is State.SEARCH:
            return None
        timing = self._timing
        return self._layout.frame_start(self._frame) + (sample - timing.position) / timing.step

    def push(self, samples: Complex, first: int) -> Iterator[Head | Body]:
        if first != self._buffer.end:
            self._restart(first)
        with np.errstate(all="ignore"):
            # The transforms are in single precision. The energy is the quicker test.
            if not abs(np.vdot(samples, samples)) < 1e30:
                usable = np.abs(samples) < 1e15
                if wild := int(usable.size - usable.sum()):
                    self._events["non_finite_samples"] += wild
                samples = np.where(usable, samples, 0)
        oldest = self._searched if self._state is State.SEARCH else self._timing.position
        self._buffer.append(samples, math.floor(oldest) - self._acquisition.reach)
        layout = self._layout
        while True:
            match self._state:
                case State.SEARCH if self._search():
                    pass
                case State.PREAMBLE if self._has_arrived(0, self._acquisition.reach):
                    self._pass_preamble()
                case State.TRAINING if self._has_arrived(
                    layout.preamble + layout.training * layout.is_trained(self._frame)
                ):
                    yield self._pass_training()
                case State.BLOCKS if self._has_arrived(layout.head(self._frame) + layout.body):
                    if (body := self._pass_blocks()) is not None:
                        yield body
                case _:
                    return

    def flush(self) -> Iterator[Head | Body]:
        """A frame that is cut short keeps the blocks that are whole."""
        body = self._pass_blocks() if self._state is State.BLOCKS else None
        self._restart(self._buffer.end)
        if body is not None:
            yield body

    def _restart(self, first: int) -> None:
        self._buffer.restart(first)
        self._state, self._searched = State.SEARCH, first
        self._late_training: Complex | None = None

    def _has_arrived(self, periods: int, samples: int = 0) -> bool:
        timing = self._timing
        return (
            timing.position + periods * timing.step + samples - timing.early + 1 <= self._buffer.end
        )

    def _search(self) -> bool:
        """In stretches that overlap, so that any preamble's peak lies well within one."""
        acquisition = self._acquisition
        while self._searched + acquisition.reach <= self._buffer.end:
            count = min(
                8 * acquisition.stride, self._buffer.end - self._searched - acquisition.reach + 1
            )
            start, overlap = self._searched, acquisition.stride
            for timing in acquisition.candidates(start, count + overlap):
                if timing.position < start + count and self._try(timing):
                    return True
            self._searched += count
        return False

    def _try(self, timing: Timing) -> bool:
        self._dc = self._buffer.view(
            int(timing.position) - self._acquisition.reach,
            int(timing.position) + self._acquisition.reach,
        )[0].mean(axis=0)
        reading = self._acquisition.read(timing, self._dc, knows_carrier=False)
        if reading is None:
            return False
        if reading.frame is None:
            self._unread_headers += 1
            self._sync_share = max(self._sync_share, reading.share**2)
            return False
        known, self._timing = self._timing, reading.timing
        self._timing.step = known.step
        if (
            self._bodies
            and abs(known.spin - self._timing.spin) * self._size < 2 * np.pi * _SAME_CARRIER
        ):
            self._timing.spin = known.spin
        else:
            self._bodies = 0
        self._take(reading)
        return True

    def _take(self, reading: Reading) -> None:
        assert reading.frame is not None
        self._frame, self._state = reading.frame, State.TRAINING
        self._reading, self._view = reading, None
        self._unread_headers, self._sync_share = 0, 0.0
        if self._noises and not 0.5 < reading.noise / (self.noise_variance + 1e-300) < 2:
            self._noises.clear()
        self._noises.append(reading.noise)
        self.noise_variance = sum(self._noises) / len(self._noises)

    def _pass_preamble(self) -> None:
        timing = self._timing
        reading = self._acquisition.read(timing, self._dc, knows_carrier=True)
        if reading is None or reading.frame is None:
            self._events["lock_lost"] += 1
            self._state = State.SEARCH
            self._searched = max(
                round(timing.position) - self._acquisition.stride, self._buffer.first
            )
            return
        # Moving the reference would tilt the phase of W across the band, so it is done rarely.
        error = reading.timing.position - timing.position
        if abs(error) > _STEADY_TIMING * self._step:
            timing.advance(error)
            error = 0.0
        timing.early = reading.timing.early - error
        if abs(reading.timing.spin - timing.spin) * self._size > 2 * np.pi * _SAME_CARRIER:
            timing.spin = reading.timing.spin
        self._take(reading)

    def _spectra(self, timing: Timing, offset: int, count: int) -> Spectra:
        starts = timing.starts(self._grid.symbol, offset, count)
        return spectra(self._buffer, timing, starts, self._size, self._dc)

    def _pass_training(self) -> Head:
        training, self._late_training, self._state = self._late_training, None, State.BLOCKS
        if self._layout.is_trained(self._frame):
            if not self._bodies:
                self._refine_carrier()
            training = self._training(self._timing)
        return Head(self._frame, round(self._timing.position), training)

    def _training(self, timing: Timing) -> Complex:
        symbols = self._spectra(timing, self._layout.preamble, self._config.training_symbols)
        return np.asarray(symbols.at(*self._data)[0])

    def _refine_carrier(self) -> None:
        """From the training's prefixes. Its patterns leave no pilot that stays the same."""
        timing, size, symbol = self._timing, self._size, self._grid.symbol
        if length := int(symbol.prefix * self._step / 2):
            starts = timing.starts(symbol, self._layout.preamble, self._config.training_symbols)
            windows = (
                windows_at(
                    self._buffer, (starts - timing.early - length / 2).astype(int), size + length
                )
                - self._dc
            )
            product = np.vdot(windows[:, :length].astype(complex), windows[:, size:])
            timing.spin += float(np.angle(product * np.exp(-1j * timing.spin * size))) / size

    def _pass_blocks(self) -> Body | None:
        layout, grid, timing, frame = self._layout, self._grid, self._timing, self._frame
        head, length = layout.head(frame), self._config.block_symbols
        position = timing.position + head * timing.step
        whole = min(
            int((self._buffer.end + timing.early - position) / timing.step / layout.block),
            layout.blocks,
        )
        self._state, self._frame = State.PREAMBLE, frame + 1
        if whole <= 0:
            return None
        samples = self._buffer.view(
            round(position), round(position + whole * layout.block * timing.step)
        )[0]
        self._dc = mean_sample(samples)
        count = whole * length
        symbols = self._spectra(timing, head, count)
        drift = follow(symbols.at(*self._pilots, whole), self._pilots[0])
        tilts = symbols.tilts - drift.slope * np.arange(count)
        steady = Spectra(symbols.transforms, symbols.phases - drift.phases, tilts)
        blocks, turns = steady.at(*self._data, whole), drift.block_phases
        if not (all_present := bool(drift.present.all())):
            blocks[~drift.present] = 0
        if whole < layout.blocks:
            blocks = np.pad(blocks, [(0, layout.blocks - whole), (0, 0), (0, 0), (0, 0)])
            turns = np.resize(turns, layout.blocks)

        start = replace(timing)
        late = -drift.slope * self._size / (2 * np.pi) * all_present
        timing.advance((head + layout.body) * timing.step + late * count)
        if all_present:
            self._bodies += 1
            timing.spin += drift.turn / (grid.symbol.length * timing.step)
            timing.step += late / grid.symbol.length * max(1 / self._bodies, _LEAST_CLOCK_GAIN)
            worst = _WORST_CLOCK * self._step
            timing.step = min(max(timing.step, self._step - worst), self._step + worst)
            if self._bodies == 1 and layout.is_trained(frame):
                # Its training was read before carrier and clock were known.
                self._late_training = self._training(
                    replace(start, spin=timing.spin, step=timing.step)
                )
        return (
            Body(frame, round(position), blocks.reshape(-1, *blocks.shape[2:]), turns)
            if all_present or drift.present.any()
            else None
        )
