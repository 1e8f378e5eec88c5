import subprocess

import pytest

from tests.processes.harness import TIMEOUT, summary_of


@pytest.mark.parametrize("size", [0, 1, 70_003])
def test_files_arrive_whole_at_five_decibels(lab, rng, size):
    sent, arrived = lab.folder / "sent", lab.folder / "arrived"
    sent.write_bytes(rng.bytes(size))
    arguments = ("--set", "channel.snr_db=5", "--payload", sent, "--payload-out", arrived)
    summary = lab.run("loopback", *arguments, "--seed", size)
    assert arrived.read_bytes() == sent.read_bytes()
    assert summary["ber"] is None
    assert summary["packet_errors"] > 0 < summary["ber_estimate"] or size < 2


def test_standard_input_over_a_paced_waveform(lab):
    lab.configure({"waveform": {"samples_per_symbol": 2, "symbol_rate": 1e5}, "channel.snr_db": 8})
    arguments = ("--payload", "-", "--payload-out", lab.folder / "arrived")
    process = lab.start("loopback", *arguments, stdin=subprocess.PIPE)
    log = process.communicate("text\n" * 1000, timeout=TIMEOUT)[1]
    assert process.returncode == 0, log
    assert (lab.folder / "arrived").read_text() == "text\n" * 1000


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (("--set", "channel.snr_db=-30"), "nothing more gets through"),
        (("--frames", 10), "bytes 468"),
    ],
)
def test_a_failed_transfer_says_what_is_missing_and_writes_nothing(lab, arguments, reason):
    sent, folder = lab.folder / "sent", lab.folder / "out"
    sent.write_bytes(bytes(5000))
    folder.mkdir()
    process = lab.start(
        "loopback", "--payload", sent, "--payload-out", folder / "arrived", *arguments
    )
    message = process.communicate(timeout=TIMEOUT)[1].splitlines()[-1]
    assert (process.returncode, reason in message, "missing" in message) == (1, True, True), message
    assert not list(folder.iterdir())


def test_a_file_in_a_recording(lab, rng):
    sent, arrived, recording = (lab.folder / name for name in ("sent", "arrived", "air.sigmf-meta"))
    sent.write_bytes(rng.bytes(3000))
    lab.configure({"waveform.samples_per_symbol": 2})
    lab.run("transmit", "--payload", sent, "--output", recording)
    lab.run("receive", "--input", recording, "--payload-out", arrived)
    assert arrived.read_bytes() == sent.read_bytes()
    data = recording.with_suffix(".sigmf-data")
    assert "part of the recording" in lab.refusal(
        "receive", "--input", recording, "--payload-out", data
    )
    assert "frame.blocks is 5 there" in lab.refusal(
        "receive", "--input", recording, "--set", "frame.blocks=4"
    )
    unasked = summary_of(lab.start("receive", "--input", recording, "--json"))
    assert (unasked["ber"], unasked["packets"], unasked["packet_errors"]) == (None, 59, 0)


def test_bad_paths_are_named(lab):
    assert "nowhere" in lab.refusal(
        "loopback", "--payload", "nowhere", "--payload-out", lab.folder / "a"
    )
    assert "nowhere" in lab.refusal("loopback", "--payload", __file__, "--payload-out", "nowhere/a")
