"""Lays frames out in time and, for a shaped waveform, turns their symbols into pulses."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.constellation import constellation
from irs_link.layout import FrameLayout, layout_digest
from irs_link.preamble import beams, preamble_sequence, scrambler
from irs_link.pulse import HALF_SPAN, root_raised_cosine
from irs_link.training import training_design


class PulseShaper:
    """A streaming polyphase root-raised-cosine filter.

    Unit-power symbols give unit-power samples.
    """

    def __init__(self, streams: int, samples_per_symbol: int) -> None:
        lags = np.arange(2 * HALF_SPAN, -1, -1)[:, None] - HALF_SPAN
        pulse = root_raised_cosine(lags + np.arange(samples_per_symbol) / samples_per_symbol)
        self.gain = float(np.abs(pulse).sum(axis=0).max())
        """The most by which a sample can exceed the largest symbol."""
        self._taps = pulse.astype(np.complex64)
        self._history = np.zeros((streams, 2 * HALF_SPAN), np.complex64)

    def process(self, symbols: Complex) -> Complex:
        """(T·samples_per_symbol, Q) samples from (Q, T) symbols, `HALF_SPAN` symbols late."""
        padded = np.concatenate([self._history, symbols], axis=1, dtype=np.complex64)
        self._history = padded[:, symbols.shape[1] :]
        windows = np.ascontiguousarray(sliding_window_view(padded, len(self._taps), axis=1))
        return (windows @ self._taps).reshape(len(symbols), -1).T


class Modulator:
    """Builds the samples of each turn, in order."""

    def __init__(self, config: LinkConfig) -> None:
        self._layout = layout = FrameLayout(config)
        self._streams = streams = config.arrays.ue_antennas
        self._pilots = training_design(config).pilots
        self._shaper = None
        # A precoder of power Q can put all Q streams, in phase, on one antenna.
        self.peak = streams * float(np.abs(constellation(config.frame.modulation)).max())
        """No sample can exceed this magnitude."""
        if config.shaped:
            self._shaper = PulseShaper(streams, config.waveform.samples_per_symbol)
            self._digest = layout_digest(config, on_air=True)
            self._scrambler = scrambler(max(layout.training, layout.body))
            self.peak *= self._shaper.gain

    def turn(self, number: int, blocks: Complex | None, last: bool = False) -> Complex:
        """(samples, Q) complex64: the last frame's (K, Q, T) `blocks`, then this one's head."""
        layout = self._layout
        length = layout.turn_end(number, last) - layout.turn_start(number)
        symbols = np.zeros((length, self._streams), np.complex64)
        body = 0 if blocks is None else layout.body
        if blocks is not None:
            slots = symbols[:body].reshape(layout.blocks, layout.block_stride, -1)
            slots[:, : layout.block] = blocks.swapaxes(1, 2)
        training = symbols[body + layout.preamble :][: layout.training]
        if not last and layout.is_trained(number):
            training[:] = self._pilots.T
        if self._shaper is None:
            return symbols
        for part in (symbols[:body], training):
            part *= self._scrambler[: len(part), None]
        if not last:
            sequence = preamble_sequence(number, self._streams, self._digest)
            symbols[body : body + layout.preamble] = (beams(self._streams) * sequence).T
        return self._shaper.process(symbols.T)
