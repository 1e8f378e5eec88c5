"""What known symbols show of the channel. Powers are for each receiving antenna."""

import msgspec
import numpy as np

from irs_link.arrays import Complex, Real
from receiver.estimation.least_squares import Sounding
from receiver.results import Detection

_ECHO_SYMBOLS = 2
# A stream that arrives less than this over the noise, once the others are nulled, is hardly there.
_SEPARABLE_SNR = 4.0


class PreambleProbe(msgspec.Struct):
    paths: Real
    """(M, Q): the power between each pair of antennas, before any precoder."""
    echoes: float
    """What arrives one or two symbols early or late."""
    noise: float
    """What neither explains."""


class BlockProbe(msgspec.Struct):
    signal: Real
    """(M,)."""
    noise: float
    inseparable: float
    """The share of the blocks whose streams arrive from nearly one direction."""


class TrainingProbe(msgspec.Struct):
    steady: float
    """The part of the channel that no pattern changes."""
    varying: float
    noise: float
    """What `varying` would be if the surface did nothing."""
    freedom: int


def probe_preamble(received: Complex, sent: Complex) -> PreambleProbe:
    """Fits (M, L) symbols with a few taps on the (Q, L) that were sent."""
    span, (streams, length) = _ECHO_SYMBOLS, sent.shape
    taps = np.concatenate([sent[:, lag : length - 2 * span + lag] for lag in range(2 * span + 1)])
    heard = received[:, span:-span]
    inverse = np.linalg.inv(taps @ taps.conj().T)
    gains = heard @ taps.conj().T @ inverse
    noise = np.sum(np.abs(heard - gains @ taps) ** 2) / (heard.size - gains.size)
    powers = np.abs(gains) ** 2 - noise * inverse.diagonal().real
    paths = powers[:, span * streams : (span + 1) * streams]
    return PreambleProbe(paths, float(powers.sum() - paths.sum()) / len(paths), float(noise))


def probe_blocks(found: Detection, precoded: bool) -> BlockProbe | None:
    """None unless the tracker gives W and the noise. A precoder may overlap streams on purpose."""
    channels, noise = found.channel[found.valid], found.noise_variance[found.valid]
    if not (len(noise) and np.isfinite(channels).all() and np.isfinite(noise).all()):
        return None
    antennas, streams = channels.shape[1:]
    inseparable = 0.0
    if streams > 1 and not precoded:
        weakest = np.linalg.svd(channels, compute_uv=False)[:, -1] * (antennas >= streams)
        inseparable = float(np.mean(weakest**2 < _SEPARABLE_SNR * noise))
    signal = np.sum(np.abs(channels) ** 2, axis=2).mean(axis=0)
    return BlockProbe(signal, float(noise.mean()), inseparable)


def probe_training(sounding: Sounding, block_noise: float) -> TrainingProbe:
    """How much the patterns change the channel, apart from a phase that drifts meanwhile."""
    channels = sounding.channels.reshape(-1, sounding.channels.shape[-1])
    strongest = channels[:, np.sum(np.abs(channels) ** 2, axis=0).argmax()]
    aligned = channels * np.exp(-1j * np.angle(strongest.conj() @ channels))
    pairs, patterns = aligned.shape
    steady = aligned.mean(axis=1, keepdims=True)
    varying = np.sum(np.abs(aligned - steady) ** 2) / max(patterns - 1, 1)
    noise = min(sounding.noise_variance, block_noise) / sounding.averaged * (pairs - 0.5)
    return TrainingProbe(
        float(np.sum(np.abs(steady) ** 2)), float(varying), noise, pairs * (patterns - 1)
    )
