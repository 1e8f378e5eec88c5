"""What known symbols show of the channel. Powers are for each receiving antenna."""

import msgspec
import numpy as np

from irs_link.arrays import Complex, Real
from receiver.estimation.least_squares import Sounding

_ECHO_SYMBOLS, _MOST_BLOCKS = 6, 128
# A stream that arrives less than this over the noise, once the others are nulled, is hardly there.
_SEPARABLE_SNR = 4.0


class PreambleProbe(msgspec.Struct):
    paths: Real
    """(M, Q): the power between each pair of antennas, before any precoder."""
    echoes: float
    """What arrives up to six symbols early or late."""
    noise: float
    """What neither explains."""
    symbols: tuple[Complex, Complex]
    """As received and as sent."""


class BlockProbe(msgspec.Struct):
    signal: Real
    """(M,)."""
    noise: float
    inseparable: float
    """The share of the blocks whose streams arrive from nearly one direction."""


class TrainingProbe(msgspec.Struct):
    sending: Real
    """(Q,): the power from each transmitting antenna, as a mean over the patterns."""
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
    echoes = float(powers.sum() - paths.sum()) / len(paths)
    return PreambleProbe(paths, echoes, float(noise), (received, sent))


def probe_blocks(blocks: Complex, pilots: Complex, tracker_noise: Real) -> BlockProbe | None:
    """From the (Q, Tp) pilots of (B, M, ·) blocks, so that it does not depend on the tracker.

    Only with no more pilots than streams is the tracker's word taken for the noise.
    """
    (streams, length), blocks = pilots.shape, blocks[:: -(-len(blocks) // _MOST_BLOCKS)]
    heard = blocks[blocks.any(axis=(1, 2)) & np.isfinite(blocks).all(axis=(1, 2))][..., :length]
    if not len(heard):
        return None
    channels, antennas = heard @ pilots.conj().T / length, heard.shape[1]
    left = np.sum(np.abs(heard - channels @ pilots) ** 2) / (len(heard) * antennas)
    noise = float(left / (length - streams) if length > streams else np.mean(tracker_noise))
    if not np.isfinite(noise):
        return None
    weakest = np.linalg.svd(channels, compute_uv=False)[:, -1] * (antennas >= streams)
    signal = np.sum(np.abs(channels) ** 2, axis=2).mean(axis=0) - streams * noise / length
    inseparable = float(np.mean(weakest**2 < _SEPARABLE_SNR * noise)) * (streams > 1)
    return BlockProbe(signal, noise, inseparable)


def probe_training(sounding: Sounding, block_noise: float) -> TrainingProbe:
    """How much the patterns change the channel, apart from a phase that drifts meanwhile."""
    channels = sounding.channels.reshape(-1, sounding.channels.shape[-1])
    strongest = channels[:, np.sum(np.abs(channels) ** 2, axis=0).argmax()]
    aligned = channels * np.exp(-1j * np.angle(strongest.conj() @ channels))
    pairs, patterns = aligned.shape
    steady = aligned.mean(axis=1, keepdims=True)
    varying = np.sum(np.abs(aligned - steady) ** 2) / max(patterns - 1, 1)
    entry_noise = min(sounding.noise_variance, block_noise) / sounding.averaged
    sending = np.mean(np.abs(sounding.channels) ** 2, axis=(0, 2)) - entry_noise
    noise = entry_noise * (pairs - 0.5)
    return TrainingProbe(
        sending, float(np.sum(np.abs(steady) ** 2)), float(varying), noise, pairs * (patterns - 1)
    )
