import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from irs_link import Feedback
from irs_link.transport.messages import Clock, FeedbackMessage, Received
from irs_link.transport.wire import (
    Decoder,
    Encoder,
    pack_feedback,
    pack_samples,
    unpack_feedback,
    unpack_samples,
)
from tests.scenes import configure, gaussian

CONFIG = configure(m=3)


def opening_turn(config=CONFIG):
    return Encoder(config).encode(Received(epoch=7, turn=0, first=0, count=64), bytes(8 * 3 * 64))


def test_samples_and_feedback_survive(rng):
    encoder, decoder = Encoder(CONFIG), Decoder(CONFIG, [Received, FeedbackMessage])
    samples = gaussian(rng, 64, 3).astype(np.complex64)
    packet = decoder.decode(
        encoder.encode(Received(epoch=7, turn=0, first=0, count=64), pack_samples(samples))
    )
    assert (packet.header.epoch, packet.header.version) == (7, 1)
    assert (unpack_samples(packet.payload, 3) == samples).all()

    sent = Feedback(gaussian(rng, 32), gaussian(rng, 2, 2))
    data = encoder.encode(FeedbackMessage(epoch=7, frame=0, precoded=True), pack_feedback(sent))
    got = unpack_feedback(decoder.decode(data).payload, CONFIG)
    assert (got.phases == sent.phases).all()
    assert (got.precoder == sent.precoder).all()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (opening_turn()[:-1], "truncated"),
        (opening_turn() + b"x", "oversized"),
        (opening_turn()[:30], "malformed"),
        (opening_turn().replace(b'"turn":0', b'"turn":-1'), "malformed"),
        (opening_turn().replace(b'"version":1', b'"version":2'), "wrong_version"),
        (b'received {"version":2,"new":[]}\n', "wrong_version"),
        (opening_turn(configure(m=3, frame__modulation="qpsk")), "wrong_layout"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_are_counted_by_cause(data, cause):
    decoder = Decoder(CONFIG, [Received])
    assert decoder.decode(data) is None
    assert decoder.dropped == {cause: 1}


def test_sequence_faults_and_restarts():
    encoder, decoder = Encoder(CONFIG), Decoder(CONFIG, [Clock])
    headers = [Clock(epoch=1, turn=turn) for turn in range(4)]
    sent = [encoder.encode(header) for header in headers]
    taken = [decoder.decode(sent[i]) is not None for i in (0, 0, 3, 2)]
    assert taken == [True, False, True, False]
    headers[3].resent = True
    assert decoder.decode(encoder.encode(headers[3])) is None
    assert decoder.decode(Encoder(CONFIG).encode(Clock(epoch=1, turn=4))) is not None
    assert decoder.dropped == {"repeated": 1, "missing": 2, "reordered": 1}


@given(st.integers(0, 200), st.integers(0, 20), st.binary(max_size=30))
def test_damaged_messages_are_counted_or_whole(position, cut, insert):
    data, decoder = opening_turn(), Decoder(CONFIG, [Received])
    packet = decoder.decode(data[:position] + insert + data[position + cut :])
    if packet is None:
        assert decoder.dropped.total() == 1
    else:
        assert len(packet.payload) == packet.header.payload_bytes(CONFIG)
