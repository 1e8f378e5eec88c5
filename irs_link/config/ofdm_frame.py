"""The frame that suits an OFDM link, for the keys that its user leaves out."""

import math

from irs_link.config.keys import LinkKeys
from irs_link.config.settings import USUAL_SYMBOL_RATE

FRAME_KEYS = (
    "frame.blocks",
    "frame.pilot_symbols",
    "frame.data_symbols",
    "frame.training_interval",
)
# A walking user turns W by 3° in this time.
_BLOCK_SECONDS = 1e-3
_FRAME_SYMBOLS, _FRAME_SAMPLES = 256, 1 << 19
_TRAINING_SHARE, _LONGEST_UNTRAINED_SECONDS = 0.05, 0.1
# A beam lasts this long for a walking user, and each training costs the receiver much time.
_SHORTEST_UNTRAINED_SECONDS = 0.02


def suitable_frame(config: LinkKeys) -> dict[str, int]:
    """The `FRAME_KEYS`, in OFDM symbols."""
    streams, length = config.arrays.ue_antennas, config.symbol_length
    seconds = length / (config.waveform.symbol_rate or USUAL_SYMBOL_RATE)
    # The trackers of one modulation learn the noise from spare pilots.
    pilots = max(streams, 2) if config.adapts else 2 * streams
    block = min(max(round(_BLOCK_SECONDS / seconds), 7 * pilots), max(64, 16 * pilots))
    symbols: float = _FRAME_SYMBOLS
    if (switch := config.irs.switch_seconds) is not None:
        block = max(min(block, int(switch / seconds / 12)), 3 * pilots)
        symbols = switch / seconds + 3 * block
    blocks = max(round(min(symbols, _FRAME_SAMPLES / length) / block), 2)
    rarest = max(int(_LONGEST_UNTRAINED_SECONDS / (blocks * block * seconds)), 1)
    interval = math.ceil(config.training_symbols / (_TRAINING_SHARE * blocks * block))
    interval = max(interval, round(_SHORTEST_UNTRAINED_SECONDS / (blocks * block * seconds)))
    # Without a training the interval means nothing, but it has always seeded the preamble.
    values = min(blocks, 10_000), pilots, block - pilots, min(max(interval, 1), rarest)
    return dict(zip(FRAME_KEYS, values, strict=True))
