"""All sections of the configuration, and the sizes that follow from them."""

from typing import Literal

from irs_link.config import settings
from irs_link.config.settings import ALGORITHMS, BITS_PER_SYMBOL


class LinkKeys(settings.Section):
    """Each key is in its range. `LinkConfig` adds the rules between keys."""

    format_version: Literal[1] = 1
    arrays: settings.ArraySettings = settings.ArraySettings()
    irs: settings.IrsSettings = settings.IrsSettings()
    frame: settings.FrameSettings = settings.FrameSettings()
    receiver: settings.ReceiverSettings = settings.ReceiverSettings()
    channel: settings.ChannelSettings = settings.ChannelSettings()
    room: settings.RoomSettings = settings.RoomSettings()
    waveform: settings.WaveformSettings = settings.WaveformSettings()
    radio: settings.RadioSettings = settings.RadioSettings()
    gnuradio: settings.GnuRadioSettings = settings.GnuRadioSettings()
    network: settings.NetworkSettings = settings.NetworkSettings()

    def stage(self, kind: str) -> str:
        """The receiver's estimator, beamformer or tracker: its key, or else the algorithm's."""
        usual = ALGORITHMS[self.receiver.algorithm][kind]
        return getattr(self.receiver, kind) or (
            "max-rate" if usual == "aged" and self.adapts else usual
        )

    @property
    def elements(self) -> int:
        """N."""
        return self.irs.rows * self.irs.cols

    @property
    def channel_shape(self) -> tuple[int, int, int]:
        """(M, Q, N), of the cascaded channel."""
        return self.arrays.bs_antennas, self.arrays.ue_antennas, self.elements

    @property
    def groups(self) -> int:
        """Groups of elements that switch together; N by default."""
        return self.elements // (self.irs.group_rows * self.irs.group_cols)

    @property
    def shaped(self) -> bool:
        """Whether the waveform has a carrier and preambles: shaped pulses, or OFDM."""
        return self.waveform.samples_per_symbol > 1 or self.ofdm

    @property
    def ofdm(self) -> bool:
        return self.waveform.subcarriers is not None

    @property
    def cyclic_prefix(self) -> int:
        prefix = self.waveform.cyclic_prefix
        return (self.waveform.subcarriers or 0) * 3 // 32 if prefix is None else prefix

    @property
    def symbol_length(self) -> int:
        """How long a symbol of the training or of a block lasts, in periods of the symbol rate."""
        return (self.waveform.subcarriers or 1) + self.cyclic_prefix * self.ofdm

    @property
    def pilot_subcarriers(self) -> int:
        """Those that carry no blocks, but show the common phase."""
        size = self.waveform.subcarriers or 0
        return 16 if size > 512 else 8 if size > 128 else 4 * self.ofdm

    @property
    def data_subcarriers(self) -> int:
        """F: those that carry blocks; 1 for a single carrier."""
        size = self.waveform.subcarriers
        return 1 if size is None else 2 * (size * 121 // 256) - self.pilot_subcarriers

    @property
    def band_shape(self) -> tuple[int, ...]:
        """The leading axes of whatever is given by subcarrier: (F,) with OFDM, and else none."""
        return (self.data_subcarriers,) * self.ofdm

    @property
    def blocks(self) -> int:
        """In a frame: K on each of the F subcarriers."""
        return self.frame.blocks * self.data_subcarriers

    @property
    def precoder_shape(self) -> tuple[int, ...]:
        """(Q, Q); with OFDM, one for each sub-band. A longer prefix allows a rougher channel."""
        square = (self.arrays.ue_antennas,) * 2
        bands = min(max(2 * self.cyclic_prefix // 3, 4), 64, self.data_subcarriers)
        return (bands, *square) if self.ofdm else square

    @property
    def probes(self) -> bool:
        """Whether the surface is slow, and so is steered from the blocks, with no training."""
        return self.irs.switch_seconds is not None

    @property
    def adapts(self) -> bool:
        return self.frame.modulation == "adaptive"

    @property
    def coded(self) -> bool:
        return self.adapts or self.frame.code == "ldpc"

    @property
    def modulation(self) -> str:
        """What the trackers of one modulation detect. An adaptive link keeps to QPSK for them."""
        return "qpsk" if self.adapts else self.frame.modulation

    @property
    def trains_offset(self) -> bool:
        """Whether training must learn a part of the channel that no pattern changes."""
        return self.frame.direct_path or self.irs.state_phases_deg is not None

    @property
    def settle_symbols(self) -> int:
        usual = 4 * (self.shaped and not self.ofdm)
        return usual if self.irs.settle_symbols is None else self.irs.settle_symbols

    @property
    def hold_symbols(self) -> int:
        return self.irs.hold_symbols or self.arrays.ue_antennas + self.settle_symbols

    @property
    def training_patterns(self) -> int:
        """P: enough to tell all groups and the offset apart, or as many as fit in a given T0."""
        if self.frame.training_symbols is None:
            return self.groups + self.trains_offset
        slots, every = self.frame.training_symbols // self.hold_symbols, self.irs.reference_every
        return slots if every is None else max(slots - 1, 0) * every // (every + 1)

    @property
    def training_symbols(self) -> int:
        """T0, with its default filled in."""
        if self.probes:
            return 0
        if self.frame.training_symbols is not None:
            return self.frame.training_symbols
        patterns, every = self.training_patterns, self.irs.reference_every
        references = 0 if every is None else -(-patterns // every) + 1
        return (patterns + references) * self.hold_symbols

    @property
    def block_symbols(self) -> int:
        """Tp + Td."""
        return self.frame.pilot_symbols + self.frame.data_symbols

    @property
    def frame_symbols(self) -> int:
        """T0 + K·(Tp + Td). `layout.FrameLayout` adds what a shaped waveform needs."""
        return self.training_symbols + self.frame.blocks * self.block_symbols

    @property
    def bits_per_block(self) -> int:
        """The channel bits in a block: Q·Td·(bits per symbol)."""
        symbols = self.arrays.ue_antennas * self.frame.data_symbols
        return symbols * BITS_PER_SYMBOL[self.modulation]

    @property
    def payload_blocks(self) -> int:
        """Blocks of a frame that carry different data: all, or 1 with `frame.repeat_data`."""
        return 1 if self.frame.repeat_data else self.blocks
