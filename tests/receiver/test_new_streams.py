"""A new stream inherits nothing, and a false frame number costs only its frame."""

import numpy as np
import pytest

from irs_lab.simulation import Link
from irs_link import LinkConfig
from irs_link.phy import preamble
from irs_link.phy.layout import FrameLayout
from receiver.stream import Answer, StreamReceiver

SHAPED = {"waveform.samples_per_symbol": 2}
OFDM = {"waveform.subcarriers": 64, "frame.blocks": 2, "frame.data_symbols": 14}
ADAPTIVE = {"frame.modulation": "adaptive", "channel.snr_db": 10}
WEAK_CODE = {
    "frame": {"modulation": "256qam", "code": "ldpc", "code_rate": 0.9},
    "channel.snr_db": 12,
}
LINKS = {
    "plain, with an image": {"frame.modulation": "qpsk", "channel.iq_image_db": -15},
    "paper": {"receiver.algorithm": "paper", "channel.snr_db": 10},
    "shaped, far off its carrier": SHAPED | {"channel.carrier_offset": 0.04},
    "HARQ": SHAPED | WEAK_CODE,
    "OFDM": OFDM | ADAPTIVE,
    "slow": SHAPED | ADAPTIVE | {"channel.model": "room", "irs.switch_seconds": 0.002},
}


def turns(config, seed, frames):
    link, heard = Link(config, seed), []
    for turn in range(frames + 1):
        heard.append(link.propagate(link.transmit(last=turn == frames)))
        link.receive(heard[-1])
    return heard


def results(stream, heard, first=None):
    found = [*stream.push(heard[0], first), *(x for each in heard[1:] for x in stream.push(each))]
    return found + list(stream.flush())


def content(result):
    if isinstance(result, Answer):
        feedback = result.feedback
        return result.frame, feedback.phases.tobytes(), repr(feedback.precoder), feedback.request
    return result.frame, result.trained, result.found.bits.tobytes(), result.found.channel.tobytes()


@pytest.mark.parametrize("name", LINKS)
def test_a_second_stream_is_received_as_by_a_new_receiver(name):
    config = LinkConfig.load(None, LINKS[name])
    first, second = turns(config, 0, 4), turns(config, 1, 9)
    # Its numbers then go on from the first stream's.
    second = [samples * (turn > 3) for turn, samples in enumerate(second)]
    used = StreamReceiver(config)
    results(used, first)
    again, fresh = results(used, second, 0), results(StreamReceiver(config), second)
    assert len(fresh) > 4
    assert list(map(content, again)) == list(map(content, fresh))


@pytest.mark.parametrize("dark_turns", [0, 7])
def test_on_a_radio_a_restarted_transmitter_gets_no_nack_for_the_old_frames(dark_turns):
    config = LinkConfig.load(None, SHAPED | WEAK_CODE)
    pause = np.zeros((6 * FrameLayout(config).longest, 2), np.complex64)
    for seed in range(3):
        stream = StreamReceiver(config)
        results(stream, turns(config, seed, 4))
        old = list(stream.coded._decoder.harq.values())
        second = [x * (turn >= dark_turns) for turn, x in enumerate(turns(config, 9, 16))]
        results(stream, [pause, *second])
        assert old
        assert not any(x is y for x in old for y in stream.coded._decoder.harq.values())


@pytest.mark.parametrize("keys", [SHAPED, OFDM])
@pytest.mark.parametrize("garbled", [0, 3])
def test_a_false_frame_number_costs_two_frames_at_most(monkeypatch, keys, garbled):
    def with_one_false(batch, digest):
        rows = true(batch, digest).copy()
        rows[garbled] = true(1_000_000, digest)[5]
        return rows

    config, true = LinkConfig.load(None, keys), preamble._header_batch
    with monkeypatch.context() as patch:
        patch.setattr(preamble, "_header_batch", with_one_false)
        link = Link(config)
        heard = [link.propagate(link.transmit())]
        for _ in range(8):
            patch.undo()
            link.receive(heard[-1])
            patch.setattr(preamble, "_header_batch", with_one_false)
            heard.append(link.propagate(link.transmit()))
    found = results(StreamReceiver(config), heard)
    assert any(each.frame > 8 for each in found if isinstance(each, Answer))
    decoded = {each.frame for each in found if not isinstance(each, Answer)}
    assert set(range(8)) - {garbled - 1, garbled} <= decoded <= set(range(8))
