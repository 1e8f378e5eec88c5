"""A recording decodes whatever has become of its annotations."""

import json
from contextlib import closing

import numpy as np
import pytest
from scipy.io import loadmat

from irs_link import LinkConfig
from irs_link.sample_io.sigmf_reader import SigmfReader
from irs_link.sample_io.sigmf_writer import SigmfWriter
from irs_link.transport.node import RunLimits
from receiver.process.annotation_checks import sound_annotations
from receiver.process.loop import run_receiver
from receiver.process.replay import Replay
from receiver.surface_reports import Command, SurfaceState, as_annotation, command_as_annotation
from receiver.sync.interface import Body, Head
from tests.receiver.test_replay import decode, heard

CONFIG = LinkConfig.load()
PHASES, PRECODER = np.ones(32, complex), np.eye(2, dtype=complex)
WINDOWS = [[2 * slot, 2 * slot + 2] for slot in range(32)]
SOUND = [
    as_annotation(Head(0, 0, None), SurfaceState(WINDOWS)),
    as_annotation(Body(0, 0, None), SurfaceState(None, PHASES, PRECODER)),
    command_as_annotation(Command(0, PHASES)),
]
JUNK = ["text", {"a": 1}, [], [[1], [2, 3]], [1, 2], np.nan, 10**400, True]


def damaged():
    for fields in SOUND:
        for name, value in fields.items():
            if name == "core:label" and "irs_link:frame" not in fields:
                continue
            yield from (fields | {name: junk} for junk in JUNK)
            if isinstance(value, list):
                array = np.array(value)
                faults = array[1:], array[None], array + np.nan, array + 1e300, array.astype(str)
                yield from (fields | {name: fault.tolist()} for fault in faults)


def recorded(path, annotations):
    with closing(SigmfWriter(path, CONFIG, 2)) as writer:
        writer.write(heard(1, frames=3))
    meta = path.with_suffix(".sigmf-meta")
    meta.write_text(json.dumps(json.loads(meta.read_text()) | {"annotations": annotations}))
    return meta


def test_only_the_damaged_ones_are_left_out(caplog):
    kept = [*SOUND, {"core:label": "a note of the user's"}]
    assert sound_annotations(CONFIG, [*damaged(), *kept]) == kept
    assert f"{len([*damaged()])} damaged annotation" in caplog.text
    assert "number 0: core:label must be" in caplog.text


@pytest.mark.parametrize("annotations", [[*damaged()], [3, None, "text", []], "text", {"a": 1}])
def test_the_frames_still_decode(tmp_path, caplog, annotations):
    assert decode(recorded(tmp_path / "a", annotations))[1] == (3, 0)
    assert "left out" in caplog.text


def test_damaged_lines_of_a_journal_are_left_out(tmp_path, caplog):
    meta, line = recorded(tmp_path / "a", []), json.dumps(["annotations", SOUND[0]]).encode()
    lines = [b"\0\xff\0", line[:20], b"3", b'["annotations", 3]', line, b""]
    meta.with_suffix(".irs-journal").write_bytes(b"\n".join(lines))
    assert SigmfReader(meta).annotations == SOUND[:1]
    assert "4 damaged line" in caplog.text


@pytest.mark.parametrize(
    ("name", "load", "kind"), [("a.mat", loadmat, "f"), ("a.npz", np.load, "i")]
)
def test_saved_frame_numbers_suit_their_language(tmp_path, name, load, kind):
    replay = Replay(recorded(tmp_path / "a", SOUND), {})
    run_receiver(replay.config, RunLimits(), replay.recording, None, None, tmp_path / name)
    saved = dict(load(tmp_path / name))
    assert saved["frame"].dtype.kind == saved["trained_frame"].dtype.kind == kind
    assert saved["frame"].ravel().tolist() == [0, 1, 2]
