"""Counts what is right and wrong in the detected bits, whichever payload they carry."""

import msgspec
import numpy as np

from irs_link import LinkConfig
from irs_link.phy.prbs import frame_bits
from irs_link.transfer.assembler import PacketReader
from receiver.detection.tally import count_deliveries, count_errors
from receiver.results import Detection

_LOOKS_RANDOM = 0.25


class FrameCheck(msgspec.Struct):
    blocks: int
    bits: int
    bit_errors: int
    """Against the test sequence; 0 in a frame of packets."""
    unchecked_bits: int = 0
    expected_errors: float = 0.0
    """Among the unchecked bits, by their LLRs; NaN without any."""
    packets: list[tuple[int, bytes]] | None = None
    """The good ones, in a frame that ends a run of packets."""


class BitChecker:
    """Checks against the test sequence, until a good CRC shows that packets are being sent."""

    def __init__(self, config: LinkConfig, expects_packets: bool) -> None:
        self._config, self._reader = config, PacketReader(config)
        self._always_packets = self._in_packets = expects_packets
        self.packets_a_run = self._reader.layout.slots
        frame_bits(config, 0)  # builds the PRBS table before the first frame

    def check(self, frame: int, found: Detection) -> FrameCheck:
        payload, blocks = found.payload, found.valid.tolist().count(True)
        if found.coded is not None:
            return FrameCheck(blocks, *count_deliveries(found.coded))
        assert payload is not None
        bits, errors = count_errors(payload, frame_bits(self._config, frame))
        if not self._always_packets and bits >= 32 and errors < _LOOKS_RANDOM * bits / 2:
            self._in_packets = False
        if not self._in_packets and errors < _LOOKS_RANDOM * bits:
            return FrameCheck(blocks, bits, errors)
        packets = self._reader.add(frame, payload.bits)
        self._in_packets |= bool(packets)
        if not self._in_packets:
            return FrameCheck(blocks, bits, errors)
        expected = np.nan
        if payload.llrs is not None:
            expected = np.sum(1 / (1 + np.exp(np.abs(payload.llrs[payload.valid]))))
        return FrameCheck(blocks, bits, 0, bits, float(expected), packets)
