"""The state of greatest power for a known channel."""

import numpy as np

from irs_link.arrays import Complex
from irs_link.surface.phase_set import PhaseSet

_COMMON_PHASES, _MODES, _ROUNDS = 16, 2, 8


def strongest_channels(
    cascaded: Complex, direct: Complex, phase_set: PhaseSet, starts: Complex | None = None
) -> tuple[Complex, Complex]:
    """Local maxima of ‖R·s + d‖² for (C, G) and (C,): their (S, G) states and (S, C) channels.

    It alternates between the best state for a direction of W and that state's W. Without `starts`
    for W, it tries 16 common phases on each of R's two strongest modes.
    """
    if starts is None:
        modes = np.linalg.eigh(cascaded @ cascaded.conj().T)[1].T[::-1][:_MODES]
        turns = np.exp(2j * np.pi * np.arange(_COMMON_PHASES) / _COMMON_PHASES)
        starts = np.concatenate([np.outer(turns, mode) for mode in modes])
    channels = starts
    for _ in range(_ROUNDS):
        states = phase_set.furthest_along(channels @ cascaded.conj())
        channels = states @ cascaded.T + direct
    return states, channels


def best_state(cascaded: Complex, direct: Complex, phase_set: PhaseSet) -> tuple[Complex, Complex]:
    """The (G,) state, and its (C,) channel."""
    states, channels = strongest_channels(cascaded, direct, phase_set)
    best = np.vecdot(channels, channels).real.argmax()
    return states[best], channels[best]
