"""The emulator's inner loops."""

import math

import numpy as np

from irs_link.arrays import Complex, Integers, Real
from irs_link.compiling import lanes
from irs_link.compiling.lanes import LANES, load, singles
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
def fade(state: Complex, correlation: float, draws: Complex, paths: Complex) -> Complex:
    """Age the gains through the rows of `draws`, in place, and give Σ gain·path at each step.

    `paths` is (L, rows, cols), and the result (steps, rows, cols).
    """
    age(state, correlation, draws)
    flat = paths.reshape(len(paths), -1)
    links = np.zeros((len(draws), flat.shape[1]), np.complex128)
    for step in range(len(draws)):
        for path in range(len(paths)):
            for n in range(flat.shape[1]):
                links[step, n] += draws[step, path] * flat[path, n]
    return links.reshape(len(draws), paths.shape[1], paths.shape[2])


@kernel
def add_signal(
    noise: Complex,
    deviations: Real,
    sent: Complex,
    channels: Complex,
    picks: Integers,
    edges: Integers,
    offset: int,
) -> Complex:
    """deviations[i]·noise[t] + channels[picks[i]]·sent[t], for the samples t of each span i.

    Those have edges[i] ≤ offset + t < edges[i + 1]. `noise` is (T, M), `sent` is (T, Q) and
    `channels` is (·, M, Q). The last deviation serves all further spans.
    """
    received = np.empty(noise.shape, np.complex64)
    for span in range(len(picks)):
        start, stop = max(edges[span] - offset, 0), min(edges[span + 1] - offset, len(sent))
        deviation, pick = deviations[min(span, len(deviations) - 1)], picks[span]
        for t in range(np.uint64(start), np.uint64(max(stop, 0))):
            for m in range(channels.shape[1]):
                total = np.complex128(noise[t, m]) * deviation
                for q in range(channels.shape[2]):
                    total += channels[pick, m, q] * sent[t, q]
                received[t, m] = total
    return received


@kernel
def cascade(bs_link: Complex, ue_link: Complex) -> Complex:
    """R[m, q, n] = G[m, n]·H[n, q]."""
    cascaded = np.empty((len(bs_link), ue_link.shape[1], len(ue_link)), np.complex128)
    for m in range(len(bs_link)):
        for q in range(ue_link.shape[1]):
            for n in range(len(ue_link)):
                cascaded[m, q, n] = bs_link[m, n] * ue_link[n, q]
    return cascaded


@kernel
def reflect(bs_link: Complex, phases: Complex, ue_link: Complex) -> Complex:
    """G·diag(s)·H at each step of H. G has the same steps, or only one."""
    steps, elements, streams = ue_link.shape
    channels = np.empty((steps, bs_link.shape[1], streams), np.complex128)
    steered = np.empty(elements, np.complex128)
    for m in range(bs_link.shape[1]):
        for step in range(steps):
            if step < len(bs_link):
                for n in range(elements):
                    steered[n] = bs_link[step, m, n] * phases[n]
            for q in range(streams):
                total = 0j
                for n in range(elements):
                    total += steered[n] * ue_link[step, n, q]
                channels[step, m, q] = total
    return channels


@kernel
def resample(
    samples: Complex, bank: Real, time: float, stride: float, phase: float, steps: Real
) -> tuple[Complex, float]:
    """Filter (M, T) samples with the first tap at time + i·stride, and turn them by `steps` each.

    `bank` is (phases + 1, taps). Returns (len(steps), M) samples, and the phase reached.
    """
    (antennas, length), (rows, taps) = samples.shape, bank.shape
    output = np.empty((len(steps), antennas), np.complex64)
    for i in range(len(steps)):
        whole = min(int(time + i * stride), length - taps)
        row = min(int((time + i * stride - whole) * (rows - 1) + 0.5), rows - 1)
        phase += steps[i]
        turn = complex(math.cos(phase), math.sin(phase))
        for m in range(antennas):
            real = imag = singles(0)
            for tap in range(0, taps, LANES):
                (x, y), weights = load(samples, (m, whole + tap)), load(bank, (row, tap))
                real, imag = real + weights * x, imag + weights * y
            output[i, m] = complex(lanes.total(real), lanes.total(imag)) * turn
    return output, phase % (2 * np.pi)
