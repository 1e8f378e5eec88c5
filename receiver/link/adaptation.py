"""Link adaptation: the layers, their power and modulation, and the code rate of the next frame."""

import math
from collections import deque

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers, Real
from irs_link.config.settings import BITS_PER_SYMBOL
from irs_link.jit import kernel
from irs_link.phy.coded.mcs import BACKOFFS, LAYER_BITS, RATES, Mcs
from receiver.detection.linear import mmse_filter
from receiver.link.information import LOWEST_DB, STEP_DB, needed_information, symbol_information
from receiver.link.outer_loop import REMEMBERED_FRAMES, OuterLoop
from receiver.results import CodedFrame

# Outcomes over forecasts, until there are real ones. Chosen for the goodput of short streams.
_USUAL_RATIOS = (0.97, 0.99, 1.01)
# Each layer takes the densest modulation whose bits are this full. Each value is a candidate.
_FILLS = np.array([0.2, 0.35, 0.5, 0.6, 0.7, 0.78, 0.85, 0.92, 0.96])
_LAYER_BITS, _RATES_FROM_0 = np.array(LAYER_BITS), np.array([0, *RATES])
# A uniform MCS moves up once its bits are this full, where hard decisions on both carry the same.
_FULL = 0.9
_FRAMES_TO_JUDGE, _FRAMES_TO_RETRY = 3, 32


@kernel
def mean_information(channels: Complex, distortion: float, amplitudes: Real, table: Real) -> Real:
    """(candidates, Q, LAYER_BITS) bits a symbol, over (B, M, Q) channels in units of the noise."""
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
                place = (
                    -10 * math.log10(errors[q] / (1 - errors[q]) + distortion) - LOWEST_DB
                ) / STEP_DB
                if place > 0:
                    low = min(int(place), last - 1)
                    above = min(place - low, 1.0)
                    for row in range(len(table)):
                        rise = table[row, low + 1] - table[row, low]
                        means[candidate, q, row] += (table[row, low] + above * rise) / count
    return means


@kernel
def _load_bits(means: Real, amplitudes: Real) -> tuple[Integers, Real, Real]:
    """For each fill and candidate: the layers' bits (Q,), their information, and their sum."""
    shape = len(_FILLS), len(means)
    bits = np.zeros((len(_FILLS), len(means), means.shape[1]), np.int64)
    carried, widths = np.zeros(shape), np.zeros(shape)
    for fill in range(len(_FILLS)):
        for candidate in range(len(means)):
            for q in range(means.shape[1]):
                if amplitudes[candidate, q] > 0:
                    best = 2  # QPSK does all that BPSK can
                    for row in range(3, len(_LAYER_BITS)):
                        if means[candidate, q, row] >= _FILLS[fill] * _LAYER_BITS[row]:
                            best = row
                    bits[fill, candidate, q] = _LAYER_BITS[best]
                    carried[fill, candidate] += means[candidate, q, best]
                    widths[fill, candidate] += _LAYER_BITS[best]
    return bits, carried, widths


def _power_candidates(streams: int) -> list[Mcs]:
    """The first few layers, with power that falls or rises evenly along them. One bit is on."""
    found = {
        Mcs(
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


class LayerAdaptation:
    """Tries each candidate on the channels that the frame may meet, under MMSE detection."""

    def __init__(self, config: LinkConfig, vectors: int) -> None:
        self._vectors, self._candidates = vectors, _power_candidates(config.arrays.ue_antennas)
        self._amplitudes = np.array([each.amplitudes for each in self._candidates])
        self._table, self._loop = symbol_information().copy(), OuterLoop(_USUAL_RATIOS)
        self._forecasts: deque[tuple[Mcs, float]] = deque(maxlen=REMEMBERED_FRAMES)
        self.mcs = Mcs.uniform(config)
        self.bits_a_vector = 0.5 * self.mcs.vector_bits
        """The information that an instant of the next frame should bring."""

    def see_outcome(self, coded: CodedFrame) -> None:
        forecasts = (bits for asked, bits in reversed(self._forecasts) if asked == coded.scheme)
        forecast = next(forecasts, None)
        ratio = coded.bits_a_vector / forecast if forecast else None
        self._loop.see(ratio, coded.has_failed, coded.unforeseen + coded.abandoned)

    def choose(self, channels: Complex, distortion: float, column_powers: Real) -> None:
        """For (B, M, Q) channels in units of the noise, with this `distortion` of each layer.

        The precoder's columns have these (Q,) powers.
        """
        allowed = self._amplitudes**2 @ column_powers <= len(column_powers) * (1 + 1e-6)
        means = mean_information(channels, distortion, self._amplitudes, self._table)
        rows, carried, widths = _load_bits(means * allowed[:, None, None], self._amplitudes)
        fills = self._loop.trusted * carried / widths
        needs = needed_information(_RATES_FROM_0, float(carried.max()) * self._vectors)
        # Between the rates that there are, so that rounding does not choose the modulation.
        merits = np.interp(fills, needs, _RATES_FROM_0) * widths + allowed
        # Among equals, the one with most to spare.
        best = divmod(int((merits + 1e-3 * carried).argmax()), len(allowed))
        rate = _rate_for(float(fills[best]), float(carried[best]) * self._vectors)
        self.mcs = Mcs(tuple(rows[best].tolist()), self._candidates[best[1]].backoffs, rate)
        self._forecasts.append((self.mcs, float(carried[best])))
        self.bits_a_vector = self._loop.usual * float(carried[best])


class UniformAdaptation:
    """One modulation on all streams, by what the LLRs have brought. It needs no channel model.

    Its forecast is the frame's channel bits, so each ratio is the information in one of those.
    """

    def __init__(self, config: LinkConfig, vectors: int) -> None:
        self._vectors, self._loop, self.mcs = vectors, OuterLoop(), Mcs.uniform(config)
        self._frames = self._retry_from = self._unread = 0

    @property
    def bits_a_vector(self) -> float:
        return self._loop.usual * self.mcs.vector_bits

    def see_outcome(self, coded: CodedFrame) -> None:
        self._frames, self._unread = self._frames + 1, (self._unread + 1) * (coded.scheme is None)
        if coded.scheme is None:
            self._loop.see(None, True, 0)
        elif coded.scheme.bits_per_layer == self.mcs.bits_per_layer:
            ratio = coded.bits_a_vector / self.mcs.vector_bits
            self._loop.see(ratio, coded.has_failed, coded.unforeseen + coded.abandoned)

    def choose(self, modulations: tuple[str, ...]) -> None:
        """Among these, which are in rising order."""
        if self._unread > 1:  # no LLRs come, and a lower rate has a longer header
            self._loop, self._unread = OuterLoop([max(self._loop.usual / 2, RATES[0])]), 0
        bits, streams = self.mcs.bits_per_layer[0], len(self.mcs.bits_per_layer)
        choices, carried = [BITS_PER_SYMBOL[name] for name in modulations], self._loop.usual * bits
        lower, higher = [n for n in choices if n < bits], [n for n in choices if n > bits]
        if len(self._loop.ratios) >= _FRAMES_TO_JUDGE:
            if higher and carried > _FULL * bits and self._frames >= self._retry_from:
                bits = higher[0]
            elif lower and carried < _FULL**2 * lower[-1]:
                bits, self._retry_from = lower[-1], self._frames + _FRAMES_TO_RETRY
        if bits != self.mcs.bits_per_layer[0]:
            self._loop = OuterLoop([min(carried / bits, 1.0)])
        if self._loop.ratios:
            rate = _rate_for(self._loop.trusted, carried * streams * self._vectors)
            self.mcs = Mcs((bits,) * streams, self.mcs.backoffs, rate)


def _rate_for(fill: float, frame_bits: float) -> float:
    """The one whose need is nearest to this much information in each channel bit."""
    return RATES[np.abs(needed_information(_RATES_FROM_0[1:], frame_bits) - fill).argmin()]
