"""Files as users have stored them. Add to these; never make them again."""

import shutil
from pathlib import Path

from receiver.surface_notes import RecordedNotes

from irs_lab.studies import Study, run_study
from irs_link import LinkConfig
from irs_link.phy.prbs import frame_bits
from irs_link.sample_io.sigmf_reader import SigmfReader
from receiver.stream import DecodedFrame, StreamReceiver

V1 = Path(__file__).parent / "v1"


def test_version_1_configuration_and_recording():
    reader = SigmfReader(V1 / "live.sigmf-meta")
    config, chunk = LinkConfig.load(None, reader.recorded_keys), reader.read()
    assert LinkConfig.load(V1 / "link.toml") == config
    stream = StreamReceiver(config, RecordedNotes(reader.annotations))
    results = [*stream.push(chunk.samples, chunk.first), *stream.flush()]
    frames = [result for result in results if isinstance(result, DecodedFrame)]
    assert [(frame.frame, frame.trained) for frame in frames] == [(0, True), (1, True)]
    assert all((frame.found.bits == frame_bits(config, frame.frame)).all() for frame in frames)


def test_version_1_study_resumes(tmp_path):
    shutil.copy(V1 / "sweep.progress.json", tmp_path)
    study = Study(LinkConfig.load(), [{"channel.snr_db": 10}], ["ls"], runs=1)
    assert run_study(study, tmp_path, workers=1)[0]["runs"] == 3
