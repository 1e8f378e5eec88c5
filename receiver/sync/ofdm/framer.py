"""Finds and follows the frames of an OFDM link."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.ofdm.grid import Grid
from receiver.sync.interface import Body, Head, SyncStatus, WideView
from receiver.sync.lock import LockingFramer, State
from receiver.sync.ofdm.acquisition import Acquisition, PreambleReading
from receiver.sync.ofdm.analysis import Spectra, Timing, mean_sample, spectra, windows_at
from receiver.sync.ofdm.pilot_tones import follow

# In periods of the symbol rate. Within this, a preamble's timing is put down to the channel.
_STEADY_TIMING = 1.5
# In subcarriers. Within this, the carrier that the last frame's pilots gave is the better one.
_SAME_CARRIER = 0.15
_LEAST_CLOCK_GAIN, _WORST_CLOCK = 0.2, 2e-3
_NOISE_FRAMES = 6


class OfdmFramer(LockingFramer):
    """Every frame is acquired by its own preamble, and one without is lost.

    Args:
        samples_per_symbol: of the input, if not as configured.
    """

    _largest_sample = 1e15  # the transforms are in single precision

    def __init__(
        self, config: LinkConfig, samples_per_symbol: float | None, events: Counter[str] | None
    ) -> None:
        super().__init__(config, events)
        self._grid = Grid(config)
        step = samples_per_symbol or config.waveform.samples_per_symbol
        self._size = round(self._grid.symbol.size * step / 2) * 2
        self._step = self._size / self._grid.symbol.size
        if abs(step / self._step - 1) > _WORST_CLOCK / 2 or self._step < 1:
            raise InputError(
                f"at {step:.6g} samples a symbol, OFDM's transform would have "
                f"{step * self._grid.symbol.size:.6g}; resample to an even number, and at least 1"
            )
        self._acquisition = Acquisition(config, self._step, self._buffer)
        self._dc = np.zeros(config.arrays.bs_antennas, np.complex64)
        grid = self._grid
        weights = grid.signs * np.float32(len(grid.used) ** 0.5 / self._size)
        # Bins and weights that descramble, and restore the scale of the symbols that were sent.
        self._data = grid.used[grid.data], weights.take(grid.data, axis=1)
        self._pilots = grid.used[grid.pilots], weights.take(grid.pilots, axis=1)
        self._timing, self._bodies = Timing(0.0, step), 0
        self._noises: deque[float] = deque(maxlen=_NOISE_FRAMES)
        self._reading: PreambleReading | None = None
        self._view: WideView | None = None
        self._unread_headers, self._sync_share = 0, 0.0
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
            status.carrier_offset = math.remainder(self._timing.cfo / (2 * math.pi), 1)
            status.clock_ppm = 1e6 * (self._timing.step / self._step - 1)
        return status

    def _symbols_into_frame(self, sample: int) -> float:
        return (sample - self._timing.position) / self._timing.step

    def _oldest_needed(self) -> int:
        oldest = self._searched if self._state is State.SEARCH else self._timing.position
        return math.floor(oldest) - self._acquisition.reach

    def _restart(self, first: int) -> None:
        super()._restart(first)
        self._searched = first
        self._late_training: Complex | None = None

    def _has_arrived(self) -> bool:
        timing, layout, frame = self._timing, self._layout, self._frame
        needed = (layout.head(frame) + layout.body) * timing.step
        if self._state is State.PREAMBLE:
            needed = self._acquisition.reach
        elif self._state is State.TRAINING:
            needed = (layout.preamble + layout.training * layout.is_trained(frame)) * timing.step
        return timing.position + needed - timing.early + 1 <= self._buffer.end

    def _search(self, is_over: bool = False) -> bool:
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
            and abs(known.cfo - self._timing.cfo) * self._size < 2 * np.pi * _SAME_CARRIER
        ):
            self._timing.cfo = known.cfo
        else:
            self._bodies = 0
        self._take(reading)
        return True

    def _take(self, reading: PreambleReading) -> None:
        assert reading.frame is not None
        self._take_number(reading.frame)
        self._state = State.TRAINING
        self._reading, self._view = reading, None
        self._unread_headers, self._sync_share = 0, 0.0
        if self._noises and not 0.5 < reading.noise / (self.noise_variance + 1e-300) < 2:
            self._noises.clear()
        self._noises.append(reading.noise)
        self.noise_variance = sum(self._noises) / len(self._noises)

    def _pass_preamble(self) -> Iterator[Body]:
        self._read_preamble()
        return self._confirm()

    def _read_preamble(self) -> None:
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
        if abs(reading.timing.cfo - timing.cfo) * self._size > 2 * np.pi * _SAME_CARRIER:
            timing.cfo = reading.timing.cfo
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
            timing.cfo += float(np.angle(product * np.exp(-1j * timing.cfo * size))) / size

    def _pass_blocks(self) -> None:
        layout, grid, timing, frame = self._layout, self._grid, self._timing, self._frame
        head, length = layout.head(frame), self._config.block_symbols
        position = timing.position + head * timing.step
        whole = min(
            int((self._buffer.end + timing.early - position) / timing.step / layout.block),
            layout.blocks,
        )
        self._state, self._frame = State.PREAMBLE, frame + 1
        if whole <= 0:
            return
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
            timing.cfo += drift.turn / (grid.symbol.length * timing.step)
            timing.step += late / grid.symbol.length * max(1 / self._bodies, _LEAST_CLOCK_GAIN)
            worst = _WORST_CLOCK * self._step
            timing.step = min(max(timing.step, self._step - worst), self._step + worst)
            if self._bodies == 1 and layout.is_trained(frame):
                # Its training was read before carrier and clock were known.
                self._late_training = self._training(
                    replace(start, cfo=timing.cfo, step=timing.step)
                )
        if drift.present.any():
            blocks = blocks.reshape(-1, *blocks.shape[2:])
            self._unconfirmed = Body(frame, round(position), blocks, turns)
