"""Decodes a frame's new codewords, and those that it retransmits."""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Bits, Complex, Real
from irs_link.phy.coded.frame_map import FrameMap
from irs_link.phy.coded.header import OLDEST_REPEAT, Header
from irs_link.phy.coded.mcs import by_reliability
from irs_link.phy.pilots import pilot_matrix
from irs_link.phy.prbs import frame_scrambler
from receiver.link.harq import MOST_TRIES, HarqProcess
from receiver.link.information import information_in
from receiver.results import CodedFrame, Delivery


class FrameDecoder:
    def __init__(self, config: LinkConfig) -> None:
        self.layout = FrameMap(config)
        self._pilots = pilot_matrix(config.arrays.ue_antennas, config.frame.pilot_symbols)
        self.harq: dict[int, HarqProcess] = {}
        """Oldest first."""
        self._decoded: tuple[Header, Bits] | None = None

    def decode(self, frame: int, header: Header | None, llrs: Real | None) -> CodedFrame:
        """`llrs` are those of the frame's K·Td instants, in the order of time."""
        result, self._decoded = CodedFrame(None if header is None else header.scheme), None
        if header is not None and llrs is not None:
            self._decode_parts(frame, header, llrs.reshape(self.layout.vectors, -1), result)
        for number, process in list(self.harq.items()):
            if frame - number >= OLDEST_REPEAT or process.tries >= MOST_TRIES:
                result.deliveries.append(self.harq.pop(number).give_up())
        result.settled = next(iter(self.harq), frame + 1)
        return result

    def sent_blocks(self, frame: int) -> Complex | None:
        """(K, Q, Tp + Td) of the last frame, if all that it carried has decoded."""
        if self._decoded is None:
            return None
        header, ordered = self._decoded
        bits = np.empty_like(ordered)
        bits[:, by_reliability(header.scheme.bits_per_layer)] = ordered
        return self.layout.frame_blocks(frame, header, bits, self._pilots)

    def _decode_parts(self, frame: int, header: Header, llrs: Real, result: CodedFrame) -> None:
        parts, bits_per_layer = self.layout.parts(header), header.scheme.bits_per_layer
        llrs = llrs.take(self.layout.instants, axis=0)
        flips = frame_scrambler(frame, llrs.size).reshape(llrs.shape)
        llrs = np.where(flips, -llrs, llrs).take(by_reliability(bits_per_layer), axis=1)
        result.bits_a_vector = information_in(llrs[parts.repeat.start :]) / (
            len(llrs) - parts.repeat.start
        )
        sent, is_known = np.zeros(llrs.shape, np.uint8), True

        def take(process: HarqProcess | None, part: slice, version: int) -> bool:
            delivery = None if process is None else process.add(llrs[part], version)
            if process is not None and delivery is not None:
                del self.harq[process.number]
                words = self._count_errors(process, delivery, result)
                count, width = sent[part].shape
                sent[part] = process.code.rate_match(words, count, width, version).reshape(
                    count, width
                )
            return delivery is not None

        if header.repeat.age:
            result.repeats = 1
            is_known = take(
                self.harq.get(frame - header.repeat.age), parts.repeat, header.repeat.version
            )
        if parts.code is not None:
            self.harq[frame] = fresh = HarqProcess(frame, header.kind, parts.code)
            is_known &= take(fresh, parts.fresh, 0)
            result.codewords, result.codeword_errors = parts.code.codewords, fresh.failed_codewords
            result.unforeseen = (
                bool(fresh.failed_codewords) and fresh.shortfall < -0.07 * fresh.information
            )
        self._decoded = (header, sent) if is_known else None

    def _count_errors(self, process: HarqProcess, delivery: Delivery, result: CodedFrame) -> Bits:
        """Of its first try, before decoding. Returns its codewords."""
        words, first = process.code.encode(delivery.bits), process.first_try
        sent = process.code.rate_match(
            words, len(first) // process.first_width, process.first_width
        )
        arrived = first != 0
        result.channel_bits += int(np.count_nonzero(arrived))
        result.channel_errors += int(np.count_nonzero(((first < 0) != sent) & arrived))
        result.deliveries.append(delivery)
        return words
