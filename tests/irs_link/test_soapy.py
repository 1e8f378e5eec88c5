"""Radios' settings, queues and clocks, in this process."""

import socket
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from irs_link import InputError, LinkConfig
from irs_link.sample_io import soapy_settings, soapy_sink, soapy_source
from irs_link.sample_io.soapy_clocks import ArrivalClock, TimestampCheck
from irs_link.sample_io.soapy_device import Radio
from tests.processes.harness import wait_until

RATE = 4000
ONES = np.ones((RATE, 1), np.complex64)


def on_radio(arguments, keys=None):
    radio = {"frequency_hz": 1e9, "transmit_device": f"driver=irsvirtual{arguments}"}
    shape = {"symbol_rate": RATE / 2, "samples_per_symbol": 2}
    tables = {"radio": radio, "waveform": shape, "arrays.ue_antennas": 1}
    return LinkConfig.load(None, tables | (keys or {}))


@pytest.mark.usefixtures("virtual_radio")
@pytest.mark.parametrize(
    ("arguments", "keys", "advice"),
    [
        ("", {"radio.transmit_gain_db": 77}, "transmit_gain_db is 77; it offers 0 to 76 dB"),
        ("", {"radio.frequency_hz": 7e9}, "is 7000 MHz; it offers 70 to 6000 MHz"),
        ("", {"waveform.symbol_rate": 2e6}, "it offers 0.001 to 3 or 5 to 8 million"),
        (",twins=1", {}, "matches 2 radios; add one of serial=A1, serial=B2"),
    ],
)
def test_what_a_radio_cannot_do_is_refused(arguments, keys, advice):
    with pytest.raises(InputError, match=advice):
        Radio(on_radio(arguments, keys), "transmit")


@pytest.mark.usefixtures("virtual_radio")
@pytest.mark.parametrize(
    ("arguments", "warnings"),
    [
        (",twins=1,serial=B2", []),
        (",gain_step=20", ["radio.transmit_gain_db is 30, but the radio has set 20 dB"]),
        (",unlocked=1", ["the radio does not lock to its external reference; check that cable"]),
    ],
)
def test_settings_are_read_back(arguments, warnings, caplog, monkeypatch):
    monkeypatch.setattr(soapy_settings, "_REFERENCE_SECONDS", 0)
    keys = {"radio.transmit_gain_db": 30, "radio.clock_source": "external"}
    Radio(on_radio(arguments, keys), "transmit").close()
    assert caplog.messages == warnings


@pytest.fixture
def clock(monkeypatch):
    """The sink's time, which passes only when it sleeps."""
    fake = SimpleNamespace(now=0.0, monotonic=lambda: fake.now)
    fake.sleep = lambda seconds: setattr(fake, "now", fake.now + seconds + 1e-6)
    monkeypatch.setattr(soapy_sink, "time", fake)
    return fake


@pytest.fixture
def open_sink(virtual_radio, clock):
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.create_server(f"{folder}/tx", family=socket.AF_UNIX) as server,
        ThreadPoolExecutor() as pool,
    ):

        def listen():
            with server.accept()[0] as air, air.makefile("rb") as stream:
                return np.frombuffer(stream.read(), np.complex64)

        def opened(arguments, events):
            """The sink, and a future of all that it airs."""
            sink = soapy_sink.SoapySink(on_radio(f",air={folder}{arguments}"), events)
            return sink, pool.submit(listen)

        yield opened


def send(sink, samples):
    while len(samples):
        samples = samples[sink.write(samples) :]


def test_the_transmit_queue_is_short_and_is_drained(open_sink, clock):
    sink, air = open_sink("", Counter())
    with closing(sink):
        send(sink, ONES[:2000])
        assert 0.15 <= 2000 / RATE - clock.now <= 0.21
    aired = air.result()
    assert (np.count_nonzero(aired), aired[-1]) == (2000, 0)
    assert clock.now >= len(aired) / RATE


def test_a_log_level_is_not_taken_for_three_samples(open_sink, caplog):
    sink, air = open_sink(",faults=log_level@100", events := Counter())
    with closing(sink):
        send(sink, ONES[:500])
    assert (np.count_nonzero(air.result()), events["radio_stream_error"]) == (500, 1)
    assert "fails to take samples" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "pause", "underflows"),
    [(",faults=underflow@400:underflow@900", 0, 2), (",untimed=1", 1, 2), (",untimed=1", 0.1, 0)],
    ids=["reported", "by the clock", "none"],
)
def test_underflows_are_explained_once(open_sink, clock, caplog, arguments, pause, underflows):
    sink, _ = open_sink(arguments, events := Counter())
    with closing(sink):
        for seconds in (pause, pause, 0):
            send(sink, ONES[:700])
            clock.sleep(seconds)
    assert events["radio_underflow"] == underflows
    assert caplog.text.count("lower waveform.symbol_rate") == min(underflows, 1)


@pytest.mark.parametrize(
    ("stamps", "missing"),
    [([0, 100, 400, 500, 800], [0] * 5), ([0, 100, 200, 300, 600], [0, 0, 0, 0, 200])],
    ids=["bytes counted as samples", "a buffer really lost"],
)
def test_timestamps_of_buffers_read_in_halves(stamps, missing):
    check = TimestampCheck(1e9, Counter(), buffer_samples=200)
    assert [check.missing(stamp, 100) for stamp in stamps] == missing


def test_samples_are_dated_by_when_they_came_not_by_when_they_were_read():
    clock, errors = ArrivalClock(1000), []
    for end in range(5, 3000, 5):
        # Buffers of 65 ms, and 30 ms that the driver loses without a word.
        lost = 0.03 * (end > 650)
        clock.note(end, now=-(-end // 65) * 0.065 + lost)
        errors.append(clock.time_of(end) - end / 1000 - lost)
    assert np.allclose(errors[12:130] + errors[350:], 0)


@pytest.mark.usefixtures("virtual_radio")
def test_a_long_buffer_is_passed_on_whole_and_a_retune_leaves_a_gap(monkeypatch):
    wall = SimpleNamespace(now=0.0, time=lambda: wall.now)
    monkeypatch.setattr(soapy_source, "time", wall)

    def chunks_up_to(end):
        chunks = []
        while not chunks or chunks[-1].first + len(chunks[-1].samples) < end:
            chunks.append(wait_until(source.read))
        return chunks

    with (
        tempfile.TemporaryDirectory() as folder,
        socket.create_server(f"{folder}/rx", family=socket.AF_UNIX) as server,
    ):
        device = f"driver=irsvirtual,air={folder},buffer=1000"
        config = on_radio("", {"radio.receive_device": device, "arrays.bs_antennas": 1})
        with closing(soapy_source.SoapySource(config, Counter())) as source:
            air = server.accept()[0]
            for end in (1000, 2000):
                wall.now = end / RATE
                air.sendall(ONES[:1000].tobytes())
                chunks = chunks_up_to(end)
            ends = [chunk.first + len(chunk.samples) for chunk in chunks]
            assert [chunk.arrived * RATE for chunk in chunks] == pytest.approx(ends)
            source.retune(-500)
            air.sendall(ONES.tobytes())
            moved = wait_until(source.read)
        air.close()
    assert moved.first > 2000
    assert np.allclose(moved.samples[1:] / moved.samples[:-1], np.exp(2j * np.pi * 500 / RATE))
