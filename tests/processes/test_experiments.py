"""Power measurements through the real SoapySDR library and serial driver; saved channels."""

import json
import signal
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from irs_lab.cli.paths import check_paths
from irs_lab.studies import Study, run_study
from irs_link import InputError, LinkConfig
from irs_link.sample_io.sigmf_reader import SigmfReader
from irs_link.surface.codebook import Codebook, Direction
from irs_link.transport.node import RunLimits
from receiver.process import run_receiver, saved_channels
from tests.processes.harness import summary_of, wait_until
from tests.scenes import nmse
from tests.stand_ins.room import Room
from tests.stand_ins.tcp_devices import Analyser

RECORDING = Path(__file__).parents[1] / "stored/cfeda5d/recordings/late_feedback.sigmf-meta"
LAB = {
    "waveform": {"symbol_rate": 20_000, "samples_per_symbol": 2},
    "radio.frequency_hz": 5.53e9,
    "irs": {"driver": "opensourceris", "rows": 16, "cols": 16, "phase_bits": 1},
    "arrays.ue_antennas": 1,
    "channel.dc_offset_db": -40,
}


class RoomWithTone(Room):
    """Somebody else's signal generator is on, and the link's own transmitter is not."""

    _count = 0

    def _sent(self, count, first):
        super()._sent(count, first)
        self._count += count
        return np.exp(0.2j * np.arange(self._count - count, self._count))[:, None]


def tone_on_a_beam(lab, firmware):
    """Returns the (M, N) cascaded channel, and the room."""
    lab.configure(LAB | {"irs.device": firmware.path})
    cascaded = np.outer([2e-3, 1e-3], Codebook(lab.config).response(Direction(25)))

    def channel_at(times):
        moments, patterns = zip(*firmware.changes[-8:], strict=True)
        channels = (1 - 2.0 * np.array(patterns)) @ cascaded.T
        return channels[(np.searchsorted(moments, times) - 1).clip(0), :, None]

    room = lab.enter_context(closing(RoomWithTone(lab.config, channel_at, 1e-8)))
    lab.configure({"radio": {"receive_device": room.device, "transmit_device": room.device}})
    return cascaded, room


def share_of_the_beam(cascaded, firmware):
    """Of the amplitude under the board's last state. One bit gives 2/π."""
    return abs(cascaded[0] @ (1 - 2.0 * firmware.changes[-1][1])) / np.abs(cascaded[0]).sum()


@pytest.mark.usefixtures("virtual_radio")
def test_steer_by_the_power_at_a_radio(lab, firmware):
    cascaded, room = tone_on_a_beam(lab, firmware)
    report = lab.run("steer", "--readings", 64, "--settle", 0.03, "--out", lab.folder / "out")
    assert (report["source"], report["unit"], room.last_sent) == ("radio", "dBFS", None)
    assert share_of_the_beam(cascaded, firmware) > 0.5
    assert report["over_random_db_low"] > 0


def test_steer_by_a_scpi_instrument_until_ctrl_c(lab, firmware):
    lab.configure(LAB | {"irs.device": firmware.path})
    cascaded, out = Codebook(lab.config).response(Direction(25))[None], lab.folder / "out"
    analyser = Analyser(lambda: 20 * np.log10(share_of_the_beam(cascaded, firmware) + 1e-3))
    lab.enter_context(closing(analyser))
    meter = f"scpi:TCPIP::127.0.0.1::{analyser.port}::SOCKET"
    process = lab.start("steer", "--meter", meter, "--readings", 9999, "--out", out, "--json")
    wait_until(lambda: analyser.queries > 100 or process.poll() is not None)
    process.send_signal(signal.SIGINT)
    report = summary_of(process)
    assert (report["lag_readings"], report["over_off_db"]) == (1, None)
    assert report["missing_readings"] >= 4
    assert share_of_the_beam(cascaded, firmware) > 0.5
    assert sorted(path.name for path in out.iterdir()) == [
        "best.csv",
        "readings.csv",
        "readings.png",
    ]


@pytest.mark.usefixtures("virtual_radio")
def test_a_plain_tone_through_radio_and_surface(lab, firmware):
    cascaded, room = tone_on_a_beam(lab, firmware)
    report = lab.run(
        "hold", "angle=25", "off", "0x" + "FF00" * 16, "--dwell", 0.04, "--settle", 0.1
    )
    assert (report["source"], report["warnings"], room.last_sent) == ("radio", [], None)
    for row, (_, pattern) in zip(report["settings"], firmware.changes[-3:], strict=True):
        expected = 20 * np.log10(np.abs(cascaded @ (1 - 2.0 * pattern)))
        assert row["antenna_power_db"] == pytest.approx(expected, abs=0.2)
    assert report["settings"][1]["over_first_db"] < -10
    assert firmware.changes[-1][1].reshape(16, 16)[:, :8].all()


def test_a_room_saved_on_ctrl_c_gives_a_study_the_same_gain(lab):
    still = {"ue_correlation": 1, "bs_correlation": 1, "direct_path_db": 0}
    lab.configure({"channel": still, "frame": {"direct_path": True, "training_interval": 2}})
    path, log = lab.folder / "room.mat", lab.folder / "log.csv"
    link = lab.start("loopback", "--save-channels", path, "--log", log, "--json")
    wait_until(lambda: log.exists() and log.read_text().count("\n") > 40)
    link.send_signal(signal.SIGINT)
    live = summary_of(link)
    saved = loadmat(path)
    assert saved["frame"].ravel().tolist() == list(range(live["frames"]))
    assert saved["trained_frame"].ravel().tolist() == list(range(0, live["frames"], 2))
    assert json.loads(saved["config"].item())["frame.direct_path"] is True
    steered = np.einsum("fmqn,fn->fmq", saved["R"], saved["phases"][::2]) + saved["D"]
    assert nmse(saved["W"][::2, -1], steered @ saved["precoder"][::2]) < 0.01
    replaying = LinkConfig.load(None, {"channel.file": path, "frame.direct_path": True})
    (row,) = run_study(Study(replaying, [{}], ["enhanced"], runs=5, frames=10), workers=1)
    assert row["irs_gain_db"] == pytest.approx(live["irs_gain_db"], abs=0.5)


def test_a_recording_is_saved_up_to_the_limit_and_over_nothing(lab, monkeypatch, caplog):
    monkeypatch.setattr(saved_channels, "MOST_BYTES", 4000)
    recording, path = SigmfReader(RECORDING), lab.folder / "room.npz"
    path.write_text("taken since the start")
    config = lab.config.replace(recording.recorded_keys)
    counts = run_receiver(config, RunLimits(), recording, channels_to=path)
    (other,) = lab.folder.glob("room-*.npz")
    with np.load(other) as saved:
        assert 0 < len(saved["frame"]) < counts.frames
    assert "are left out" in caplog.text
    assert path.read_text() == "taken since the start"


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("old.npz", "exists already"),
        ("room.csv", "must end in"),
        ("nowhere/room.mat", "cannot write"),
        ("out.mat", "same file"),
    ],
)
def test_unsuitable_names_are_refused_at_the_start(tmp_path, name, cause):
    (tmp_path / "old.npz").touch()
    with pytest.raises(InputError, match=cause):
        check_paths(
            LinkConfig(), None, save_channels=tmp_path / name, payload_out=tmp_path / "out.mat"
        )
