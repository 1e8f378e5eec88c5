"""Precoders by sub-band."""

import numpy as np

from irs_link.arrays import Complex
from irs_link.phy.ofdm.grid import Grid


def band_modes(grid: Grid, channels: Complex) -> tuple[Complex, Complex]:
    """Each band's gains (bands, Q), strongest first, and its modes (bands, Q, Q) as columns.

    `channels` is (F, M, Q), or already by band. Each mode has the phase that is nearest to the band
    before, so that the transmitter can interpolate.
    """
    grams = channels.conj().swapaxes(1, 2) @ channels
    if len(grams) != len(grid.band_centres):
        weights = grid.band_weights[grid.data].T
        grams = np.tensordot(weights / weights.sum(axis=1, keepdims=True), grams, 1)
    gains, modes = np.linalg.eigh(grams)
    gains, modes = gains[:, ::-1], modes[..., ::-1]
    steps = np.angle(np.sum(modes[:-1].conj() * modes[1:], axis=1)).cumsum(axis=0)
    modes[1:] *= np.exp(-1j * steps)[:, None]
    return gains, np.ascontiguousarray(modes)
