"""Reads a coded frame's header, and decodes its codewords together with those it repeats."""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Bits, Complex, Real
from irs_link.phy.coded.frame_map import FrameMap, scrambler
from irs_link.phy.coded.header import OLDEST_REPEAT, Header
from irs_link.phy.coded.scheme import by_reliability
from irs_link.phy.ldpc import SoftBuffer
from irs_link.phy.pilots import pilot_matrix
from receiver.decoding.information import information_in
from receiver.decoding.repeats import MOST_TRIES, OpenFrame
from receiver.results import CodedFrame, Delivery


class FrameDecoder:
    def __init__(self, config: LinkConfig) -> None:
        self.layout = FrameMap(config)
        self._pilots = pilot_matrix(config.arrays.ue_antennas, config.frame.pilot_symbols)
        self.open_frames: dict[int, OpenFrame] = {}
        """Oldest first."""
        self._length = 0
        self._decoded: tuple[Header, Bits] | None = None

    def read_header(self, frame: int, llrs: Real) -> Header | None:
        """From the LLRs of the longest header. The length that served last is tried first."""
        form = self.layout.header
        llrs = llrs * (1 - 2 * scrambler(frame, len(llrs)).astype(np.float32))
        for length in sorted(form.lengths, key=lambda length: abs(length - self._length)):
            buffer = SoftBuffer(form.code)
            buffer.add(llrs[: length * form.depth], form.depth)
            if (result := buffer.decode()).is_whole and (header := form.read(result.payload)):
                # Whatever length has decoded, the one that was sent follows from the scheme.
                self._length = form.length_for(header.scheme)
                return header
        return None

    def decode(self, frame: int, header: Header | None, llrs: Real | None) -> CodedFrame:
        """`llrs` are those of the frame's K·Td instants, in the order of time."""
        result, self._decoded = CodedFrame(None if header is None else header.scheme), None
        if header is not None and llrs is not None:
            self._decode_parts(frame, header, llrs.reshape(self.layout.vectors, -1), result)
        for number, pending in list(self.open_frames.items()):
            if frame - number >= OLDEST_REPEAT or pending.tries >= MOST_TRIES:
                result.deliveries.append(self.open_frames.pop(number).give_up())
        result.settled = next(iter(self.open_frames), frame + 1)
        return result

    def sent_blocks(self, frame: int) -> Complex | None:
        """(K, Q, Tp + Td) of the last frame, if all that it carried has decoded."""
        if self._decoded is None:
            return None
        header, ordered = self._decoded
        bits = np.empty_like(ordered)
        bits[:, by_reliability(header.scheme.depths)] = ordered
        return self.layout.frame_blocks(frame, header, bits, self._pilots)

    def _decode_parts(self, frame: int, header: Header, llrs: Real, result: CodedFrame) -> None:
        parts, depths = self.layout.parts(header), header.scheme.depths
        llrs = llrs.take(self.layout.instants, axis=0)
        flips = scrambler(frame, llrs.size).reshape(llrs.shape)
        llrs = np.where(flips, -llrs, llrs).take(by_reliability(depths), axis=1)
        result.bits_a_vector = information_in(llrs[parts.repeat.start :]) / (
            len(llrs) - parts.repeat.start
        )
        sent, is_known = np.zeros(llrs.shape, np.uint8), True

        def take(pending: OpenFrame | None, part: slice, version: int) -> bool:
            delivery = None if pending is None else pending.add(llrs[part], version)
            if pending is not None and delivery is not None:
                del self.open_frames[pending.number]
                words = self._count_errors(pending, delivery, result)
                count, width = sent[part].shape
                sent[part] = pending.code.rate_match(words, count, width, version).reshape(
                    count, width
                )
            return delivery is not None

        if header.repeat.age:
            result.repeats = 1
            is_known = take(
                self.open_frames.get(frame - header.repeat.age), parts.repeat, header.repeat.version
            )
        if parts.code is not None:
            self.open_frames[frame] = fresh = OpenFrame(frame, header.kind, parts.code)
            is_known &= take(fresh, parts.fresh, 0)
            result.codewords, result.codeword_errors = parts.code.codewords, fresh.failed_codewords
            result.unforeseen = (
                bool(fresh.failed_codewords) and fresh.shortfall < -0.07 * fresh.information
            )
        self._decoded = (header, sent) if is_known else None

    def _count_errors(self, pending: OpenFrame, delivery: Delivery, result: CodedFrame) -> Bits:
        """Of its first try, before decoding. Returns its codewords."""
        words, first = pending.code.encode(delivery.bits), pending.first_try
        sent = pending.code.rate_match(
            words, len(first) // pending.first_width, pending.first_width
        )
        arrived = first != 0
        result.channel_bits += int(np.count_nonzero(arrived))
        result.channel_errors += int(np.count_nonzero(((first < 0) != sent) & arrived))
        result.deliveries.append(delivery)
        return words
