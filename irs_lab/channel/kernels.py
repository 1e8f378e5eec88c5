"""The emulator's inner loops."""

import math

import numpy as np

from irs_link.arrays import Complex, Integers
from irs_link.jit import kernel


@kernel
def age(state: Complex, correlation: float, innovations: Complex) -> None:
    """Turn rows of unit innovations into the AR(1) steps that follow `state`, in place."""
    weight = math.sqrt(1.0 - correlation * correlation)
    for step in range(innovations.shape[0]):
        for path in range(state.size):
            state[path] = correlation * state[path] + weight * innovations[step, path]
            innovations[step, path] = state[path]


@kernel
def add_signal(
    noise: Complex, deviation: float, sent: Complex, channels: Complex, edges: Integers
) -> Complex:
    """received[t] = deviation·noise[t] + channels[i]·sent[t], for edges[i] ≤ t < edges[i + 1].

    `noise` is (T, M), `sent` is (T, Q) and `channels` is (spans, M, Q).
    """
    received = np.empty(noise.shape, np.complex64)
    for span in range(channels.shape[0]):
        for t in range(edges[span], edges[span + 1]):
            for m in range(channels.shape[1]):
                total = np.complex128(noise[t, m]) * deviation
                for q in range(channels.shape[2]):
                    total += channels[span, m, q] * sent[t, q]
                received[t, m] = total
    return received
