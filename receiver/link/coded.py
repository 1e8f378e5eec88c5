"""A link with the LDPC code and HARQ, at the one MCS that its configuration gives."""

import math
from collections import Counter
from itertools import chain

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Real
from irs_link.feedback import Request
from irs_link.phy.coded.header import Header
from irs_link.phy.coded.mcs import Mcs
from receiver.frame import Frame
from receiver.link.adaptation import LayerAdaptation, UniformAdaptation
from receiver.link.frame_decoder import FrameDecoder
from receiver.link.header_reader import HeaderReader
from receiver.link.interface import LinkLayer
from receiver.results import CodedFrame, Detection, Estimate
from receiver.steering.interface import ReceiverStages
from receiver.tracking.pilot_smoother import PilotSmoother, measured_noise

_MOST_NACKS = 8
# Of the waveform's own distortion. The rest comes through W, and is learnt.
_WHITE_SHARE = 0.05
_FIRST_HARD_BER = 0.02


class CodedLink(LinkLayer):
    answers_early = False  # the feedback carries the NACKs

    def __init__(self, config: LinkConfig, events: Counter[str]) -> None:
        super().__init__(config)
        self._events, self._decoder = events, FrameDecoder(config)
        self._smoother = PilotSmoother(config)
        self._headers = HeaderReader(config, self._decoder.layout)
        self._uniform = UniformAdaptation(config, self._decoder.layout.vectors)
        self._adaptation: UniformAdaptation | LayerAdaptation = self._uniform
        self._heard = -1
        self._hard_bers: dict[int, float] = {}
        """Of a tracker without LLRs, by the bits of an instant."""

    def read_header(self, frame: Frame, estimate: Estimate) -> None:
        """A header that is read also teaches how W moves, in time for this very frame."""
        number, blocks, headers = frame.body.frame, frame.body.blocks, self._headers
        if frame.noise_variance == math.inf:
            frame.noise_variance = measured_noise(estimate)
        self._smoother.least_distortion = _WHITE_SHARE * frame.least_distortion
        frame.csi = csi = self._smoother.estimate(blocks, frame.noise_variance)
        heard, guesses = headers.heard(blocks, csi), chain([csi], self._smoother.other_motions(csi))
        frame.header = next(filter(None, (headers.read(number, heard, x) for x in guesses)), None)
        if frame.header is None:
            self._events["unread_header"] += 1
        else:
            count = len(sent := self._decoder.layout.header.symbols(number, frame.header))
            places = headers.blocks[:count], headers.symbols[:count]
            frame.csi = self._smoother.see_header(csi, heard[:count], sent, *places)

    def decode(self, frame: Frame, found: Detection) -> Detection:
        header, self._heard = frame.header, frame.body.frame
        detected_as = found.mcs or Mcs.uniform(self._config)
        fits = header is not None and header.scheme[:2] == detected_as[:2]
        llrs = self._soft_bits(found, detected_as) if fits else None
        found.coded = coded = self._decoder.decode(self._heard, header, llrs)
        self._events["abandoned_frame"] += sum(not each.is_whole for each in coded.deliveries)
        if found.llrs is None and coded.channel_bits:
            self._learn_hard_ber(coded, detected_as)
        assert frame.csi is not None
        if frame.csi.valid.all() and (header is None or coded.codewords):
            self._adaptation.see_outcome(coded)
        return found

    def complete(
        self, stages: ReceiverStages, number: int, feedback: Feedback, estimate: Estimate | None
    ) -> Feedback:
        mcs, information = self._adaptation.mcs, self._adaptation.bits_a_vector
        processes = list(self._decoder.harq.values())[:_MOST_NACKS]
        nacks = tuple(each.nack(information, mcs.vector_bits) for each in processes)
        return Feedback(feedback.phases, feedback.precoder, Request(*mcs, nacks, self._heard))

    def warm_up(self) -> Frame:
        self._decoder.layout.header.channel_bits(Header(self._adaptation.mcs, 0))
        return super().warm_up()

    def _soft_bits(self, found: Detection, mcs: Mcs) -> Real:
        """Hard decisions get the LLR ln((1 − p)/p), for the BER p of the frames decoded so far."""
        llrs = found.llrs
        if llrs is None:
            ber = min(max(self._hard_bers.get(mcs.vector_bits, _FIRST_HARD_BER), 1e-4), 0.45)
            llrs = (math.log(1 / ber - 1) * (1 - 2.0 * found.bits)).astype(np.float32)
        valid = found.valid
        return llrs if valid.all() else np.where(valid[:, None], llrs, np.float32(0))

    def _learn_hard_ber(self, coded: CodedFrame, mcs: Mcs) -> None:
        ber = self._hard_bers.get(mcs.vector_bits, _FIRST_HARD_BER)
        self._hard_bers[mcs.vector_bits] = ber + 0.3 * (
            coded.channel_errors / coded.channel_bits - ber
        )
