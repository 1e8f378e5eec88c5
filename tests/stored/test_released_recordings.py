"""Recordings of the release, each beside the summary and the bits that it decoded from them."""

import json

import numpy as np
import pytest
from receiver.surface_notes import RecordedNotes

from irs_link import LinkConfig
from receiver.stream import DecodedFrame, StreamReceiver
from tests.stored.release import RELEASE, differences, irs_link, stored

FOLDER = RELEASE / "recordings"
NOISY = ["enhanced", "paper", "shaped", "measured_states", "late_feedback", "killed"]
# Today's receive filter leaves less ISI, which turns a few of the 2,880 decisions either way.
REFILTERED = ["shaped"]


def annotations(name):
    if name != "killed":
        return stored(f"recordings/{name}.sigmf-meta")["annotations"]
    entries = map(json.loads, (FOLDER / "killed.irs-journal").read_text().splitlines())
    return [fields for section, fields in entries if section == "annotations"]


@pytest.mark.parametrize("name", [*NOISY, "payload"])
def test_the_stream_receiver_gives_the_same_bits(name):
    fields = stored(f"recordings/{name}.sigmf-meta")["global"]
    samples = np.fromfile(FOLDER / f"{name}.sigmf-data", "<c8")
    config = LinkConfig.load(None, fields["irs_link:config"])
    stream = StreamReceiver(config, RecordedNotes(annotations(name)))
    results = [*stream.push(samples.reshape(-1, fields["core:num_channels"]), 0), *stream.flush()]
    frames = [
        {
            "frame": result.frame,
            "trained": result.trained,
            "valid": result.found.valid.tolist(),
            "bits": np.packbits(result.found.bits[result.found.valid]).tobytes().hex(),
        }
        for result in results
        if isinstance(result, DecodedFrame)
    ]
    then = stored(f"recordings/{name}.decoded.json")["frames"]
    if name in REFILTERED:
        pairs = zip(frames, then, strict=True)
        assert (
            sum((int(a.pop("bits"), 16) ^ int(b.pop("bits"), 16)).bit_count() for a, b in pairs)
            < 15
        )
    assert frames == then


@pytest.mark.parametrize("name", NOISY)
def test_receive_gives_the_same_summary(name):
    then = stored(f"recordings/{name}.decoded.json")["summary"]
    now = json.loads(irs_link("receive", "--input", FOLDER / f"{name}.sigmf-meta", "--json"))
    assert then["bit_errors"] > 0
    assert differences(now, then, exact=name not in REFILTERED) == []


def test_a_recorded_file_arrives(tmp_path):
    source, copy = FOLDER / "payload.sigmf-meta", tmp_path / "copy"
    now = json.loads(irs_link("receive", "--input", source, "--payload-out", copy, "--json"))
    assert copy.read_bytes() == (FOLDER / "payload.bin").read_bytes()
    assert differences(now, stored("recordings/payload.decoded.json")["summary"]) == []
