import json
import resource

import numpy as np
import pytest
from scipy.signal import resample, resample_poly

from irs_lab.simulation import simulate
from irs_link.phy.prbs import frame_bits
from irs_link.sample_io.sigmf_reader import SigmfReader
from receiver.stream import DecodedFrame, StreamReceiver
from receiver.surface_reports import RecordedReports
from tests.processes.harness import TIMEOUT, wait_until
from tests.scenes import IMPAIRED, gaussian

COUNTED = ("frames", "blocks", "bits", "bit_errors")


@pytest.mark.parametrize("keys", [{"receiver.algorithm": "paper"}, IMPAIRED])
def test_replay_gives_the_live_result(lab, keys):
    lab.configure(keys | {"channel.snr_db": 5, "frame.modulation": "qpsk"})
    path = lab.folder / "live.sigmf-meta"
    live = lab.run("loopback", "--frames", 40, "--record", path)
    replay = lab.spawn([*lab.program, "receive", "--input", path, "--json"])
    replayed = json.loads(replay.communicate(timeout=TIMEOUT)[0])
    assert live["bit_errors"] > 0
    for other in (replayed, simulate(lab.config, 40)):
        assert [other[key] for key in COUNTED] == [live[key] for key in COUNTED]


@pytest.mark.parametrize("new_rate", [False, True])
def test_transmit_recording_survives_another_program(lab, rng, new_rate):
    lab.configure({"waveform": {"samples_per_symbol": 4, "symbol_rate": 1e5}})
    lab.run("transmit", "--frames", 30, "--output", lab.folder / "sent.sigmf-meta")
    sent = np.fromfile(lab.folder / "sent.sigmf-data", np.complex64).reshape(-1, 2)
    assert np.abs(sent).max() < 1
    samples = np.pad(sent, ((12_345, 100_000 - len(sent) - 12_345), (0, 0)))
    samples = resample(samples, 100_004) @ [[1, 0.4j, 0.1], [-0.3, 0.7, 0.5j]]
    samples *= np.exp(2j * np.pi * 0.04 / 4 * np.arange(len(samples)))[:, None]
    fields = {"core:datatype": "ci16_le", "core:num_channels": 3}
    if new_rate:
        samples, fields["core:sample_rate"] = resample_poly(samples, 5, 8), 250e3
    samples = 900 * np.ascontiguousarray(samples + 0.01 * gaussian(rng, *samples.shape) + 0.1)
    samples.view(float).round().astype("<i2").tofile(lab.folder / "other.sigmf-data")
    (lab.folder / "other.sigmf-meta").write_text(json.dumps({"global": fields}))
    lab.configure({"arrays.bs_antennas": 3})
    summary = lab.run("receive", "--input", lab.folder / "other.sigmf-meta")
    assert [summary[key] for key in COUNTED] == [30, 150, 30 * 480, 0]


@pytest.mark.parametrize("ending", ["kill", "full disk"])
def test_what_was_recorded_stays_readable(lab, ending):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500_003, 500_003))

    path = lab.folder / "cut.sigmf-meta"
    for command in ("transmit", "channel", "irs"):
        lab.start(command)
    if ending == "kill":
        receiver, data = lab.start("receive", "--record", path), path.with_suffix(".sigmf-data")
        wait_until(lambda: data.exists() and data.stat().st_size > 500_000)
        receiver.kill()
    else:
        receiver = lab.start("receive", "--record", path, preexec_fn=limit_file_size)
        assert "cut.sigmf-data: File too large" in receiver.communicate(timeout=TIMEOUT)[1]
        assert receiver.returncode == 2
    receiver.wait()
    reader = SigmfReader(path)
    stream, chunk = StreamReceiver(lab.config, RecordedReports(reader.annotations)), reader.read()
    frames = [r for r in stream.push(chunk.samples, chunk.first) if isinstance(r, DecodedFrame)]
    assert len(frames) >= 80
    assert all(frame.trained for frame in frames[:79])
    assert (frames[50].found.bits == frame_bits(lab.config, 50)).all()
