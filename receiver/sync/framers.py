"""The framer for each waveform."""

from collections import Counter

from irs_link import LinkConfig
from irs_link.phy.waveform import ShapedPulses, waveform_of
from receiver.sync.interface import Framer
from receiver.sync.symbol_framer import SymbolFramer


def open_framer(
    config: LinkConfig,
    samples_per_symbol: float | None = None,
    events: Counter[str] | None = None,
    measures_noise: bool = False,
) -> Framer:
    if config.ofdm:
        from receiver.sync.ofdm.framer import OfdmFramer

        return OfdmFramer(config, samples_per_symbol, events)
    if isinstance(waveform_of(config), ShapedPulses):
        from receiver.sync.front_end import FrontEnd  # SciPy takes a while to import

        return FrontEnd(config, samples_per_symbol, events, measures_noise)
    return SymbolFramer(config)
