"""Decodes a frame's new codewords, and those that it retransmits."""

from copy import copy

import numpy as np

from irs_link.arrays import Bits, Real
from irs_link.jit import kernel
from irs_link.phy.coded.frame_map import FrameMap
from irs_link.phy.coded.header import OLDEST_REPEAT, Header
from irs_link.phy.ldpc.crc import remainder
from irs_link.workers import Workers
from receiver.link.harq import MOST_TRIES, HarqProcess
from receiver.link.information import information_in
from receiver.results import CodedFrame, Delivery


class FrameDecoder:
    """Owns the HARQ processes. One thread at a time may use it."""

    def __init__(self, layout: FrameMap, workers: Workers, harq: bool = True) -> None:
        self._layout, self._workers = layout, workers
        self._most_tries = MOST_TRIES if harq else 1
        self.harq: dict[int, HarqProcess] = {}
        """Oldest first."""

    def decode(
        self, frame: int, header: Header | None, llrs: Real | None, encodes: bool
    ) -> tuple[CodedFrame, Bits | None]:
        """`llrs` are those of the frame's K·Td instants, in the order of time.

        If it `encodes` what has decoded, it counts the errors before decoding. It then also returns
        the channel bits as `FrameMap.frame_blocks` takes them, if all are known.
        """
        result, sent = CodedFrame(None if header is None else header.scheme), None
        if header is not None and llrs is not None:
            ordered = self._layout.in_code_order(frame, header.scheme, llrs)
            sent = self._decode_parts(frame, header, ordered, result, encodes)
        for number, process in list(self.harq.items()):
            if frame - number >= OLDEST_REPEAT or process.tries >= self._most_tries:
                result.deliveries.append(self.harq.pop(number).give_up())
        result.settled = next(iter(self.harq), frame + 1)
        return result, sent

    def count_lost(self, header: Header, result: CodedFrame) -> None:
        """The new codewords of a frame that never reached the decoder have all failed."""
        result.is_lost = True
        if (code := self._layout.parts(header).code) is not None:
            result.codewords = result.codeword_errors = code.codewords

    def open_processes(self) -> list[HarqProcess]:
        """Copies, whose NACKs later frames do not change."""
        return [copy(process) for process in self.harq.values()]

    def warm_up(self, header: Header) -> None:
        """Run every kernel once."""
        llrs = np.ones((self._layout.vectors, header.scheme.vector_bits), np.float32)
        llrs, code = self._layout.in_code_order(0, header.scheme, llrs), self._layout.header.code
        self._layout.frame_blocks(0, header, bits := np.zeros(llrs.shape, np.uint8))
        information_in(llrs)
        _count_errors(llrs[0], bits[0])
        remainder(bits[0], 0, code.block_crc)

    def _decode_parts(
        self, frame: int, header: Header, llrs: Real, result: CodedFrame, encodes: bool
    ) -> Bits | None:
        parts, sent = self._layout.parts(header), np.zeros(llrs.shape if encodes else 0, np.uint8)

        def take(process: HarqProcess | None, part: slice, version: int) -> bool:
            information = information_in(llrs[part])
            result.bits_a_vector += information / (len(llrs) - parts.repeat.start)
            if process is None:
                return False
            if (delivery := process.add(llrs[part], information, version, self._workers)) is None:
                return False
            del self.harq[process.number]
            if encodes:
                sent[part] = _encode_again(process, delivery, sent[part].shape, version, result)
            result.deliveries.append(delivery)
            return True

        is_known = encodes
        if header.repeat.age:
            result.repeats, earlier = 1, self.harq.get(frame - header.repeat.age)
            is_known &= take(earlier, parts.repeat, header.repeat.version)
        if parts.code is not None:
            self.harq[frame] = fresh = HarqProcess(frame, header.kind, parts.code)
            is_known &= take(fresh, parts.fresh, 0)
            result.codewords, result.codeword_errors = parts.code.codewords, fresh.failed_codewords
            result.unforeseen = (
                bool(fresh.failed_codewords) and fresh.shortfall < -0.07 * fresh.information
            )
        return sent if is_known else None


def _encode_again(
    process: HarqProcess,
    delivery: Delivery,
    shape: tuple[int, ...],
    version: int,
    result: CodedFrame,
) -> Bits:
    """The bits of its last try. Those of its first give `result` the errors before decoding."""
    code, first = process.code, process.first_try
    words = code.encode(delivery.bits)
    sent = code.rate_match(words, len(first), first.shape[1])
    arrived, wrong = _count_errors(first.ravel(), sent)
    result.channel_bits += arrived
    result.channel_errors += wrong
    if process.tries > 1:
        sent = code.rate_match(words, shape[0], shape[1], version)
    return sent.reshape(shape)


@kernel
def _count_errors(llrs: Real, sent: Bits) -> tuple[int, int]:
    """The bits that are not erased, and the wrong ones among them."""
    arrived = wrong = 0
    for n in range(len(llrs)):
        arrived += llrs[n] != 0
        wrong += (llrs[n] != 0) & ((llrs[n] < 0) != (sent[n] != 0))
    return arrived, wrong
