"""Chooses the surface's phases and the precoder for a channel given as independent parts."""

import math

import numpy as np

from irs_link.arrays import Complex
from irs_link.jit import kernel
from receiver.estimation.parts import through_surface
from receiver.linalg import covariances, eigenvectors, power, solve_rows

_STEPS = 3
_INERTIA = 0.5
_TURNS = 12
# The choice hardly depends on the SNR, so it is made for a typical one.
_DESIGN_SNR = 100.0


@kernel
def load_beams(channels: Complex, axes: int, levels: int) -> Complex:
    """The (Q, Q) precoder of power Q that gives the received points the widest spacing.

    Streams go one at a time to the eigenbeam where they cost least power. On one beam they stack
    into a larger square constellation: two BPSK streams make QPSK, and two QPSK streams 16-QAM.
    """
    receive, transmit = covariances(channels)
    strengths, beams = eigenvectors(transmit)
    # Two beams are no use if the base station cannot tell them apart.
    heard = eigenvectors(receive)[0]
    streams, usable = len(transmit), min(len(transmit), len(receive))
    precoder, loads = np.empty((streams, streams), np.complex128), np.zeros(usable, np.int64)
    spent = 0.0
    for q in range(streams):
        chosen, least = 0, np.inf
        for beam in range(usable):
            strength = min(strengths[-1 - beam], heard[-1 - beam]) / (strengths[-1] + 1e-300)
            layer = loads[beam] * axes // 2
            cost = float(levels) ** (2 * layer) / (max(strength, 1e-12) if beam else 1.0)
            if cost < least:
                chosen, least = beam, cost
        turn = 1j if axes == 1 and loads[chosen] % 2 else 1.0 + 0j
        for antenna in range(streams):
            precoder[antenna, q] = beams[antenna, -1 - chosen] * turn * math.sqrt(least)
        loads[chosen] += 1
        spent += least
    for antenna in range(streams):
        for q in range(streams):
            precoder[antenna, q] *= math.sqrt(streams / spent)
    return precoder


@kernel
def error_cost(
    parts: Complex, phases: Complex, errors: Complex, noise: float, pull: Complex
) -> float:
    """The Chernoff bound Σ_e 1/det(I + E[W·e·eᴴ·Wᴴ]/noise) over (E, Q) transmitted differences.

    Unlike mean power, it rewards lighting several paths that fade independently.
    `pull` gets the direction in which each element lowers it.
    """
    count, antennas, streams, elements = parts.shape
    channels = through_surface(parts, phases)
    images = np.empty((antennas, count), np.complex128)
    gram = np.empty((count, count), np.complex128)
    weights, cost = np.zeros_like(channels), 0.0
    for error in errors:
        for m in range(antennas):
            for j in range(count):
                images[m, j] = 0.0
                for q in range(streams):
                    images[m, j] += channels[j, m, q] * error[q] * (1.0 / math.sqrt(noise))
        for j in range(count):
            for k in range(count):
                gram[j, k] = 1.0 if j == k else 0.0
                for m in range(antennas):
                    gram[j, k] += images[m, j] * images[m, k].conjugate()
        solve_rows(gram, images, 0.0)
        chance = 1.0
        for j in range(count):
            chance /= gram[j, j].real ** 2
        cost += chance
        for j in range(count):
            for m in range(antennas):
                for q in range(streams):
                    weights[j, m, q] += chance * images[m, j] * error[q].conjugate()
    pull.fill(0)
    for j in range(count):
        for m in range(antennas):
            for q in range(streams):
                for n in range(elements):
                    pull[n] += parts[j, m, q, n].conjugate() * weights[j, m, q]
    return cost


@kernel
def _descend(parts: Complex, phases: Complex, errors: Complex, noise: float, pull: Complex) -> None:
    for _ in range(_STEPS):
        error_cost(parts, phases, errors, noise, pull)
        typical = 1e-300
        for value in pull:
            typical += math.sqrt(power(value)) / pull.size
        for n in range(phases.size):
            value = pull[n] * (1.0 / typical) + _INERTIA * phases[n]
            phases[n] = value * (1.0 / math.sqrt(power(value) + 1e-300))


@kernel
def _round(wanted: Complex, turn: complex, states: Complex, free: int, phases: Complex) -> None:
    for n in range(free):
        most = -np.inf
        for s in range(states.size):
            value = (states[s].conjugate() * wanted[n] * turn).real
            if value > most:
                phases[n], most = states[s], value


@kernel
def _best_states(
    parts: Complex, wanted: Complex, free: int, errors: Complex, noise: float, states: Complex
) -> Complex:
    """Round `wanted` at several common phases, improve each, and keep the least costly."""
    best, least = wanted.copy(), np.inf
    phases, pull = wanted.copy(), np.empty_like(wanted)
    for step in range(_TURNS):
        # Steps of 1/φ turns never repeat, whatever the spacing of the states.
        angle = 2 * np.pi * 0.618034 * step
        _round(wanted, complex(math.cos(angle), math.sin(angle)), states, free, phases)
        for _ in range(_STEPS):
            cost = error_cost(parts, phases, errors, noise, pull)
            if cost < least:
                best, least = phases.copy(), cost
            _round(pull, 1.0 + 0j, states, free, phases)
    return best


@kernel
def choose_feedback(
    parts: Complex,
    phases: Complex,
    free: int,
    states: Complex,
    differences: Complex,
    axes: int,
    levels: int,
) -> tuple[Complex, Complex]:
    """Phases and precoder, by turns, from the starting `phases`.

    Only the first `free` elements can be set, to one of `states`, or to any phase if there are
    none; a further element stays at 1. `differences` (E, Q) are the likely symbol errors. With
    `levels` of 0 the precoder is the identity.
    """
    streams = parts.shape[2]
    precoder, errors = np.zeros((streams, streams), np.complex128), differences.copy()
    for q in range(streams):
        precoder[q, q] = 1.0
    pull, noise = np.empty_like(phases), 1e-300
    for value in through_surface(parts, phases).flat:
        noise += power(value) / _DESIGN_SNR
    for _ in range(2):
        if levels:
            precoder = load_beams(through_surface(parts, phases), axes, levels)
            errors.fill(0)
            for e in range(len(errors)):
                for q in range(streams):
                    for k in range(streams):
                        errors[e, q] += precoder[q, k] * differences[e, k]
        _descend(parts, phases, errors, noise, pull)
    if free < phases.size:
        reference = phases[free].conjugate()
        for n in range(phases.size):
            phases[n] *= reference
    if states.size:
        phases = _best_states(parts, phases, free, errors, noise, states)
    if levels:
        precoder = load_beams(through_surface(parts, phases), axes, levels)
    return phases, precoder
