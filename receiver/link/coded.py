"""A link with the LDPC code and HARQ, at the one MCS that its configuration gives."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import chain

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Bits, Real
from irs_link.feedback import Request
from irs_link.phy.coded.frame_map import FrameMap
from irs_link.phy.coded.header import Header
from irs_link.phy.coded.mcs import Mcs
from irs_link.workers import Workers
from receiver.frame import Frame
from receiver.link.adaptation import LayerAdaptation, UniformAdaptation
from receiver.link.frame_decoder import FrameDecoder
from receiver.link.harq import HarqProcess
from receiver.link.header_reader import HeaderReader
from receiver.link.interface import LinkLayer, Outcome
from receiver.results import CodedFrame, Detection, Estimate
from receiver.steering.interface import ReceiverStages
from receiver.tracking.decoded_fit import Lesson
from receiver.tracking.pilot_smoother import PilotSmoother, measured_noise

_MOST_NACKS = 8
# Of the waveform's own distortion. The rest comes through W, and is learnt.
_WHITE_SHARE = 0.05
_FIRST_HARD_BER = 0.02
# Encoding a frame again feeds statistics and slow models, so after the first few only a share is.
# A slow surface is steered by what it shows, and gets all.
_FIRST_ENCODED, _ENCODED_ONE_IN = 4, 4


class CodedLink(LinkLayer):
    answers_early, decodes_aside = False, True

    def __init__(self, config: LinkConfig, events: Counter[str], workers: Workers) -> None:
        super().__init__(config)
        self._events, self._layout = events, FrameMap(config)
        self._decoder = FrameDecoder(self._layout, workers, config.receiver.harq)
        self._smoother = PilotSmoother(config)
        self._headers = HeaderReader(config, self._layout)
        self._uniform = UniformAdaptation(config, self._layout.vectors)
        self._adaptation: UniformAdaptation | LayerAdaptation = self._uniform
        self._heard, self._frames, self._since_encoded = -1, 0, 0
        self._open_processes: Sequence[HarqProcess] = ()
        self._hard_bers: dict[int, float] = {}
        """Of a tracker without LLRs, by the bits of an instant."""

    def read_header(self, frame: Frame, estimate: Estimate) -> None:
        """A header that is read also teaches how W moves, in time for this very frame."""
        number, blocks, headers = frame.body.frame, frame.body.blocks, self._headers
        if frame.noise_variance == math.inf:
            frame.noise_variance = measured_noise(estimate)
        known = frame.noise_variance, _WHITE_SHARE * frame.least_distortion
        frame.csi = csi = self._smoother.estimate(blocks, *known)
        guesses = chain([csi], self._smoother.other_motions(csi))
        frame.header = next(filter(None, (headers.read(number, blocks, x) for x in guesses)), None)
        if frame.header is None:
            self._events["unread_header"] += 1
        else:
            symbols = headers.known_symbols(number, frame.header)
            frame.csi = self._smoother.see_header(csi, blocks, symbols)

    def decode(self, frame: Frame, found: Detection) -> Outcome:
        header, detected_as = frame.header, found.mcs or Mcs.uniform(self._config)
        fits = header is not None and header.scheme[:2] == detected_as[:2]
        llrs = self._soft_bits(found, detected_as) if fits else None
        is_due = frame.may_switch or found.llrs is None or self._takes_its_turn()
        encodes = is_due or frame.measures_channel
        found.coded, sent = self._decoder.decode(frame.body.frame, header, llrs, encodes)
        if llrs is None:  # without a header, it is taken to have the MCS that was asked for
            self._decoder.count_lost(header or Header(frame.mcs or detected_as, 0), found.coded)
        if found.llrs is None and found.coded.channel_bits:
            self._learn_hard_ber(found.coded, detected_as)
        lesson = self._refit(frame, found, sent)
        self._since_encoded = 0 if is_due and sent is not None else self._since_encoded + 1
        return Outcome(found, self._decoder.open_processes(), lesson if is_due else None)

    def learn(self, frame: Frame, outcome: Outcome) -> None:
        self._heard, self._open_processes = frame.body.frame, outcome.open_processes
        coded = outcome.found.coded
        assert coded is not None
        assert frame.csi is not None
        self._events["abandoned_frame"] += coded.abandoned
        was_decoded = coded.codewords and not coded.is_lost
        if frame.csi.valid.all() and (frame.header is None or was_decoded):
            self._adaptation.see_outcome(coded)
        if outcome.lesson is not None:
            self._smoother.learn(outcome.lesson)

    def complete(
        self, stages: ReceiverStages, number: int, feedback: Feedback, estimate: Estimate | None
    ) -> Feedback:
        mcs, information = self._adaptation.mcs, self._adaptation.bits_a_vector
        processes = self._open_processes[:_MOST_NACKS]
        nacks = tuple(each.nack(information, mcs.vector_bits) for each in processes)
        return Feedback(feedback.phases, feedback.precoder, Request(*mcs, nacks, self._heard))

    def warm_up(self) -> Frame:
        frame, header = super().warm_up(), Header(self._adaptation.mcs, 0)
        assert frame.csi is not None
        self._smoother.see_header(
            frame.csi, frame.body.blocks, self._headers.known_symbols(0, header)
        )
        self._decoder.warm_up(header)
        return frame

    def _takes_its_turn(self) -> bool:
        self._frames += 1
        return self._frames <= _FIRST_ENCODED or self._since_encoded >= _ENCODED_ONE_IN - 1

    def _refit(self, frame: Frame, found: Detection, sent: Bits | None) -> Lesson | None:
        """With the frame's channel bits, if they are all known."""
        return None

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
