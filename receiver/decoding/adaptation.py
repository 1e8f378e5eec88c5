"""Chooses the streams, their power and modulation, and the code rate of the next frame.

Each candidate is tried on the channels that the frame may meet. An outer loop then allows for what
that forecast has missed, and holds the share of frames that need a repeat.
"""

import math
from collections import deque
from statistics import NormalDist

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.jit import kernel
from irs_link.phy.coded.frame_map import FrameMap
from irs_link.phy.coded.scheme import BACKOFFS, DEPTHS, RATES, Scheme
from receiver.decoding.information import LOWEST_DB, STEP_DB, needed_information, symbol_information
from receiver.detection.linear import mmse_filter

_OUTCOMES = 32
# Outcomes over forecasts, until there are real ones.
_USUAL_RATIOS = (0.94, 0.97, 1.0)
# A repeat costs little, so where frames differ widely it pays to aim higher and repeat more.
STEADY_TARGET, _FADING_TARGET = 0.1, 0.5
_STEADY_SPREAD, _FADING_SPREAD = 0.06, 0.16
_OFFSET_LIMITS = -2.0, 0.1
# Each stream takes the densest modulation whose bits are this full. Each value is a candidate.
_FILLS = np.array([0.2, 0.35, 0.5, 0.6, 0.7, 0.78, 0.85, 0.92, 0.96])[:, None, None, None]


@kernel
def mean_information(channels: Complex, amplitudes: Real, table: Real) -> Real:
    """(candidates, Q, DEPTHS) bits a symbol, over (B, M, Q) channels in units of the noise."""
    (count, antennas, streams), last = channels.shape, table.shape[1] - 1
    means = np.zeros((len(amplitudes), streams, len(table)))
    scaled, weights = np.empty_like(channels[0]), np.empty((streams, antennas), np.complex128)
    errors = np.empty(streams)
    for candidate in range(len(amplitudes)):
        for b in range(count):
            for m in range(antennas):
                for q in range(streams):
                    scaled[m, q] = channels[b, m, q] * amplitudes[candidate, q]
            mmse_filter(scaled, weights, errors)
            for q in range(streams):
                place = (10 * math.log10(1 / errors[q] - 1) - LOWEST_DB) / STEP_DB
                if place > 0:
                    low = min(int(place), last - 1)
                    above = min(place - low, 1.0)
                    for row in range(len(table)):
                        rise = table[row, low + 1] - table[row, low]
                        means[candidate, q, row] += (table[row, low] + above * rise) / count
    return means


def _power_candidates(streams: int) -> list[Scheme]:
    """The first few streams, with power that falls or rises evenly along them. Depth 1 is on."""
    found = {
        Scheme(
            (1,) * used + (0,) * (streams - used),
            tuple(
                round(abs(tilt) * (q if tilt > 0 else used - 1 - q) / max(used - 1, 1))
                for q in range(used)
            )
            + (0,) * (streams - used),
            0.0,
        )
        for used in range(1, streams + 1)
        for tilt in range(1 - BACKOFFS, BACKOFFS)
    }
    return sorted(found)


class Adaptation:
    """`chooses_symbols` is false for a tracker of one modulation, which leaves only the rate."""

    def __init__(self, config: LinkConfig, layout: FrameMap, chooses_symbols: bool) -> None:
        self._layout, self._chooses_symbols = layout, chooses_symbols
        self._adapts, self._uniform = config.adapts, Scheme.uniform(config)
        self._candidates = _power_candidates(config.arrays.ue_antennas)
        self._amplitudes = np.array([each.amplitudes for each in self._candidates])
        self._table = symbol_information().copy() if chooses_symbols else np.zeros((0, 0))
        self._forecasts: deque[tuple[Scheme, float]] = deque(maxlen=_OUTCOMES)
        self._ratios = deque(_USUAL_RATIOS if chooses_symbols else (), maxlen=_OUTCOMES)
        self._offset = 0.0
        self.scheme = self._uniform
        self.bits_a_vector = 0.5 * self.scheme.vector_bits
        """The information that an instant of the next frame should bring."""

    def see_outcome(
        self, scheme: Scheme | None, bits_a_vector: float, failed: bool, unforeseen: bool
    ) -> None:
        """`scheme` is None if not even the header was read. `unforeseen` is a failure that the
        LLRs had given no sign of."""
        forecasts = (bits for asked, bits in reversed(self._forecasts) if asked == scheme)
        forecast = next(forecasts, None) if self._chooses_symbols else self._uniform.vector_bits
        if scheme is not None and forecast:
            self._ratios.append(bits_a_vector / forecast)
        _, spread, target = self._statistics()
        self._offset += (0.012 + 0.15 * min(spread, 0.3)) * (target - failed) - 0.06 * unforeseen
        self._offset = float(np.clip(self._offset, *_OFFSET_LIMITS))

    def choose(self, channels: Complex | None) -> Scheme:
        """For a frame that may meet these (B, M, Q) channels, in units of the noise."""
        centre, spread, target = self._statistics()
        trust = centre * math.exp(self._offset + NormalDist().inv_cdf(target) * spread)
        if not self._chooses_symbols:
            self.bits_a_vector = centre * self._uniform.vector_bits
            if self._adapts and self._ratios:
                self.scheme = self._uniform._replace(rate=self._rate_for(trust, self.bits_a_vector))
            return self.scheme
        if channels is None:
            return self.scheme
        means = mean_information(channels, self._amplitudes, self._table)

        # Axes: fill, candidate, stream, depth. QPSK does all that BPSK can.
        depths, is_on = np.array(DEPTHS), self._amplitudes > 0
        rows = (
            np.where(means[None] >= _FILLS * depths, np.arange(len(DEPTHS)), 0).max(axis=-1).clip(2)
            * is_on
        )
        carried = np.take_along_axis(means[None], rows[..., None], -1).sum(axis=(2, 3))
        widths = depths[rows].sum(axis=2)
        fills, rates = trust * carried / widths, np.array(RATES)
        needs = needed_information(rates, float(carried.max()) * self._layout.vectors)
        # Between the rates that there are, so that rounding does not choose the modulation.
        merits = np.interp(fills, [0, *needs], [0, *rates]) * widths
        # Among equals, the one with most to spare.
        best = np.unravel_index((merits + 1e-3 * carried).argmax(), merits.shape)
        rate = self._rate_for(float(fills[best]), float(carried[best]))
        backoffs = self._candidates[best[1]].backoffs
        self.scheme = Scheme(tuple(depths[rows[best]].tolist()), backoffs, rate)
        self._forecasts.append((self.scheme, float(carried[best])))
        self.bits_a_vector = centre * float(carried[best])
        return self.scheme

    def _rate_for(self, fill: float, bits_a_vector: float) -> float:
        """The one whose need is nearest to this much information in each channel bit."""
        needs = needed_information(np.array(RATES), bits_a_vector * self._layout.vectors)
        return RATES[np.abs(needs - fill).argmin()]

    def _statistics(self) -> tuple[float, float, float]:
        """The usual ratio of outcome to forecast, its relative spread, and the share to repeat."""
        if not self._ratios:
            return 0.5, 0.0, STEADY_TARGET
        ratios = np.sort(self._ratios)
        low, centre, high = (
            float(ratios[round(share * (len(ratios) - 1))]) for share in (0.25, 0.5, 0.75)
        )
        spread = min((high - low) / 1.35 / max(centre, 1e-3), 1.0)
        targets = STEADY_TARGET, _FADING_TARGET
        return centre, spread, float(np.interp(spread, (_STEADY_SPREAD, _FADING_SPREAD), targets))
