"""Training on a surface that holds each pattern for many symbols.

The receiver's oscillator drifts meanwhile, and a real surface has no trigger line. The controller
says between which symbols each pattern held, but only up to the radio's unknown latency.
"""

import math

import numpy as np

from irs_link.arrays import Complex, Integers
from irs_link.phy.training import TrainingDesign
from receiver.estimation.window_sums import WindowSums

_LATENCY_STEPS = 64
LEAST_FREEDOM = 32
"""The fewest complex values that give a noise level."""


def average_slots(
    samples: Complex, design: TrainingDesign, windows: Integers | None
) -> tuple[Complex, float, float]:
    """The fields of a `Sounding`, from (M, T0) samples and any reported (slots, 2) `windows`."""
    streams, count = design.streams, len(design.slot_patterns)
    sums = WindowSums(samples, streams)
    if windows is None:
        starts = np.arange(count) * design.hold + design.settle
        lengths = np.full(count, (design.hold - design.settle) // streams * streams)
    else:
        starts, lengths = _align(sums, windows, streams, design.hold)
    slots = sums.despread(starts, lengths) / lengths

    noise, freedom = math.inf, len(samples) * int(np.sum(lengths - streams))
    if freedom >= LEAST_FREEDOM:
        energies = np.append(0, np.cumsum(np.sum(np.abs(samples) ** 2, axis=0)))
        total = np.sum(energies[starts + lengths] - energies[starts])
        noise = max(total - np.sum(np.abs(slots) ** 2 * lengths), 1e-14 * total) / freedom
    if design.reference_every is not None:
        slots = _remove_drift(slots, starts + lengths / 2, design.slot_patterns == 0)
    return slots.take(design.first_slots, -1), float(count / (1 / lengths).sum()), noise


def _align(
    sums: WindowSums, windows: Integers, streams: int, hold: int
) -> tuple[Integers, Integers]:
    """Shift all windows by the latency at which they hold steady channels: most coherent energy."""
    lengths = (windows[:, 1] - windows[:, 0]) // streams * streams
    lags = np.unique(np.linspace(0, hold // 2, _LATENCY_STEPS).astype(int))
    starts = np.minimum(windows[:, 0] + lags[:, None], sums.symbols - lengths)
    energy = np.array([sums.coherent_energy(lagged, lengths) for lagged in starts])
    # The best lags form a plateau. Its middle is furthest from both changes.
    plateau = np.flatnonzero(energy >= energy.max() - 0.05 * (energy.max() - energy.min()))
    return starts[plateau[len(plateau) // 2]], lengths


def _remove_drift(slots: Complex, times: np.ndarray, is_reference: np.ndarray) -> Complex:
    """Turn all slots to the phase of the last one, by how the reference pattern has turned."""
    references = slots[..., is_reference]
    steps = np.sum(references[..., 1:] * references[..., :-1].conj(), axis=(0, 1))
    drift = np.append(0, np.cumsum(np.angle(steps)))
    turned: Complex = slots * np.exp(
        -1j * (np.interp(times, times[is_reference], drift) - drift[-1])
    )
    return turned
