"""Tells how many channels are interleaved in a file, from its samples read as one channel."""

import math

import numpy as np

from irs_link.arrays import Complex

_MOST = 16


def likely_channels(stream: Complex) -> list[int]:
    """Counts to try. Too few channels may decode too, though badly, so the highest come first.

    Interleaving gives power, and the likeness of neighbours, a cycle of that many samples.
    """
    stream = _normalised(stream)
    if len(stream) < 64 * _MOST:
        return [1]
    features = np.stack([np.abs(stream[1:]) ** 2, stream[1:] * stream[:-1].conj()], axis=1)
    cycles, counts = {1: 0.0}, [1]
    for count in range(2, _MOST + 1):
        means = features[: len(features) // count * count].reshape(-1, count, 2).mean(axis=0)
        cycles[count] = float(means.var(axis=0).sum())
        shorter = max(cycles[part] for part in range(1, count) if count % part == 0)
        if cycles[count] - shorter > 1e-4 + (40 + 8 * count) / len(stream):
            counts.append(count)
    return sorted({*counts, likeliest_channels(stream)}, reverse=True)


def likeliest_channels(stream: Complex) -> int:
    """An oversampled signal is most like its own next sample, which is that many further on."""
    stream = _normalised(stream)
    likeness = np.array([abs(np.vdot(stream[:-lag], stream[lag:])) for lag in range(1, _MOST + 1)])
    return 1 + int(np.argmax(likeness >= likeness.max() - 4 * math.sqrt(len(stream))))


def _normalised(stream: Complex) -> Complex:
    wide = stream.astype(complex)
    return np.asarray((wide - wide.mean()) / (wide.std() or 1.0))
