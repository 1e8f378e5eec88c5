"""What a virtual radio airs of the samples that a sink is given, in real time."""

import socket
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from irs_link.sample_io.soapy_clocks import TransmitQueue
from irs_link.sample_io.soapy_device import Radio
from irs_link.sample_io.soapy_sink import SoapySink
from tests.irs_link.test_soapy import on_radio
from tests.stand_ins.room import packets

RATE = 20_000
KEYS = {"waveform.symbol_rate": RATE / 2, "arrays.ue_antennas": 2}


def ramp(seconds):
    """The same on both antennas, and each sample unlike the rest."""
    return np.tile(np.linspace(0.1, 0.9, round(seconds * RATE), dtype=np.complex64)[:, None], 2)


@pytest.fixture
def air(virtual_radio):
    """Gives a configuration, and a function that returns the (T, 2) samples that were aired."""
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.create_server(f"{folder}/tx", family=socket.AF_UNIX) as server,
        ThreadPoolExecutor() as pool,
    ):
        server.settimeout(10)
        heard = pool.submit(lambda: list(packets(server.accept()[0])))

        def aired():
            first = min(tick for tick, _, _ in heard.result())
            end = max(tick + len(samples) for tick, _, samples in heard.result())
            timeline = np.zeros((end - first, 2), np.complex64)
            for tick, channel, samples in heard.result():
                timeline[tick - first :][: len(samples), channel] = samples
            return timeline

        yield lambda arguments: on_radio(f",air={folder}{arguments}", KEYS), aired


def send(sink, samples):
    while len(samples):
        samples = samples[sink.write(samples) :]


def gaps_in(aired):
    return np.count_nonzero(np.diff(np.flatnonzero(aired[:, 0])) > 1)


def test_the_stand_in_airs_untimed_channels_out_of_step(air):
    config, aired = air
    with closing(Radio(config(""), "transmit")) as radio:
        radio.device.activateStream(radio.stream)
        assert radio.device.writeStream(radio.stream, list(ramp(0.003).T.copy()), 60).ret == 60
    assert (aired() != 0).argmax(axis=0).tolist() == [0, 20]


def test_nothing_airs_until_the_queue_is_full_and_all_of_it_does_by_the_end(air):
    config, aired = air
    samples, events = ramp(0.4), Counter()
    with closing(SoapySink(config(""), events)) as sink:
        send(sink, samples[:400])
        time.sleep(0.1)
        started = time.monotonic()
        send(sink, samples[400:])
        assert time.monotonic() - started > 0.4 - 0.21
    assert time.monotonic() - started > 0.4
    # Only a busy machine can miss the timed start.
    assert np.array_equal(aired()[:3000], samples[:3000]) != bool(events["radio_late"])
    assert (aired()[:, 0].max(), aired()[-1].any()) == (samples.max(), False)


@pytest.mark.parametrize(
    ("arguments", "event"),
    [
        (",queue=720,faults=underflow@1500:underflow@3500", "radio_underflow"),
        (",faults=late@0", "radio_late"),
        (",untimed=1,faults=underflow@1500:underflow@3500", "radio_underflow"),
    ],
    ids=["underflows", "a late start", "underflows that only the clock shows"],
)
def test_each_gap_is_counted_and_leaves_the_antennas_in_step(air, arguments, event, caplog):
    config, aired = air
    samples, events = ramp(0.4), Counter()
    with closing(SoapySink(config(arguments), events)) as sink:
        send(sink, samples)
    assert np.array_equal(*aired().T)
    assert aired().max() == samples.max()
    assert events[event] >= arguments.count("@")
    # A busy machine adds gaps of its own, also just before the closing zeros.
    assert gaps_in(aired()) <= events["radio_underflow"] <= gaps_in(aired()) + 1
    assert caplog.text.count("ran out of samples") == bool(events["radio_underflow"])


def test_a_log_level_is_not_taken_for_three_samples(air, caplog):
    config, aired = air
    with closing(SoapySink(config(",untimed=1,faults=log_level@100"), events := Counter())) as sink:
        send(sink, ramp(0.025))
    assert (np.count_nonzero(aired()[:, 0]), events["radio_stream_error"]) == (500, 1)
    assert "fails to take samples" in caplog.text


@pytest.mark.parametrize("clock_error", [-90e-6, 90e-6])
def test_the_clock_finds_every_gap_of_a_short_queue_and_no_other(clock_error):
    """Four buffers of 2 ms, for two minutes in which the clocks part by more than they last."""
    queue, buffer = TransmitQueue(2e6, 4096, 4 * 4096), 4096 / 2e6 * (1 + clock_error)
    now, empty, real, found = 0.0, 0.0, [], []
    for write in range(60_000):
        stall = 0.0 if write % 1000 < 999 else (0.007, 0.0083, 0.1)[write // 1000 % 3]
        now = max(now + stall, empty - 3 * buffer)
        real += [write] * (now > empty)
        empty, now = max(empty, now) + buffer, now + 1e-4
        queue.add(4096, now)
        found += [write] * queue.ran_dry(now)
    assert found == real
    assert len(real) == 40
