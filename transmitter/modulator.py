"""Lays frames out in time, and has the waveform turn their symbols into samples."""

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex
from irs_link.config.settings import STAGES, is_class_reference
from irs_link.phy.constellation import constellation
from irs_link.phy.layout import FrameLayout
from irs_link.phy.training import training_design


class Modulator:
    """Builds the samples of each turn, in order."""

    def __init__(self, config: LinkConfig) -> None:
        self._layout = FrameLayout(config)
        self.waveform = self._layout.waveform
        self._streams, self._modulation = config.arrays.ue_antennas, config.modulation
        self._adapts = config.adapts
        self._has_own_stage = any(is_class_reference(config.stage(kind)) for kind in STAGES)
        self._pilots = training_design(config).pilots.T

    @property
    def peak(self) -> float:
        """No sample can exceed this magnitude."""
        # A precoder of power Q can put all Q streams, in phase, on one antenna.
        largest = self._streams * float(np.abs(constellation(self._modulation)).max())
        if self._adapts:  # no alphabet's corner is beyond √3, and our own precoders are unitary
            largest = max(largest, 3**0.5 * self._streams ** (1 if self._has_own_stage else 0.5))
        return largest * self.waveform.peak_gain

    def lay_out(self, number: int, blocks: Complex | None) -> Complex:
        """A turn's (T, Q) symbols: the last frame's (K, Q, ·) `blocks`, then this frame's head.

        This needs no feedback, so it can be done while waiting for that.
        """
        layout, body = self._layout, 0 if blocks is None else self._layout.body
        symbols = np.zeros((body + layout.head(number), self._streams), complex)
        if blocks is not None:
            slots = symbols[:body].reshape(layout.blocks, layout.block_stride, -1)
            slots[:, : layout.block] = blocks.swapaxes(1, 2)
        start = body + layout.preamble
        training = symbols[start : start + layout.training * layout.is_trained(number)]
        training[:] = self._pilots[: len(training)]
        self.waveform.mark(number, symbols[:body], symbols[body:start], training)
        return symbols

    def finish(self, symbols: Complex, feedback: Feedback | None, last: bool = False) -> Complex:
        """(samples, Q) complex64 from a laid-out turn. The `last` turn has no head."""
        body, ready = self._layout.body, symbols.astype(np.complex64)
        if feedback is not None and feedback.precoder is not None:
            ready[:body] = symbols[:body].dot(feedback.precoder.T)
        if last:
            ready = ready[: body + self._layout.pause]
            ready[body:] = 0
        return self.waveform.shape(ready)

    def turn(
        self,
        number: int,
        blocks: Complex | None,
        feedback: Feedback | None = None,
        last: bool = False,
    ) -> Complex:
        """Both steps, for `blocks` that are not yet precoded."""
        return self.finish(self.lay_out(number, blocks), None if blocks is None else feedback, last)
