"""Lays frames out in time and, for a shaped waveform, turns their symbols into pulses."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.constellation import constellation
from irs_link.phy.layout import FrameLayout, layout_digest
from irs_link.phy.preamble import beams, preamble_sequence, scrambler
from irs_link.phy.pulse import HALF_SPAN, root_raised_cosine
from irs_link.phy.training import training_design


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

    def lay_out(self, number: int, blocks: Complex | None) -> Complex:
        """A turn's (T, Q) symbols: the last frame's (K, Q, ·) `blocks`, then this frame's head.

        This needs no feedback, so it can be done while waiting for that.
        """
        layout, body = self._layout, 0 if blocks is None else self._layout.body
        symbols = np.zeros((body + layout.head(number), self._streams), complex)
        if blocks is not None:
            slots = symbols[:body].reshape(layout.blocks, layout.block_stride, -1)
            slots[:, : layout.block] = blocks.swapaxes(1, 2)
        training = symbols[body + layout.preamble :][: layout.training * layout.is_trained(number)]
        training[:] = self._pilots.T[: len(training)]
        if self._shaper is not None:
            for part in (symbols[:body], training):
                part *= self._scrambler[: len(part), None]
            sequence = preamble_sequence(number, self._streams, self._digest)
            symbols[body : body + layout.preamble] = (beams(self._streams) * sequence).T
        return symbols

    def finish(self, symbols: Complex, feedback: Feedback | None, last: bool = False) -> Complex:
        """(samples, Q) complex64 from a laid-out turn. The `last` turn has no head."""
        body, ready = self._layout.body, symbols.astype(np.complex64)
        if feedback is not None and feedback.precoder is not None:
            ready[:body] = symbols[:body].dot(feedback.precoder.T)
        if last:
            ready = np.pad(ready[:body], ((0, self._layout.pause), (0, 0)))
        return ready if self._shaper is None else self._shaper.process(ready.T)

    def turn(
        self,
        number: int,
        blocks: Complex | None,
        feedback: Feedback | None = None,
        last: bool = False,
    ) -> Complex:
        """Both steps, for `blocks` that are not yet precoded."""
        return self.finish(self.lay_out(number, blocks), None if blocks is None else feedback, last)
