"""Radios' settings, queues and clocks, in this process."""

import socket
import tempfile
from collections import Counter
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from irs_link import InputError, LinkConfig
from irs_link.sample_io import soapy_settings, soapy_source
from irs_link.sample_io.soapy_clocks import ArrivalClock, TimestampCheck
from irs_link.sample_io.soapy_device import Radio
from tests.processes.harness import wait_until

RATE = 4000
ONES = np.ones((RATE, 1), np.complex64)


def on_radio(arguments, keys=None):
    radio = {"frequency_hz": 1e9, "transmit_device": f"driver=irsvirtual{arguments}"}
    shape = {"symbol_rate": RATE / 2, "samples_per_symbol": 2}
    tables = {"radio": radio, "waveform": shape, "arrays.ue_antennas": 1}
    return LinkConfig.load(None, tables).replace(keys or {})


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


@pytest.mark.usefixtures("virtual_radio")
def test_a_pluto_that_is_listed_twice_is_one_radio():
    Radio(on_radio(",plutos=1"), "transmit").close()
    with pytest.raises(InputError, match=r"2 radios; add one of uri=usb:1\.1, uri=usb:1\.2$"):
        Radio(on_radio(",plutos=2"), "transmit")


@pytest.mark.usefixtures("virtual_radio")
@pytest.mark.parametrize(
    ("arguments", "frames"), [("", 16), (",type=b200", 221), (",type=b200,num_send_frames=40", 40)]
)
def test_a_b210_is_opened_with_frames_for_the_lead_and_its_filter_is_set(arguments, frames):
    keys = {"arrays.ue_antennas": 2, "waveform": {"symbol_rate": 250e3, "samples_per_symbol": 4}}
    with closing(Radio(on_radio(arguments, keys), "transmit")) as radio:
        assert int(radio.device.readSetting("queue")) == frames * 2040 // 2
        filters = [radio.device.getBandwidth(radio.soapy.SOAPY_SDR_TX, each) for each in (0, 1)]
    assert filters == [800e3, 800e3]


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
