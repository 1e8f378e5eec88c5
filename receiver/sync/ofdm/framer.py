"""Finds and follows the frames of an OFDM link."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.ofdm.grid import Grid
from receiver.sync import conditioner
from receiver.sync.conditioner import Conditioner
from receiver.sync.guesses import Guess, known_step
from receiver.sync.image import read_image, without_image
from receiver.sync.interface import Body, Head, SyncStatus, WideView
from receiver.sync.lock import LockingFramer, State
from receiver.sync.ofdm.acquisition import Acquisition, PreambleReading
from receiver.sync.ofdm.analysis import Spectra, Timing, mean_sample, spectra, windows_at
from receiver.sync.ofdm.pilot_tones import Drift, follow
from receiver.sync.ofdm.searcher import OfdmSearcher
from receiver.sync.ofdm.survey import has_neighbour

# In periods of the symbol rate. Within this, a preamble's timing is put down to the channel.
_STEADY_TIMING = 1.5
# In subcarriers. Within this, the carrier that the last frame's pilots gave is the better one.
_SAME_CARRIER = 0.15
_LEAST_CLOCK_GAIN, _WORST_CLOCK = 0.2, 2e-3
_NOISE_FRAMES, _IMAGE_SAMPLES = 6, 1 << 15
# Beyond this many samples a symbol, it is cheaper to resample to two.
_MOST_OVERSAMPLING = 4
# A clock error times the subcarriers. This much leaks −42 dB between the outermost.
_HARMLESS_SHIFT = 0.01
# In symbol rates: so far off centre, the outer subcarriers are still within the filters.
_CENTRED = 0.003


class OfdmFramer(LockingFramer):
    """Every frame is acquired by its own preamble, and one without is lost.

    Its `Timing` counts the samples of the conditioner, and not those of the stream.

    Args:
        samples_per_symbol: of the input, if not as configured. It need not be whole.
    """

    _largest_sample = 1e15  # the transforms are in single precision

    def __init__(
        self, config: LinkConfig, samples_per_symbol: float | None, events: Counter[str] | None
    ) -> None:
        step = float(samples_per_symbol or config.waveform.samples_per_symbol)
        if step < 1 - _WORST_CLOCK:
            raise InputError(
                f"{step:.6g} samples a symbol cannot hold OFDM's band; it needs at least 1"
            )
        super().__init__(config, events, step)
        self._grid = Grid(config)
        self._size = round(self._grid.symbol.size * step / 2) * 2
        if fits := step <= _MOST_OVERSAMPLING and not self._leaks(
            step * self._grid.symbol.size / self._size - 1
        ):
            self._step = self._size / self._grid.symbol.size
        else:
            self._size, self._step = 2 * self._grid.symbol.size, 2.0
        self._given_step = self._step if fits else step
        self._samples = Conditioner(self._buffer, self._step, Guess(self._given_step, False, 0.0))
        self._acquisition = Acquisition(config, self._step)
        self._searcher = OfdmSearcher(
            config, self._buffer, self._samples, self._acquisition, self._try
        )
        self._dc = np.zeros(config.arrays.bs_antennas, np.complex64)
        grid = self._grid
        weights = grid.signs * np.float32(len(grid.used) ** 0.5 / self._size)
        # Bins and weights that descramble, and restore the scale of the symbols that were sent.
        self._data = grid.used[grid.data], weights.take(grid.data, axis=1)
        self._pilots = grid.used[grid.pilots], weights.take(grid.pilots, axis=1)
        self._timing, self._bodies = Timing(0.0, step if fits else self._step), 0
        self._noises: deque[float] = deque(maxlen=_NOISE_FRAMES)
        self._reading: PreambleReading | None = None
        self._view: WideView | None = None
        self._unread_headers, self._sync_share = 0, 0.0
        self._restart(0)

    def warm_up(self) -> None:
        self._acquisition.warm_up()
        conditioner.warm_up()
        mean_sample(np.ones((2, 2), np.complex64))
        follow(np.ones((1, 2, 1, 4), complex), np.arange(2))

    def status(self) -> SyncStatus:
        status = SyncStatus(
            state="searching",
            samples_per_symbol=self._given_step,
            mirrored=self._samples.guess.mirrored,
            image=self.image.removed,
            tones=self._tones.frequencies,
            unread_headers=self._unread_headers,
            sync_share=self._sync_share,
        )
        if self._state is State.SEARCH:
            status.band = self._searcher.band
        else:
            if self._view is None and self._reading is not None:
                self._view = self._reading.view()
            status.state, status.wide = "locked", self._view
            status.carrier_offset = self._as_guess(self._samples, self._timing).carrier
            status.clock_ppm = 1e6 * (
                self._timing.step * self._samples.ratio / self._given_step - 1
            )
        return status

    def _symbols_into_frame(self, sample: int) -> float:
        return (self._samples.from_raw(sample) - self._timing.position) / self._timing.step

    def _oldest_needed(self) -> int:
        if self._state is State.SEARCH:
            return self._searcher.oldest_needed()
        return (
            self._raw_position(self._timing.position - self._acquisition.reach)
            - self._samples.margin
        )

    def _raw_position(self, position: float) -> int:
        return round(self._samples.to_raw(position))

    def _restart(self, first: int) -> None:
        super()._restart(first)
        self._searcher.restart(self._samples, self._samples.first)
        self._late_training: Complex | None = None

    def _has_arrived(self) -> bool:
        timing, layout, frame = self._timing, self._layout, self._frame
        needed = (layout.head(frame) + layout.body) * timing.step
        if self._state is State.PREAMBLE:
            needed = self._acquisition.reach
        elif self._state is State.TRAINING:
            needed = (layout.preamble + layout.training * layout.is_trained(frame)) * timing.step
        return timing.position + needed - timing.early + 1 <= self._samples.end

    def _search(self, is_over: bool = False) -> bool:
        return self._searcher.search(is_over)

    def _try(self, samples: Conditioner, timing: Timing) -> bool:
        """Also with I and Q the other way round."""
        return self._lock(samples, timing) or self._lock(
            samples.mirror_image(), replace(timing, cfo=-timing.cfo)
        )

    def _lock(self, samples: Conditioner, timing: Timing) -> bool:
        middle, reach = int(timing.position), self._acquisition.reach
        dc = mean_sample(samples.view(middle - reach, middle + reach)[0])
        if (reading := self._acquisition.read(samples, timing, dc, knows_carrier=False)) is None:
            return False
        if reading.frame is None:
            self._unread_headers += 1
            self._sync_share = max(self._sync_share, reading.share**2)
            return False
        known, self._timing, self._dc = self._timing, reading.timing, dc
        if samples is not self._samples:
            self._given_step = known_step(
                samples.guess.step, self._given_step, tolerance=_WORST_CLOCK
            )
            self._samples, self._bodies, known.step = samples, 0, self._step
        self._timing.step = known.step
        if (
            self._bodies
            and abs(known.cfo - self._timing.cfo) * self._size < 2 * np.pi * _SAME_CARRIER
        ):
            self._timing.cfo = known.cfo
        else:
            self._bodies = 0
        self._retune(samples.is_narrow)
        self._take(reading)
        return True

    def _leaks(self, clock_error: float) -> bool:
        return abs(clock_error) * self._grid.symbol.size > _HARMLESS_SHIFT

    def _as_guess(self, samples: Conditioner, timing: Timing) -> Guess:
        """What the raw samples have turned out to hold."""
        carrier = samples.guess.carrier + timing.cfo / (2 * math.pi * samples.ratio)
        return Guess(
            timing.step * samples.ratio, samples.guess.mirrored, math.remainder(carrier, 1)
        )

    def _retune(self, is_narrow: bool) -> None:
        """Hand the carrier and the clock to the conditioner, if it needs them."""
        samples, timing = self._samples, self._timing
        samples.is_narrow, found = is_narrow, self._as_guess(samples, timing)
        resamples = self._leaks(timing.step / self._step - 1)
        is_off_centre = abs(timing.cfo) * self._step > 2 * np.pi * _CENTRED
        if resamples or (is_off_centre and (is_narrow or samples.ratio != 1)):
            samples.retune(found, timing.position)
            samples.dc = mean_sample(self._buffer.view(self._buffer.first, self._buffer.end)[0])
            timing.step, timing.cfo, self._dc = self._step, 0.0, 0 * self._dc

    def _condition_for(self, raw: Complex) -> None:
        """From the raw samples of the blocks, which are circular unless I and Q are unequal."""
        samples, guess = self._samples, self._as_guess(self._samples, self._timing)
        if self.image.is_due():
            apart = max(math.ceil(guess.step), -(-len(raw) // _IMAGE_SAMPLES))
            seen = without_image(raw[::apart], self.image.removed).T[None].astype(complex)
            self.image.add(read_image(seen, seen.conj(), None))
        samples.image = self.image.removed
        if samples.guess.carrier:
            samples.dc = mean_sample(raw)
        self._retune(has_neighbour(raw, guess, self._grid.symbol.size))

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
        reading = self._acquisition.read(self._samples, timing, self._dc, knows_carrier=True)
        if reading is None or reading.frame is None:
            self._events["lock_lost"] += 1
            self._state = State.SEARCH
            start = round(timing.position) - self._acquisition.stride
            self._searcher.restart(self._samples, max(start, self._samples.first))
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

    def _spectra(self, timing: Timing, offset: int, count: int, dc: Complex | None) -> Spectra:
        starts = timing.starts(self._grid.symbol, offset, count)
        return spectra(self._samples, timing, starts, self._size, dc)

    def _pass_training(self) -> Head:
        training, self._late_training, self._state = self._late_training, None, State.BLOCKS
        if self._layout.is_trained(self._frame):
            if not self._bodies:
                self._refine_carrier()
            training = self._training(self._timing)
        return Head(self._frame, self._raw_position(self._timing.position), training)

    def _training(self, timing: Timing) -> Complex:
        symbols = self._spectra(
            timing, self._layout.preamble, self._config.training_symbols, self._dc
        )
        return np.asarray(symbols.at(*self._data)[0])

    def _refine_carrier(self) -> None:
        """From the training's prefixes. Its patterns leave no pilot that stays the same."""
        timing, size, symbol = self._timing, self._size, self._grid.symbol
        if length := int(symbol.prefix * self._step / 2):
            starts = timing.starts(symbol, self._layout.preamble, self._config.training_symbols)
            windows = (
                windows_at(
                    self._samples, (starts - timing.early - length / 2).astype(int), size + length
                )
                - self._dc
            )
            product = np.vdot(windows[:, :length].astype(complex), windows[:, size:])
            timing.cfo += float(np.angle(product * np.exp(-1j * timing.cfo * size))) / size

    def _follow(self, offset: int, slots: int) -> tuple[Spectra, Drift]:
        symbols = self._spectra(self._timing, offset, slots * self._config.block_symbols, None)
        self._dc = symbols.dc
        return symbols, follow(symbols.at(*self._pilots, slots), self._pilots[0])

    def _pass_blocks(self) -> None:
        layout, grid, timing, frame = self._layout, self._grid, self._timing, self._frame
        head, length = layout.head(frame), self._config.block_symbols
        position = timing.position + head * timing.step
        whole = min(
            int((self._samples.end + timing.early - position) / timing.step / layout.block),
            layout.blocks,
        )
        self._state, self._frame = State.PREAMBLE, frame + 1
        if whole <= 0:
            return
        first, last = (
            self._raw_position(position + n * layout.block * timing.step) for n in (0, whole)
        )
        self._condition_for(self._buffer.view(first, last)[0])
        count = whole * length
        symbols, drift = self._follow(head, whole)
        clock_error = -drift.slope * self._size / (2 * np.pi) / grid.symbol.length / timing.step
        if (
            not self._bodies
            and drift.present.all()
            and self._leaks(clock_error)
            and abs(clock_error) < _WORST_CLOCK
        ):
            timing.step *= 1 + clock_error
            self._retune(self._samples.is_narrow)
            symbols, drift = self._follow(head, whole)
        tilts = symbols.tilts - drift.slope * np.arange(count)
        steady = symbols._replace(phases=symbols.phases - drift.phases, tilts=tilts)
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
            self._unconfirmed = Body(frame, first, blocks, turns)
