"""Decides whether to believe the number in a header."""

from typing import NamedTuple

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.digest import layout_digest
from irs_link.phy.layout import FrameLayout
from irs_link.phy.preamble import (
    CODED_SYMBOLS,
    HEADER_BITS,
    code_outputs,
    header_symbols,
    read_header,
)
from receiver.sync.header import decode_header, header_agrees

_CLOCK_ERROR = 1e-3


class _Place(NamedTuple):
    frame: int
    position: float


class FrameNumbers:
    """One garbled header in 65,536 passes its checksum, and would throw every count out.

    So a number must also fit an earlier one by the samples between them, or have come without one
    wrong bit. Until one has done either, any is taken on trial.

    Args:
        step: samples a symbol.
        beams, known: as for `decode_header`.
    """

    def __init__(self, config: LinkConfig, step: float, beams: Complex, known: int) -> None:
        self._layout, self._step, self._coding = FrameLayout(config), step, (beams, known)
        self._digest, self._outputs = layout_digest(config, on_air=True), code_outputs()
        self._half_frame = 0.5 * step * (self._layout.preamble + self._layout.body)
        self._believed: _Place | None = None
        self._on_trial: _Place | None = None

    def read(self, symbols: Complex, position: float) -> int | None:
        """From the uncovered (M, ·) symbols of the preamble at stream sample `position`."""
        bits = decode_header(symbols, *self._coding, self._outputs, CODED_SYMBOLS)
        if (frame := read_header(bits[:HEADER_BITS], self._digest)) is None:
            return None
        place = _Place(frame, position)
        if not (self._is_expected(place) or self._is_flawless(symbols, frame)):
            self._on_trial = place
            return frame if self._believed is None else None
        self._believed, self._on_trial = place, None
        return frame

    def _is_expected(self, place: _Place) -> bool:
        if self._believed is not None and self._fits(place, self._believed):
            return True
        # A search may come upon the same preamble twice, which confirms nothing.
        on_trial = self._on_trial
        return (
            on_trial is not None and place.frame != on_trial.frame and self._fits(place, on_trial)
        )

    def _fits(self, place: _Place, other: _Place) -> bool:
        symbols = self._layout.frame_start(place.frame) - self._layout.frame_start(other.frame)
        samples = place.position - other.position
        return abs(symbols * self._step - samples) < self._half_frame + _CLOCK_ERROR * abs(samples)

    def _is_flawless(self, symbols: Complex, frame: int) -> bool:
        sent = header_symbols(frame, self._digest).copy()
        return header_agrees(symbols, *self._coding, sent, False)

    def warm_up(self, symbols: Complex) -> None:
        decode_header(symbols, *self._coding, self._outputs, CODED_SYMBOLS)
        self._is_flawless(symbols, 0)
