"""Hybrid ARQ with incremental redundancy: each frame that has not decoded keeps its soft bits."""

from dataclasses import dataclass, field

import numpy as np

from irs_link.arrays import Real
from irs_link.feedback import Nack
from irs_link.phy.ldpc import SoftBuffer, TransportCode
from irs_link.workers import Workers
from receiver.link.information import needed_information
from receiver.results import Delivery

MOST_TRIES = 10
# A retransmission brings this much of what is missing, plus a share of the payload that doubles
# each time.
_MARGIN, _LEAST_SHARE = 1.2, 0.03
# A codeword with much less than it needs is not worth the decoder's time.
_HOPELESS = 0.8
# Few codewords take over 20, and sparing them a retransmission adds 0.5% of goodput.
_MOST_ITERATIONS = 40


@dataclass
class HarqProcess:
    """The soft bits of one frame's codewords, from all the frames that have carried them."""

    number: int
    kind: int
    code: TransportCode
    tries: int = 0
    information: float = 0.0
    failed_codewords: int = 0
    first_try: Real = field(default_factory=lambda: np.zeros((0, 0)))
    """Its LLRs, to count their errors by once it has decoded."""

    def __post_init__(self) -> None:
        self._buffer, self._received = SoftBuffer(self.code), 0
        self._spans: tuple[tuple[float, float], ...] = ()

    def add(
        self, llrs: Real, information: float, version: int, workers: Workers
    ) -> Delivery | None:
        """Combine (instants, bits an instant) LLRs in the code's order. Gives it once decoded."""
        code = self.code
        if not self.tries:
            self.first_try = llrs
        self._buffer.add(llrs.ravel(), llrs.shape[1], version)
        self._spans += ((code.start_of(version), self._share_of_buffer(llrs.size)),)
        self.tries, self._received = self.tries + 1, self._received + llrs.size
        self.information += information
        self.failed_codewords = self.failed_codewords or code.codewords
        if self.information < _HOPELESS * code.codewords * code.info_bits:
            return None
        result = self._buffer.decode(_MOST_ITERATIONS, workers=workers)
        self.failed_codewords = int(np.count_nonzero(~result.good)) or int(not result.is_whole)
        return Delivery(self.number, self.kind, result.payload, True) if result.is_whole else None

    def give_up(self) -> Delivery:
        result = self._buffer.decode()
        return Delivery(self.number, self.kind, result.payload, bool(result.is_whole))

    @property
    def shortfall(self) -> float:
        """The bits of information that it should still lack; negative if it should have decoded."""
        carried = self.code.codewords * self.code.info_bits
        rate = np.array(min(carried / max(self._received, 1), 0.95))
        return (
            float(carried * needed_information(rate, self.code.info_bits) / rate) - self.information
        )

    def nack(self, bits_a_vector: float, width: int) -> Nack:
        """For frames whose instants have `width` channel bits, and bring that much information."""
        least = _LEAST_SHARE * 2 ** (self.tries - 1) * self.code.payload_bits
        vectors = (_MARGIN * max(self.shortfall, 0) + least) / max(bits_a_vector, 0.02)
        span = self._share_of_buffer(vectors * width)
        version = min(range(4), key=lambda v: self._overlap(self.code.start_of(v), span))
        return Nack(self.number, round(vectors) + 1, version)

    def _share_of_buffer(self, bits: float) -> float:
        return bits / (self.code.codewords * self.code.buffer_bits)

    def _overlap(self, start: float, span: float) -> float:
        """With what has been received, round the circular buffer."""
        return sum(
            max(min(start + span, first + lap + length) - max(start, first + lap), 0)
            for first, length in self._spans
            for lap in (-1, 0, 1)
        )
