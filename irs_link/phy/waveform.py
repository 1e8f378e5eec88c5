"""How a frame's symbols become samples.

A waveform says how much room it needs around training and blocks, fills that room, and filters the
result. Its counterpart in the receiver is a `Framer`.
"""

from functools import cached_property
from typing import TYPE_CHECKING

from irs_link.arrays import Complex
from irs_link.config import LinkConfig
from irs_link.phy.digest import layout_digest
from irs_link.phy.ofdm.preamble import Preamble
from irs_link.phy.preamble import beams, preamble_sequence, preamble_symbols, scrambler
from irs_link.phy.pulse import HALF_SPAN, ROLLOFF

if TYPE_CHECKING:
    from irs_link.phy.pulse_shaper import PulseShaper

# Room for the pulses' tails, so that a frame's head can be answered before its blocks are sent.
_PAUSE_SYMBOLS = 24
# Keeps a change of channel between blocks from leaking into their pulses.
_GUARD_SYMBOLS = 2


class Waveform:
    """Plain symbols, as in the paper: one sample each, and the count says where frames lie."""

    samples_per_symbol = 1
    preamble = pause = guard = 0
    """Symbols before the training, after it, and after each block."""
    delay = 0.0
    """Symbols from a symbol's place in the layout to the start of its pulse's main lobe."""
    peak_gain = 1.0
    """The most by which a sample can exceed the largest symbol."""
    bandwidth = least_samples_per_symbol = 1.0
    """Its width, and the lowest sample rate at which it can be received, over the symbol rate."""
    has_subcarriers = False
    has_carrier = False
    """Whether it can cross radios, whose phase and timing the receiver has to find."""

    def mark(self, frame: int, blocks: Complex, preamble: Complex, training: Complex) -> None:
        """Add what the receiver synchronises on to these (·, Q) parts of a turn, in place."""

    def shape(self, symbols: Complex) -> Complex:
        """The next (T·samples_per_symbol, Q) complex64 samples, from (T, Q) complex64 symbols."""
        return symbols

    def reset(self) -> None:
        """Start from silence again."""


class ShapedPulses(Waveform):
    """Root-raised-cosine pulses, scrambled, with a preamble before each frame."""

    guard, delay, has_carrier = _GUARD_SYMBOLS, HALF_SPAN - 0.5, True
    bandwidth, least_samples_per_symbol = 1 + ROLLOFF, 1.4

    def __init__(self, config: LinkConfig) -> None:
        self._config, self._streams = config, config.arrays.ue_antennas
        self.samples_per_symbol = config.waveform.samples_per_symbol
        self.preamble = preamble_symbols(self._streams)
        # Clock error over a long training uses up some of the pause.
        self.pause = _PAUSE_SYMBOLS + config.training_symbols // 5000

    @property
    def peak_gain(self) -> float:  # type: ignore[override]
        return self._shaper.gain

    @cached_property
    def digest(self) -> str:
        """What seeds the checksum of each preamble."""
        return layout_digest(self._config, on_air=True)

    @cached_property
    def signs(self) -> Complex:
        """The scrambler, which starts afresh for each training and for each frame's blocks."""
        config = self._config
        body = config.frame.blocks * (config.block_symbols + self.guard)
        return scrambler(max(config.training_symbols, body))

    def mark(self, frame: int, blocks: Complex, preamble: Complex, training: Complex) -> None:
        for part in (blocks, training):
            part *= self.signs[: len(part), None]
        sequence = preamble_sequence(frame, self._streams, self.digest)
        preamble[:] = (beams(self._streams) * sequence).T

    def shape(self, symbols: Complex) -> Complex:
        return self._shaper.process(symbols)

    def reset(self) -> None:
        vars(self).pop("_shaper", None)

    @cached_property
    def _shaper(self) -> "PulseShaper":
        from irs_link.phy.pulse_shaper import PulseShaper  # Numba takes a while to import

        return PulseShaper(self._streams, self.samples_per_symbol)


class Ofdm(Waveform):
    """Its room in the frame. `transmitter.ofdm_modulator` fills that, since it precodes by band."""

    has_carrier = has_subcarriers = True

    def __init__(self, config: LinkConfig) -> None:
        self.samples_per_symbol = config.waveform.samples_per_symbol
        self.preamble = Preamble(config).length
        # For the channel's delay, and for the clock's error over a long training.
        training = config.training_symbols * config.symbol_length
        self.pause = _PAUSE_SYMBOLS + 2 * Preamble(config).symbol.prefix + training // 5000


def waveform_of(config: LinkConfig) -> Waveform:
    """A new one, whose filter starts from silence."""
    if config.ofdm:
        return Ofdm(config)
    return ShapedPulses(config) if config.shaped else Waveform()
