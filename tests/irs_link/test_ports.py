import json
import struct
from collections import Counter
from contextlib import closing

import numpy as np
import pytest
import sigmf
import zmq
from hypothesis import given
from hypothesis import strategies as st

from irs_link import InputError, LinkConfig
from irs_link.sample_io.gnuradio import GnuRadioSink, GnuRadioSource, split_header
from irs_link.sample_io.sigmf_reader import SigmfReader
from irs_link.sample_io.sigmf_writer import SigmfWriter
from irs_link.sample_io.soapy_clocks import TimestampCheck
from tests.scenes import gaussian, nmse

SAMPLES = (gaussian(np.random.default_rng(0), 300, 2) / 4).astype(np.complex64)
# One tag as GNU Radio 3.10 serialises it, with a value that holds each kind of container.
TAG = bytes.fromhex(
    "070000000000000002000772785f74696d650c000000090b0000000000000003043fe0000000000000090702"
    "0001610500000000000000003ff0000000000000060a080000000201003f800000400000000a0a0000000101"
    "00000000003f8000000a03000000010100000108000000020d00000100000000000d00000100000000000300"
    "0000010001"
)


def read_all(path):
    reader, chunks = SigmfReader(path), []
    with pytest.raises(EOFError):  # noqa: PT012
        while True:
            chunks.append(reader.read())
    return reader, chunks


def save(stem, samples, datatype="cf32_le", encoding="utf-8"):
    kind, scale, offset = {
        "cf32_le": ("<f4", 1, 0),
        "cf64_be": (">f8", 1, 0),
        "ci16_le": ("<i2", 32768, 0),
        "ci8": ("i1", 128, 0),
        "cu8": ("u1", 128, 128),
    }[datatype]
    values = np.ascontiguousarray(samples).view(np.float32) * scale + offset
    (values if scale == 1 else values.round()).astype(kind).tofile(f"{stem}.sigmf-data")
    fields = {"core:datatype": datatype} | ({"core:num_channels": 2} if samples.ndim == 2 else {})
    stem.with_name(f"{stem.name}.sigmf-meta").write_text(json.dumps({"global": fields}), encoding)


@pytest.mark.parametrize("closed", [False, True])
def test_recording_keeps_gaps_and_notes_even_when_never_closed(tmp_path, closed):
    config = LinkConfig.load(None, {"frame.modulation": "qpsk", "waveform.symbol_rate": 1e5})
    writer = SigmfWriter(tmp_path / "run.1", config, 2)
    writer.write(SAMPLES[:100], 0)
    writer.write(SAMPLES[100:], 5000)
    writer.annotate(5020, {"core:label": "blocks"})
    if closed:
        writer.close()
        sigmf.fromfile(tmp_path / "run.1.sigmf-meta").validate()
    reader, chunks = read_all(tmp_path / "run.1.sigmf-meta")
    assert [chunk.first for chunk in chunks] == [0, 5000]
    assert (np.concatenate([chunk.samples for chunk in chunks]) == SAMPLES).all()
    assert reader.annotations == [{"core:sample_start": 120, "core:label": "blocks"}]
    assert (LinkConfig.load(None, reader.recorded_keys), reader.sample_rate) == (config, 1e5)
    writer.close()
    with pytest.raises(InputError, match="exists"):
        SigmfWriter(tmp_path / "run.1.sigmf-data", config, 2)
    assert SigmfReader(tmp_path / "run.1").annotations


@pytest.mark.parametrize("datatype", ["cf32_le", "cf64_be", "ci16_le", "ci8", "cu8"])
@pytest.mark.parametrize("name", ["a", "a.sigmf-meta", "a.sigmf-data", "a.sigmf"])
def test_other_tools_recordings(tmp_path, datatype, name):
    save(tmp_path / "a", SAMPLES, datatype, "utf-8-sig")
    assert nmse(read_all(tmp_path / name)[1][0].samples, SAMPLES) < 1e-3


def test_collections_and_archives(tmp_path):
    for antenna in range(2):
        save(tmp_path / f"rx{antenna}", SAMPLES[: 300 - antenna, antenna])
    streams = [{"name": "rx0", "hash": ""}, ["rx1", ""]]
    (tmp_path / "both.sigmf-collection").write_text(
        json.dumps({"collection": {"core:streams": streams}})
    )
    assert (read_all(tmp_path / "both")[1][0].samples == SAMPLES[:299]).all()
    with closing(SigmfWriter(tmp_path / "a", LinkConfig.load(), 2)) as writer:
        writer.write(SAMPLES)
    sigmf.fromfile(tmp_path / "a.sigmf-meta").archive(str(tmp_path / "packed.sigmf"))
    assert (read_all(tmp_path / "packed.sigmf")[1][0].samples == SAMPLES).all()


def test_truncated_data_is_read_as_far_as_it_goes(tmp_path, caplog):
    save(tmp_path / "a", SAMPLES)
    (tmp_path / "a.sigmf-data").write_bytes(SAMPLES.tobytes()[:1605])
    assert (read_all(tmp_path / "a")[1][0].samples == SAMPLES[:100]).all()
    assert "cut short" in caplog.text


@pytest.mark.parametrize(
    ("ending", "content", "cause"),
    [
        ("data", b"", "no samples"),
        ("data", None, "No such file"),
        ("meta", None, "No such file"),
        ("meta", b'{"global": {"core:dat', "cut short"),
        ("meta", b'{"global": {}}', "core:datatype"),
        ("meta", b'{"global": {"core:datatype": "rf32_le"}}', "real"),
        (
            "meta",
            b'{"global": {"core:datatype": "cf32_le", "irs_link:format_version": 2}}',
            "format_version",
        ),
    ],
)
def test_bad_recordings_name_the_cause(tmp_path, ending, content, cause):
    save(tmp_path / "a", SAMPLES)
    path = tmp_path / f"a.sigmf-{ending}"
    path.unlink() if content is None else path.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        SigmfReader(tmp_path / "a.sigmf-meta")


def flowgraph_config(tmp_path, **keys):
    address = f"ipc://{tmp_path.parent}/{hash(tmp_path) % 10**6}"
    return LinkConfig.load(
        None, {"gnuradio": {"transmit_to": address, "receive_from": address} | keys}
    )


@pytest.mark.parametrize("kind", ["push", "pub"])
@pytest.mark.parametrize("tags", [False, True])
def test_gnuradio_samples_round_trip(tmp_path, kind, tags):
    config = flowgraph_config(tmp_path, socket=kind, tags=tags)
    with (
        closing(GnuRadioSink(config)) as sink,
        closing(GnuRadioSource(config, Counter())) as source,
    ):
        chunk = next(filter(None, (sink.write(SAMPLES) and source.read() for _ in range(3000))))
    assert (chunk.samples == SAMPLES).all()
    assert chunk.first % 300 == 0


def test_gnuradio_tags_gaps_and_mismatches(tmp_path):
    config, dropped = flowgraph_config(tmp_path, tags=True), Counter()
    tagged = struct.pack("<HBQQ", 0x5FF0, 1, 900, 2) + 2 * TAG + SAMPLES.tobytes()
    with zmq.Context() as context, context.socket(zmq.PUSH) as flowgraph:
        flowgraph.bind(config.gnuradio.receive_from)
        with closing(GnuRadioSource(config, dropped)) as source:
            for message in (SAMPLES.tobytes(), tagged[:40], tagged[:-8], tagged):
                flowgraph.send(message)
            chunk = next(filter(None, (source.read() for _ in range(3000))))
    assert (chunk.first, (chunk.samples == SAMPLES).all()) == (900, True)
    assert dropped == {"wrong_tag_mode": 1, "malformed": 1, "partial_vector": 1}


@given(st.integers(0, 2**64 - 1), st.integers(0, len(TAG)), st.binary(max_size=20))
def test_any_tag_header_is_parsed_or_refused(count, position, insert):
    message = struct.pack("<HBQQ", 0x5FF0, 1, 5, count) + TAG[:position] + insert + TAG[position:]
    try:
        offset, start = split_header(message)
    except ValueError:
        offset, start = 5, 19
    assert (offset, 19 <= start <= len(message)) == (5, True)


@pytest.mark.parametrize(
    ("stamps", "missing", "distrusted"),
    [
        ([0, None, 200, 300], [0, 0, 0, 0], 0),
        ([0, 100, 450, 550], [0, 0, 250, 0], 0),
        ([0, 100, 100, 100, 400], [0, 0, 0, 0, 0], 1),
        ([0, 200, 400, 600, 800], [0, 100, 0, 0, 0], 1),
    ],
    ids=["fragment", "jump", "stuck", "wrong step"],
)
def test_timestamps(stamps, missing, distrusted):
    events = Counter()
    check = TimestampCheck(1e9, events)
    assert [check.missing(stamp, 100) for stamp in stamps] == missing
    assert events["radio_bad_timestamps"] == distrusted
