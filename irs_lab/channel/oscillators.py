"""What two radios' oscillators add: delay, clock error, a drifting carrier and phase noise."""

import numpy as np

from irs_lab.channel.kernels import resample
from irs_link import LinkConfig
from irs_link.arrays import Complex

_TAPS, _PHASES = 16, 512


class Oscillators:
    """A streaming filter. With clock error, its output is not as long as its input."""

    def __init__(self, config: LinkConfig, rng: np.random.Generator) -> None:
        channel, step = config.channel, config.waveform.samples_per_symbol
        time = np.arange(_PHASES + 1)[:, None] / _PHASES + _TAPS // 2 - 1 - np.arange(_TAPS)
        window = np.i0(7 * np.sqrt(1 - (2 * time / _TAPS) ** 2)) / np.i0(7)
        self._bank = (np.sinc(time) * window).astype(np.float32)
        self._stride = 1 / (1 + 1e-6 * channel.clock_error_ppm)
        lead = _TAPS + int(channel.timing_offset * step)
        self._history = np.zeros((lead, config.arrays.bs_antennas), np.complex64)
        self._time = lead - channel.timing_offset * step - (_TAPS // 2 - 1)
        self._rng, self._phase = rng, rng.uniform(0, 2 * np.pi) * bool(channel.carrier_offset)
        self._cfo = 2 * np.pi * channel.carrier_offset / step
        self._cfo_growth = 2 * np.pi * 1e-6 * channel.carrier_drift / step**2
        self._jitter = np.radians(channel.phase_noise_deg) / step**0.5
        errors = self._stride - 1, self._time % 1, self._cfo, self._cfo_growth, self._jitter
        self._are_perfect = not any(errors)

    def process(self, samples: Complex) -> Complex:
        """(T′, M) complex64 from (T, M)."""
        held = np.concatenate([self._history, samples], dtype=np.complex64)
        count = max(int(np.ceil((len(held) - _TAPS + 1 - self._time) / self._stride)), 0)
        if self._are_perfect:
            start = int(self._time)
            self._history, self._time, first = held[start + count :], 0.0, start + _TAPS // 2 - 1
            return held[first : first + count].copy()
        steps = np.full(count, self._cfo)
        if self._cfo_growth:
            steps += self._cfo_growth * np.arange(count)
            self._cfo += self._cfo_growth * count
        if self._jitter:
            steps += self._jitter * self._rng.standard_normal(count)
        output, self._phase = resample(
            held.T.copy(), self._bank, self._time, self._stride, self._phase, steps
        )
        self._time += count * self._stride
        self._history, self._time = held[int(self._time) :], self._time % 1
        return output
