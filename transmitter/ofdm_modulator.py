"""The modulator of an OFDM link."""

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.digest import layout_digest
from irs_link.phy.ofdm.grid import Grid
from irs_link.phy.ofdm.preamble import Preamble
from transmitter.modulator import Modulator

# Over the RMS of an antenna that has all the power. Clipping there distorts by −67 dB.
_CREST = 3.6


class OfdmModulator(Modulator):
    """Blocks come in the order of time, and at each time from the lowest subcarrier up."""

    def __init__(self, config: LinkConfig) -> None:
        super().__init__(config)
        self._grid, self._preamble = Grid(config), Preamble(config)
        self._digest, self._number = layout_digest(config, on_air=True), 0
        self._step = config.waveform.samples_per_symbol
        pilots = self._pilots[:, None] * self._grid.signs[: len(self._pilots), :, None]
        self._training = self._clipped(self._grid.symbol.synthesise(pilots, self._step))

    @property
    def peak(self) -> float:
        return float(_CREST * self._streams**0.5)

    def lay_out(self, number: int, blocks: Complex | None) -> Complex:
        """The (T, used, Q) values of the last frame's blocks. `finish` adds the head."""
        grid, streams, self._number = self._grid, self._streams, number
        if blocks is None:
            return np.zeros((0, len(grid.used), streams), np.complex64)
        slots = blocks.reshape(self._layout.blocks, len(grid.data), streams, -1)
        values = np.empty((len(slots), slots.shape[-1], len(grid.used), streams), np.complex64)
        values[:, :, grid.data] = slots.transpose(0, 3, 1, 2)
        # A turn from stream to stream keeps a channel from cancelling them all.
        values[:, :, grid.pilots] = 1j ** np.outer(np.arange(len(grid.pilots)), np.arange(streams))
        in_time = values.reshape(-1, *values.shape[2:])
        in_time *= grid.signs[: len(in_time), :, None]
        return in_time

    def finish(self, symbols: Complex, feedback: Feedback | None, last: bool = False) -> Complex:
        layout, step = self._layout, self._step
        if feedback is not None and feedback.precoder is not None:
            precoders = self._grid.precoders(feedback.precoder).astype(np.complex64)
            symbols = (symbols.swapaxes(0, 1) @ precoders.swapaxes(1, 2)).swapaxes(0, 1)
        body = self._clipped(self._grid.symbol.synthesise(symbols, step))
        head = np.zeros(
            ((layout.pause if last else layout.head(self._number)) * step, self._streams),
            np.complex64,
        )
        if not last:
            preamble = self._preamble.symbol.synthesise(
                self._preamble.values(self._number, self._digest), step
            )
            head[: len(preamble)] = self._clipped(preamble)
            if layout.is_trained(self._number):
                head[len(preamble) :][: len(self._training)] = self._training
        return np.concatenate([body, head])

    def _clipped(self, samples: Complex) -> Complex:
        sizes = np.abs(samples)
        over = sizes > self.peak
        samples[over] *= self.peak / sizes[over] * (1 - 1e-6)
        return samples


def modulator_for(config: LinkConfig) -> Modulator:
    return (OfdmModulator if config.ofdm else Modulator)(config)
