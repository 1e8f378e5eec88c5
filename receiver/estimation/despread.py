"""The two halves of the least-squares training estimate."""

import numpy as np

from irs_link.arrays import Complex, Integers
from irs_link.jit import kernel


@kernel
def despread(samples: Complex, pilots: Complex, patterns: int) -> Complex:
    """Undo the (Q, Q) pilots: the (M, Q, P) channel that each of the P patterns gave."""
    streams = pilots.shape[0]
    channels = np.empty((samples.shape[0], streams, patterns), np.complex128)
    for m in range(samples.shape[0]):
        for q in range(streams):
            for pattern in range(patterns):
                total = 0j
                for t in range(streams):
                    total += samples[m, pattern * streams + t] * pilots[q, t].conjugate()
                channels[m, q, pattern] = total * (1.0 / streams)
    return channels


@kernel
def butterflies(channels: Complex, twiddles: Complex, order: Integers) -> Complex:
    """The inverse radix-2 transform of (M, Q, P) over P, with the input taken in `order`.

    With roots of unity and bit-reversed order it is the inverse DFT. With ones and natural order it
    is the inverse of Sylvester's Hadamard matrix. At these sizes a library call costs more.
    """
    size, result = channels.shape[2], np.empty_like(channels)
    for m in range(channels.shape[0]):
        for q in range(channels.shape[1]):
            row, half = result[m, q], 1
            for a in range(size):
                row[a] = channels[m, q, order[a]] * (1.0 / size)
            while half < size:
                for offset in range(half):
                    turn = twiddles[offset * (size // (2 * half))]
                    for a in range(offset, size, 2 * half):
                        left, right = row[a], row[a + half] * turn
                        row[a], row[a + half] = left + right, left - right
                half *= 2
    return result
