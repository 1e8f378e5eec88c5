"""The two halves of the least-squares training estimate that need no FFT."""

import numpy as np

from irs_link.arrays import Complex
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
def inverse_hadamard(rows: Complex) -> None:
    """Multiply each row, in place, by the inverse of Sylvester's Hadamard matrix."""
    size = rows.shape[1]
    for row in rows:
        half = 1
        while half < size:
            for start in range(0, size, 2 * half):
                for a in range(start, start + half):
                    left, right = row[a], row[a + half]
                    row[a], row[a + half] = 0.5 * (left + right), 0.5 * (left - right)
            half *= 2
