"""Signal and noise, from symbols that are known."""

import numpy as np

from irs_link.arrays import Complex


def signal_and_noise(received: Complex, sent: Complex) -> tuple[float, float]:
    """Their powers at an antenna, from (..., L) symbols for (Q, L) orthogonal `sent` ones.

    With no symbols to spare, all counts as signal.
    """
    streams, length = sent.shape
    matched = np.abs(received @ sent.conj().T) ** 2 / np.sum(np.abs(sent) ** 2, axis=1)
    fitted = float(np.mean(matched)) * streams
    left = float(np.mean(np.abs(received) ** 2)) * length - fitted
    noise = max(left, 0) / (length - streams) if length > streams else 0
    return max(fitted - streams * noise, 0) / length, noise
