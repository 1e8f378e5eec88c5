"""Debian's own SoapySDR modules, over stand-ins for the C libraries beneath them."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest

from irs_link import InputError, LinkConfig
from irs_link.sample_io.soapy_binding import load_soapy
from irs_link.transport.node import RunLimits
from tests.processes.harness import TIMEOUT
from tests.requirements import build_plugin, missing
from transmitter.process import run_transmitter

ROOT = Path(__file__).parents[2]
FRAMES = 10


@pytest.fixture(scope="session")
def libraries(tmp_path_factory):
    folder = tmp_path_factory.mktemp("libraries")
    packages = "g++, python3-soapysdr, soapysdr-module-bladerf, -hackrf and -rtlsdr"
    try:
        modules = " ".join(load_soapy().listModules()).lower()
    except InputError as error:
        missing(f"needs {packages}: {error}")
    for name, version in {"bladeRF": 2, "hackrf": 0, "rtlsdr": 0}.items():
        if f"lib{name.lower()}support" not in modules:
            missing(f"needs {packages}")
        source = ROOT / "tests" / "stand_ins" / f"lib{name}.cpp"
        build_plugin(source, folder / f"lib{name}.so.{version}", "thread", "pthread", packages)
    return folder


@pytest.fixture
def run(lab, libraries):
    """Runs a command on the one-channel example. Gives its exit code, output and log."""
    example = LinkConfig.load(ROOT / "examples" / "radio_1x1.toml").dotted()
    lab.configure({key: value for key, value in example.items() if "network" not in key})
    lab.configure({"radio.transmit_device": "driver=hackrf"})
    stand_ins = {"LD_LIBRARY_PATH": str(libraries), "STAND_IN_AIR": str(lab.folder / "air")}

    def outcome(*arguments, **variables):
        process = lab.start(*arguments, "--json", env=os.environ | stand_ins | variables)
        output, log = process.communicate(timeout=TIMEOUT)
        return process.returncode, output and json.loads(output), log

    return outcome


def waveform(lab):
    """I and Q of what `transmit` sends."""
    run_transmitter(lab.config, RunLimits(FRAMES), lab.folder / "sent.sigmf-meta")
    return np.fromfile(lab.folder / "sent.sigmf-data", np.float32)


def test_a_lossless_stream_decodes_whole_through_rtlsdr(lab, run):
    silence = np.zeros(100_000)
    air = np.concatenate([silence, waveform(lab), silence])
    np.round(127.4 + 100 * air).astype(np.uint8).tofile(lab.folder / "air")
    code, summary, log = run("receive", "--frames", FRAMES, "--duration", 20)
    assert code == 0, log
    assert [summary[key] for key in ("blocks", "blocks_lost", "bit_errors")] == [1000, 0, 0]
    assert "radio_timestamp_jump" not in summary["events"]
    assert "buffers of 8192 samples" in log


def test_hackrf_airs_all_that_it_is_given(lab, run):
    code, summary, log = run("transmit", "--frames", FRAMES)
    assert (code, summary["blocks"]) == (0, 1000), log
    assert "filter of 1750000 Hz" in log
    # A busy machine may starve the radio, which then airs whole buffers of zeros.
    buffers = np.fromfile(lab.folder / "air", np.int8).reshape(-1, 262_144)
    aired = buffers[buffers.any(axis=1)].ravel()
    sent = (127.0 * waveform(lab).astype(float)).astype(np.int8)
    assert np.array_equal(np.trim_zeros(aired, "b"), np.trim_zeros(sent, "b"))


def test_two_channels_cross_bladerf_whose_timestamps_stand_still(lab, run):
    devices = dict.fromkeys(("transmit_device", "receive_device"), "driver=bladerf")
    lab.configure({"arrays": {"bs_antennas": 2, "ue_antennas": 2}, "radio": devices})
    lab.configure({"waveform.symbol_rate": 150e3, "frame.blocks": 10})
    code, _, log = run("transmit", "--frames", FRAMES)
    assert code == 0, log
    # The last setting counts: 0.15 s and two buffers, at 600,000 samples a second.
    assert re.findall(r"queue of (\d+)", log)[-1] == "94208"
    assert log.count("filter of 480000 Hz") == 2
    code, summary, log = run("receive", "--frames", FRAMES, "--duration", 20)
    assert code == 0, log
    assert [summary[key] for key in ("blocks", "blocks_lost", "bit_errors")] == [100, 0, 0]
    assert summary["events"]["radio_bad_timestamps"] == 1


@pytest.mark.parametrize(
    ("command", "keys", "radios", "advice"),
    [
        ("transmit", {"radio.transmit_gain_db": 70}, 1, "is 70; it offers 0 to 61 dB"),
        ("transmit", {}, 2, f"add one of serial={0xA1:032x}, serial={0xA2:032x}"),
        ("receive", {"waveform.symbol_rate": 125e3}, 1, "0.225 to 0.3 or 0.9 to 3.2 million"),
    ],
    ids=["gain", "two radios", "rate"],
)
def test_what_a_module_would_get_wrong_is_refused(lab, run, command, keys, radios, advice):
    lab.configure(keys)
    code, _, log = run(command, STAND_IN_RADIOS=str(radios))
    assert (code, log.count("\n")) == (2, 1), log
    assert advice in log
