"""Decoding beside the rest of the work, and on a share of the frames."""

import threading
from collections import deque
from functools import cache

import numpy as np
import pytest

from irs_lab.simulation import Link
from irs_link import LinkConfig
from receiver import Receiver
from receiver.link.frame_decoder import FrameDecoder
from receiver.stream import Answer, StreamReceiver

BURSTS = {"channel.burst_db": 30, "channel.burst_share": 0.05}
LINKS = {
    "room": ("room", BURSTS),
    "lab": ("lab", {}),
    "wideband": ("wideband", {"waveform.subcarriers": 64, "frame.training_interval": 3}),
    "fixed code": (None, {"frame.code": "ldpc", "frame.code_rate": 0.9, "channel.snr_db": -5}),
}


@cache
def heard(name):
    config = LinkConfig.load(None, LINKS[name][1], preset=LINKS[name][0])
    link, turns = Link(config, 1), []
    for _ in range(14):
        turns.append(link.propagate(link.transmit()))
        link.receive(turns[-1])
    return config, turns


def results(name, threads=1, measures_channel=False):
    config, turns = heard(name)
    stream = StreamReceiver(config, threads=threads)
    stream.receiver.measures_channel = measures_channel
    found = [each for samples in turns for each in stream.push(samples)] + [*stream.flush()]
    answers = [each for each in found if isinstance(each, Answer)]
    asked = [(a.frame, a.feedback.phases.tobytes(), a.feedback.request) for a in answers]
    return asked, [each.found for each in found if not isinstance(each, Answer)]


def content(found):
    delivered = [(each.frame, each.bits.tobytes()) for each in found.coded.deliveries]
    return found.llrs.tobytes(), found.channel.tobytes(), delivered, found.coded.channel_errors


@pytest.mark.parametrize("threads", [2, 5])
@pytest.mark.parametrize("name", LINKS)
def test_results_are_the_same_for_any_number_of_threads(name, threads):
    (asked, frames), (asked_alone, frames_alone) = results(name, threads), results(name)
    assert len(frames) >= 10
    assert asked == asked_alone
    assert list(map(content, frames)) == list(map(content, frames_alone))


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("name", ["room", "lab", "fixed code"])
def test_feedback_leaves_before_the_frame_is_decoded(monkeypatch, name, threads):
    def decode_once_answered(*arguments):
        assert answered.acquire(timeout=20)
        return decode(*arguments)

    (config, turns), answered, decode = heard(name), threading.Semaphore(0), FrameDecoder.decode
    stream, frames = StreamReceiver(config, threads=threads), 0
    list(stream.push(turns[0]))
    monkeypatch.setattr(FrameDecoder, "decode", decode_once_answered)
    for samples in turns[1:6]:
        for result in stream.push(samples):
            if isinstance(result, Answer):
                answered.release()
            else:
                frames += 1
        frames += len(list(stream.collect()))
    assert frames == 5


def test_only_a_share_of_the_frames_is_encoded_again_unless_their_channels_are_wanted():
    (asked, some), (asked_too, every) = results("wideband"), results("wideband", 1, True)
    refits = [sum(not found.coded.is_smoothed for found in run) for run in (some, every)]
    assert 4 <= refits[0] < refits[1] - 3
    assert asked == asked_too


def test_the_rate_gives_way_when_retransmissions_cannot_arrive():
    """The receiver takes two turns' time for each, and sheds its backlog after every 24."""
    config = LinkConfig.load(None, {"frame.modulation": "adaptive", "channel.snr_db": 15})
    link, waiting, sizes, delivered = Link(config, 0), deque(), {}, {}
    stream, feedback = StreamReceiver(config, receiver=Receiver(config)), None
    for turn in range(960):
        waiting.append((link.propagate(link.transmit()), link._first))
        sizes[turn - 1] = len(link._bits) if turn else 0
        if len(waiting) > 24:
            waiting = deque([waiting[-1]])
        for result in stream.push(*waiting.popleft()) if turn % 2 == 0 else ():
            if isinstance(result, Answer):
                feedback = result.feedback
            else:
                delivered[result.frame] = result.found.coded.good_bits
        link.feedback, link.turn, link._due = feedback, turn + 1, "transmit"
    late = [frame for frame in delivered if frame > 480]
    assert np.sum([delivered[f] for f in late]) > 0.8 * np.sum([sizes[f] for f in late]) > 0
