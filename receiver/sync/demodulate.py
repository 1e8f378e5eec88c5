"""Matched filtering at any fractional time, and the loops that keep time, carrier and DC.

`sync` is the front end's state. It places one reference symbol in the stream, and holds the
variances of two Kalman filters: one on timing and clock rate, one on carrier frequency. They are
fed by what least squares leaves of each run of known symbols, so their measurements have no
self-noise, and count for as much as the SNR of that run allows.

A third filter takes the carrier to be drifting. It is noisier, so it steers only while the drift
that it finds is significant.
"""

import math

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from irs_link.compiling.lanes import LANES, Floats, load, singles, store, total
from irs_link.jit import inlined, kernel, long_kernel
from irs_link.phy.pulse import ROLLOFF
from receiver.linalg import power

# Fields of `sync`. Time is in samples of the stream, and frequency in radians a sample.
POSITION, SYMBOL, STEP, PHASE, FREQUENCY, SCALE = range(6)
# The drift in use, in radians a sample squared.
DRIFT = 6
TIME_VARIANCE, COVARIANCE, RATE_VARIANCE, FREQUENCY_VARIANCE, DC_VARIANCE = range(7, 12)
# The third filter, in radians and symbols: by how much its frequency leads the one in use, its
# drift, and their covariance matrix.
LEAD, TREND, LEAD_VARIANCE, LEAD_TREND_COVARIANCE, TREND_VARIANCE = range(12, 17)
SYNC_FIELDS = 17

# The mean square slope of a raised-cosine signal of unit power, a symbol squared.
_SLOPE_POWER = 3.5
# Growth of each variance in a symbol, and the phase noise allowed for, all in symbols and radians.
_TIME_WANDER, _RATE_WANDER, _FREQUENCY_WANDER, _PHASE_WANDER = 1e-9, 1e-17, 1e-13, 1e-5
_TREND_WANDER = 1e-21
# Standard errors of the drift at which it comes into use, and goes out of use.
_DRIFT_ON, _DRIFT_OFF = 4.0, 1.0
# In symbols. An error beyond this and the noise shows that the filter is too sure of a wrong clock.
_LOST_TIMING = 0.04
_DC_FORGETTING = 1.01


@kernel
def advance(sync: Real, symbols: float) -> None:
    """Move the reference forward by `symbols`."""
    samples = symbols * sync[STEP]
    gained = samples * sync[DRIFT]
    sync[POSITION] += samples
    sync[PHASE] = (sync[PHASE] + samples * (sync[FREQUENCY] + 0.5 * gained)) % (2 * np.pi)
    sync[FREQUENCY] += gained
    sync[SYMBOL] += symbols
    sync[TIME_VARIANCE] += symbols * (
        2 * sync[COVARIANCE] + symbols * sync[RATE_VARIANCE] + _TIME_WANDER
    )
    sync[COVARIANCE] += symbols * sync[RATE_VARIANCE]
    sync[RATE_VARIANCE] += symbols * _RATE_WANDER
    sync[FREQUENCY_VARIANCE] += symbols * _FREQUENCY_WANDER
    sync[LEAD] += symbols * sync[TREND] - gained * sync[STEP]
    wander = symbols * _TREND_WANDER
    sync[LEAD_VARIANCE] += symbols * (
        2 * sync[LEAD_TREND_COVARIANCE]
        + symbols * (sync[TREND_VARIANCE] + wander / 3)
        + _FREQUENCY_WANDER
    )
    sync[LEAD_TREND_COVARIANCE] += symbols * (sync[TREND_VARIANCE] + wander / 2)
    sync[TREND_VARIANCE] += wander


@kernel
def derotate(samples: Complex, first: int, sync: Real, dc: Complex, start: int, count: int) -> Real:
    """(M, 2, count) float32 I and Q from stream sample `start` on: DC off, carrier off, scaled.

    `samples` begins at stream sample `first`. Outside it the result is zero.
    """
    antennas, low, high = (
        samples.shape[1],
        max(start, first),
        min(start + count, first + len(samples)),
    )
    planes = np.zeros((antennas, 2, count), np.float32)
    for m in range(antennas):
        offset = np.complex64(dc[m])
        # Unsigned, since the test for a negative index would cost as much as the work.
        for n in range(np.uint64(max(high - low, 0))):
            value = samples[np.uint64(low - first) + n, m] - offset
            planes[m, 0, np.uint64(low - start) + n] = value.real
            planes[m, 1, np.uint64(low - start) + n] = value.imag

    # The phasors of one row of lanes, and the turn that takes each to the next row.
    rows, drift, since = np.empty((2, LANES), np.complex128), sync[DRIFT], start - sync[POSITION]
    frequency = sync[FREQUENCY] + drift * since
    phasor = _turn(sync[PHASE] + (frequency - 0.5 * drift * since) * since) * sync[SCALE]
    turn, chirp = _turn(frequency + 0.5 * drift), _turn(drift)
    leap, row_chirp = _turn(LANES * (frequency + 0.5 * LANES * drift)), _turn(LANES * drift)
    for lane in range(LANES):
        rows[0, lane], rows[1, lane] = phasor, leap
        phasor, turn, leap = phasor * turn, turn * chirp, leap * row_chirp
    phasors, leaps, bend = load(rows, (0, 0)), load(rows, (1, 0)), _turn(LANES * LANES * drift)
    for n in range(0, count, LANES):
        factors = singles(phasors[0]), singles(phasors[1])
        for m in range(antennas):
            real, imag = _times((load(planes, (m, 0, n)), load(planes, (m, 1, n))), factors)
            store(planes, (m, 0, n), real)
            store(planes, (m, 1, n), imag)
        phasors, leaps = _times(phasors, leaps), _times(leaps, (bend.real, bend.imag))
    return planes


@kernel
def _turn(angle: float) -> complex:
    return complex(math.cos(angle), -math.sin(angle))


@inlined
def _times(a: tuple[Floats, Floats], b: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@kernel
def filter_at(planes: Real, bank: Real, time: float, step: float, out: Complex) -> None:
    """out[:, i] = the (phases, taps) `bank` with its first tap at `time` + i·`step`."""
    phases, taps = bank.shape
    for i in range(out.shape[1]):
        position = time + i * step + 0.5 / phases
        whole = int(position)
        phase = min(int((position - whole) * phases), phases - 1)
        for m in range(out.shape[0]):
            real = imag = singles(0)
            for tap in range(0, taps, LANES):
                weights = load(bank, (phase, tap))
                real += weights * load(planes, (m, 0, whole + tap))
                imag += weights * load(planes, (m, 1, whole + tap))
            out[m, i] = complex(total(real), total(imag))


@inlined
def _correct_carrier(sync: Real, error: float, variance: float) -> None:
    """Take in a measured `error` of the frequency in use, in radians a symbol."""
    spread = sync[LEAD_VARIANCE] + variance
    surprise = (error - sync[LEAD]) / spread
    sync[LEAD] += surprise * sync[LEAD_VARIANCE]
    sync[TREND] += surprise * sync[LEAD_TREND_COVARIANCE]
    sync[TREND_VARIANCE] -= sync[LEAD_TREND_COVARIANCE] ** 2 / spread
    sync[LEAD_TREND_COVARIANCE] *= variance / spread
    sync[LEAD_VARIANCE] *= variance / spread

    weight = sync[FREQUENCY_VARIANCE] / (sync[FREQUENCY_VARIANCE] + variance)
    sync[FREQUENCY_VARIANCE] = weight * variance
    needed = _DRIFT_OFF if sync[DRIFT] else _DRIFT_ON
    if sync[TREND] ** 2 > needed**2 * sync[TREND_VARIANCE]:
        correction, sync[DRIFT] = sync[LEAD], sync[TREND] / sync[STEP] ** 2
    else:
        correction, sync[DRIFT] = weight * error, 0.0
    sync[FREQUENCY] += correction / sync[STEP]
    sync[LEAD] -= correction


@kernel
def _measure(
    seen: Complex, slopes: Complex, known: Complex, signs: Complex, sync: Real, dc: Complex
) -> tuple[float, float]:
    """Update `sync` and `dc` from (M, n) symbols. Returns the energies explained and left."""
    antennas, (streams, length) = len(seen), known.shape
    gains, slope_gains = np.empty(streams, np.complex128), np.empty(streams, np.complex128)
    dc_misses, middle = np.zeros(antennas, np.complex128), 0.5 * (length - 1)
    explained = left = slope_energy = late = fast = 0.0
    cfo = sync[FREQUENCY] * sync[STEP]
    turn = complex(math.cos(cfo), math.sin(cfo))
    for m in range(antennas):
        for q in range(streams):
            gains[q] = slope_gains[q] = 0.0
            for t in range(length):
                gains[q] += seen[m, t] * known[q, t].conjugate() * (1.0 / length)
                slope_gains[q] += slopes[m, t] * known[q, t].conjugate() * (1.0 / length)
            explained += length * power(gains[q])
        phasor = complex(math.cos(sync[PHASE]), math.sin(sync[PHASE]))
        for t in range(length):
            fit, slope = 0j, slopes[m, t]
            for q in range(streams):
                fit += gains[q] * known[q, t]
                slope -= slope_gains[q] * known[q, t]
            miss = seen[m, t] - fit
            left += power(miss)
            slope_energy += power(slope)
            late += (slope.conjugate() * miss).real
            fast += (t - middle) * (fit.conjugate() * miss).imag
            dc_misses[m] += miss * phasor * signs[t]
            phasor *= turn
    noise = (left + 1e-6 * explained) / (antennas * (length - streams)) + 1e-300
    signal = explained - antennas * streams * noise

    weight = 1.0 / (1.0 + noise / length / sync[DC_VARIANCE])
    # Far from the carrier, the matched filter hides DC, and what is left says nothing of it.
    visible = min(max((1 + ROLLOFF - abs(cfo) / np.pi) / (2 * ROLLOFF), 0.0), 1.0)
    for m in range(antennas):
        dc[m] += visible * weight * dc_misses[m] * (1.0 / (length * sync[SCALE]))
    sync[DC_VARIANCE] = _DC_FORGETTING * weight * noise / length
    if signal > 6.0 * noise:
        sharpness = _SLOPE_POWER * signal * (length - streams) / length
        error, own = (
            min(max(late / sharpness, -0.4), 0.4),
            0.5 * noise * slope_energy / sharpness**2,
        )
        if error**2 > _LOST_TIMING**2 + 16 * (sync[TIME_VARIANCE] + own):
            for field in (TIME_VARIANCE, COVARIANCE, RATE_VARIANCE):
                sync[field] *= 4.0
        variance = sync[TIME_VARIANCE] + own
        error /= variance
        shift = -error * sync[TIME_VARIANCE] * sync[STEP]
        sync[POSITION] += shift
        sync[PHASE] += shift * sync[FREQUENCY]
        sync[STEP] *= 1.0 - error * sync[COVARIANCE]
        sync[RATE_VARIANCE] -= sync[COVARIANCE] ** 2 / variance
        kept = 1.0 - sync[TIME_VARIANCE] / variance
        sync[COVARIANCE] *= kept
        sync[TIME_VARIANCE] *= kept

        lever = signal * length * length / 12.0
        variance = 0.5 * noise * explained / (signal * lever) + _PHASE_WANDER / length
        _correct_carrier(sync, fast / lever, variance)
    return explained, left


@long_kernel
def demodulate(
    samples: Complex,
    first: int,
    sync: Real,
    dc: Complex,
    banks: Real,
    pieces: Integers,
    known: Complex,
    signs: Complex,
    symbols: Complex,
    fits: Real,
) -> None:
    """Recover consecutive pieces of a frame, correcting `sync` and `dc` after each.

    A row of `pieces` holds a piece's length, how many of its first symbols are known, and their
    first column in `known`. `banks` holds the matched filter and its slope. `symbols` (M, ·) comes
    out divided by `signs`. A row of `fits` gets the energy explained and left in a piece's known
    symbols, if it has any.
    """
    antennas, taps, done = samples.shape[1], banks.shape[2], 0
    for piece in range(len(pieces)):
        length, pilots, column = pieces[piece, 0], pieces[piece, 1], pieces[piece, 2]
        start = math.floor(sync[POSITION]) - taps // 2
        time = sync[POSITION] - math.floor(sync[POSITION])
        planes = derotate(samples, first, sync, dc, start, int(length * sync[STEP]) + taps + 3)
        seen = np.empty((antennas, length), np.complex128)
        filter_at(planes, banks[0], time, sync[STEP], seen)
        for m in range(antennas):
            for t in range(length):
                seen[m, t] *= signs[done + t].conjugate()
                symbols[m, done + t] = seen[m, t] * (1.0 / sync[SCALE])
        if pilots:
            slopes = np.empty((antennas, pilots), np.complex128)
            filter_at(planes, banks[1], time, sync[STEP], slopes)
            for m in range(antennas):
                for t in range(pilots):
                    slopes[m, t] *= signs[done + t].conjugate()
            pattern = known[:, column : column + pilots]
            fits[piece, 0], fits[piece, 1] = _measure(seen, slopes, pattern, signs[done:], sync, dc)
        advance(sync, float(length))
        done += length
