"""Builds the blocks of a coded link: a header, perhaps a HARQ retransmission, and new codewords."""

from typing import NamedTuple

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Bits, Complex
from irs_link.feedback import Request
from irs_link.phy.coded.frame_map import FrameMap
from irs_link.phy.coded.header import OLDEST_REPEAT, Header, Repeat
from irs_link.phy.coded.mcs import Mcs
from irs_link.phy.ldpc import TransportCode
from irs_link.transfer.sender import PayloadSource


class _Sent(NamedTuple):
    code: TransportCode
    words: Bits
    last_sent: int
    """The newest frame that has carried any of them."""


class Coder:
    """For one stream, whose frames it is asked for in order."""

    def __init__(self, config: LinkConfig, payload: PayloadSource | None = None) -> None:
        self._config, self._payload = config, payload or PayloadSource(config)
        self._map, self._scheme = FrameMap(config), Mcs.uniform(config)
        self._sent: dict[int, _Sent] = {}

    def warm_up(self) -> None:
        """Compile or load the kernels, without touching the payload."""
        Coder(self._config).frame(0, None)

    def frame(self, number: int, feedback: Feedback | None) -> tuple[Bits, Complex]:
        """The new payload bits, and the (K, Q, Tp + Td) blocks before the precoder."""
        request, layout = None if feedback is None else feedback.request, self._map
        if request is not None and self._config.adapts:
            asked = Mcs(request.depths, request.backoffs, request.rate)
            streams = self._config.arrays.ue_antennas
            self._scheme = asked if asked.is_adaptive_choice(streams) else self._scheme
        scheme = self._scheme
        self._sent = {n: sent for n, sent in self._sent.items() if number - n <= OLDEST_REPEAT}
        header = Header(scheme, self._payload.kind, self._repeat_for(number, request))
        parts, width = layout.parts(header), scheme.vector_bits
        bits = np.zeros((layout.vectors, width), np.uint8)

        def place(sent: _Sent, part: slice, version: int) -> _Sent:
            matched = sent.code.rate_match(sent.words, part.stop - part.start, width, version)
            bits[part] = matched.reshape(-1, width)
            return sent._replace(last_sent=number)

        if header.repeat.age:
            earlier = number - header.repeat.age
            self._sent[earlier] = place(self._sent[earlier], parts.repeat, header.repeat.version)
        size = 0 if parts.code is None else parts.code.payload_bits // 8
        payload = np.unpackbits(np.frombuffer(self._payload.chunk(number, size), np.uint8))
        if parts.code is not None:
            fresh = _Sent(parts.code, parts.code.encode(payload), number)
            self._sent[number] = place(fresh, parts.fresh, 0)
        return payload, layout.frame_blocks(number, header, bits)

    def _repeat_for(self, number: int, request: Request | None) -> Repeat:
        """The oldest that is wanted, unless more of it is already on its way."""
        for wanted in () if request is None else request.repeats:
            sent = self._sent.get(wanted.frame)
            if request is not None and sent is not None and sent.last_sent <= request.heard:
                share = Repeat.share_for(wanted.vectors, self._map.available(self._scheme))
                return Repeat(number - wanted.frame, share, wanted.version)
        return Repeat()
