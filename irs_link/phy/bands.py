"""Subcarriers, and the sub-bands that each share a precoder. A single carrier is one of each."""

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.config import LinkConfig
from irs_link.phy.ofdm.grid import Grid


class Bands:
    def __init__(self, config: LinkConfig) -> None:
        self._grid = grid = Grid(config) if config.ofdm else None
        self.precoder_shape, self.subcarriers = config.precoder_shape, config.data_subcarriers
        self.count = 1 if grid is None else len(grid.band_centres)
        self.places = np.zeros(1, int) if grid is None else grid.used[grid.data] - grid.used[0]
        """(F,) of the subcarriers that carry blocks. The centre and the pilots leave gaps."""

    def by_subcarrier(self, precoder: Complex) -> Complex:
        """(F, Q, Q), from a precoder as the feedback has it."""
        grid = self._grid
        return precoder[None] if grid is None else grid.precoders(precoder)[grid.data]

    def modes(self, channels: Complex) -> tuple[Real, Complex]:
        """Each sub-band's power gains (bands, Q), strongest first, and eigenmodes (bands, Q, Q).

        `channels` is (F, M, Q), (bands, M, Q) or one flat (M, Q). Each mode is a column, with the
        phase that is nearest to the band before, so that the transmitter can interpolate.
        """
        grams = channels.conj().swapaxes(-1, -2) @ channels
        if self._grid is not None and grams.shape[:-2] == (self.subcarriers,):
            weights = self._grid.band_weights[self._grid.data].T
            grams = np.tensordot(weights / weights.sum(axis=1, keepdims=True), grams, 1)
        grams = grams.reshape(-1, *grams.shape[-2:])
        gains, modes = np.linalg.eigh(grams.repeat(self.count // len(grams), axis=0))
        gains, modes = gains[:, ::-1], modes[..., ::-1]
        if self.count > 1:
            steps = np.angle(np.vecdot(modes[:-1].mT, modes[1:].mT)).cumsum(axis=0)
            modes[1:] *= np.exp(-1j * steps)[:, None]
        return gains, np.ascontiguousarray(modes)
