import json
import shutil
import tarfile

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile
from sigmf.convert.wav import wav_to_sigmf

from irs_link import InputError
from irs_link.sample_io.formats import open_recording
from tests.captures import (
    STORED,
    as_bytes,
    meta_header,
    samples_of,
    sdriq,
    wav,
    write_collection,
    write_sigmf,
)
from tests.scenes import gaussian, nmse

SAMPLES = (gaussian(np.random.default_rng(0), 3000, 2) / 5).astype(np.complex64)


@pytest.mark.parametrize("type", ["cu8", "ci16", "ci24", "cf32"])
@pytest.mark.parametrize(
    "form", ["plain", "extensible", "chunks", "rf64", "unfilled", "wrapped", "streamed"]
)
def test_wav(tmp_path, type, form):
    (path := tmp_path / "take").write_bytes(wav(SAMPLES, type, form))
    recording = open_recording(path)
    assert (recording.sample_rate, recording.full_scale) == (2e6, None if type == "cf32" else 1)
    assert nmse(samples_of(path), SAMPLES) < 2e-3


def test_wav_of_another_library(tmp_path):
    wavfile.write(tmp_path / "a.wav", 48_000, SAMPLES.view(np.float32))
    assert (samples_of(tmp_path / "a.wav") == SAMPLES).all()


@pytest.mark.filterwarnings("ignore:Data source does not contain")  # it counts the header too
@pytest.mark.parametrize("type", ["cu8", "ci16"])
@pytest.mark.parametrize(
    ("options", "name"),
    [({}, "b.sigmf-meta"), ({"create_archive": True}, "b.sigmf"), ({"create_ncd": True}, "b")],
)
def test_a_wav_that_the_sigmf_package_has_converted(tmp_path, type, options, name):
    (path := tmp_path / "a.wav").write_bytes(wav(SAMPLES, type, "chunks"))
    wav_to_sigmf(path, tmp_path / "b", **options)
    assert open_recording(tmp_path / name).sample_rate == 2e6
    assert (samples_of(tmp_path / name) == samples_of(path)).all()


def test_real_channels_that_do_not_pair_up_are_refused(tmp_path):
    meta = write_sigmf(tmp_path / "a", SAMPLES, datatype="rf32_le", num_channels=3)
    assert "needs I and Q" in refusal(meta)


@pytest.mark.parametrize(("name", "bits"), [("a.sdriq", 16), ("a.sdriq", 24), ("renamed", 24)])
def test_sdrangel(tmp_path, name, bits):
    (path := tmp_path / name).write_bytes(sdriq(SAMPLES[:, :1], bits))
    recording = open_recording(path)
    assert (recording.sample_rate, recording.full_scale) == (2e6, 1)
    np.testing.assert_allclose(samples_of(path), SAMPLES[:, :1], atol=2.0 ** (1 - bits))


def test_sdrangel_without_its_header(tmp_path):
    (path := tmp_path / "a.sdriq").write_bytes(b"?" + sdriq(SAMPLES[:, :1])[1:])
    assert "--input-type ci32" in refusal(path)
    assert nmse(256 * samples_of(path, "ci32")[4:], SAMPLES[:, :1]) < 1e-10


@pytest.mark.parametrize("level", [0.05, 1])
@pytest.mark.parametrize("type", STORED)
def test_the_bytes_show_the_type(tmp_path, type, level):
    (path := tmp_path / "take.bin").write_bytes(as_bytes(level * SAMPLES, type))
    assert str(open_recording(path).tracks[0].type) == type


@pytest.mark.parametrize("type", ["cf32", "cf64"])
def test_floats_that_came_from_a_converter(tmp_path, type):
    (path := tmp_path / "take.bin").write_bytes(as_bytes((SAMPLES * 128).round() / 128, type))
    assert str(open_recording(path).tracks[0].type) == type


@pytest.mark.parametrize(
    ("name", "type", "rate"),
    [
        ("gqrx_20240101_120000_915000000_1800000_fc.raw", "cf32", 1.8e6),
        ("roof_2.4Msps.cu8", "cu8", 2.4e6),
        ("link_4sps_sc16.dat", "ci16", None),
    ],
)
def test_the_name_shows_type_and_rate(tmp_path, name, type, rate):
    (tmp_path / name).write_bytes(bytes(64))
    recording = open_recording(tmp_path / name)
    assert (str(recording.tracks[0].type), recording.sample_rate) == (type, rate)


@pytest.mark.parametrize("name", ["a.0{}.dat", "a_ch{}.dat", "a_ch{}"])
def test_a_file_for_each_channel(tmp_path, name):
    for antenna in range(2):
        (tmp_path / name.format(antenna)).write_bytes(as_bytes(SAMPLES[:, antenna]))
    assert (samples_of(tmp_path / name.format(1)) == SAMPLES).all()
    assert (samples_of(tmp_path / name.format(1), None, None, 1) == SAMPLES[:, 1:]).all()


@pytest.mark.parametrize("link", [b"\x07", b"\x09"])
@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("name", ["attached", "detached", "detached.hdr"])
def test_gnuradio_meta_files(tmp_path, name, killed, link):
    parts = [as_bytes(part) for part in np.split(SAMPLES, 3)]
    headers = [
        meta_header(size, seconds=seconds, link=link)
        for size, seconds in ((16_000, 0), (16_000, 1e-3), (0 if killed else 16_000, 5e-3))
    ]
    (tmp_path / "attached").write_bytes(b"".join(map(bytes.__add__, headers, parts)))
    (tmp_path / "detached").write_bytes(b"".join(parts))
    (tmp_path / "detached.hdr").write_bytes(b"".join(headers))
    recording = open_recording(tmp_path / name)
    assert (recording.sample_rate, [c.first for c in recording.chunks()]) == (1e6, [0, 5000])
    assert (samples_of(tmp_path / name) == SAMPLES).all()


@pytest.mark.parametrize("name", ["all.sigmf-collection", "rx1.sigmf-meta", "rx0.sigmf-data"])
def test_a_collection_opens_by_any_file(tmp_path, name):
    write_collection(tmp_path, SAMPLES)
    assert (samples_of(tmp_path / name) == SAMPLES).all()
    assert open_recording(tmp_path / "rx1.sigmf-meta", antennas=1).channels == 1


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("packing", ["tar", "gztar", "xztar", "zip"])
def test_a_packed_collection(tmp_path, packing, nested):
    (folder := tmp_path / "loose").mkdir()
    write_collection(folder, SAMPLES)
    for path in list(folder.glob("rx*")) if nested else ():
        (folder / path.stem).mkdir(exist_ok=True)
        path.rename(folder / path.stem / path.name)
    packed = tmp_path / shutil.make_archive(tmp_path / "a.sigmf", packing, folder)
    shutil.rmtree(folder)
    assert (samples_of(packed) == SAMPLES).all()
    assert list(tmp_path.iterdir()) == [packed]


@pytest.mark.parametrize("mode", ["w", "w:gz"])
def test_a_cut_archive_is_read_as_far_as_it_goes(tmp_path, mode, caplog):
    meta, path = write_sigmf(tmp_path / "a", SAMPLES), tmp_path / "packed.sigmf"
    with tarfile.open(path, mode) as archive:
        for file in (meta, meta.with_suffix(".sigmf-data")):
            archive.add(file, file.name)
    path.write_bytes(path.read_bytes()[:30_000])
    read = samples_of(path)
    assert 1000 < len(read) < 3000
    assert (read == SAMPLES[: len(read)]).all()
    assert "cut short" in caplog.text


def test_an_archive_cannot_point_outside_itself(tmp_path):
    outside = tmp_path / "a.sigmf-data"
    meta = write_sigmf(tmp_path / "a", SAMPLES, dataset=str(outside))
    with tarfile.open(tmp_path / "packed.sigmf", "w") as archive:
        archive.add(meta, meta.name)
        link = tarfile.TarInfo(str(outside))
        link.type, link.linkname = tarfile.SYMTYPE, str(outside)
        archive.addfile(link)
    with pytest.raises(InputError, match="No such file"):
        open_recording(tmp_path / "packed.sigmf")


@pytest.mark.parametrize("type", ["ci16_be", "cu16_le", "ci32_le", "cu8", "cf64_le"])
def test_samples_are_scaled_as_by_the_sigmf_package(tmp_path, type, rng):
    meta = write_sigmf(tmp_path / "a", SAMPLES[:, :1], datatype=type)
    data = as_bytes(SAMPLES, "cf64") if type == "cf64_le" else rng.bytes(800)
    meta.with_suffix(".sigmf-data").write_bytes(data)
    meta.write_text(json.dumps(json.loads(meta.read_text()) | {"annotations": []}))
    expected = sigmf.fromfile(str(meta), skip_checksum=True).read_samples()
    np.testing.assert_allclose(samples_of(meta)[:, 0], expected, atol=1e-6)


def test_a_foreign_dataset_with_headers_between_captures(tmp_path):
    captures = [{"core:sample_start": start, "core:header_bytes": 5} for start in (0, 1000)]
    write_sigmf(tmp_path / "a", SAMPLES, captures, dataset="a.dat").with_suffix(
        ".sigmf-data"
    ).unlink()
    parts = (b"head:" + as_bytes(part) for part in np.split(SAMPLES, [1000]))
    (tmp_path / "a.dat").write_bytes(b"".join(parts))
    assert (samples_of(tmp_path / "a.dat") == SAMPLES).all()


def test_flags_win_and_the_contradiction_is_told(tmp_path, caplog):
    (path := tmp_path / "a.wav").write_bytes(wav(SAMPLES, "cu8"))
    recording = open_recording(path, "sc8", 1e6)
    assert (str(recording.tracks[0].type), recording.sample_rate) == ("ci8", 1e6)
    assert "holds cu8; using --input-type ci8" in caplog.text
    assert "says 2e+06 S/s; using --input-rate 1e+06" in caplog.text


def refusal(path, *given):
    with pytest.raises(InputError) as caught:
        samples_of(path, *given)
    assert "\n" not in str(caught.value)
    return str(caught.value)


BAD_FILES = [
    ("a.cfile", b"", "no samples"),
    ("a.bin", b"\1", "no samples"),
    ("a.wav", b"", "no WAV header"),
    ("a.wav", wav(SAMPLES)[:30], "cut short"),
    ("a.wav", wav(SAMPLES[:0]), "no samples"),
    ("a.wav", wav(SAMPLES, rate=0), "sample rate"),
    ("a.wav", wav(SAMPLES, channels=1), "I and Q"),
    ("a.wav", wav(SAMPLES, channels=60_000), "30,000 channels"),
    ("a.sdriq", sdriq(SAMPLES)[:20], "SDRangel header"),
    ("a.sdriq", sdriq(SAMPLES, bits=12), "12 bits"),
    ("a.sdriq", sdriq(SAMPLES, rate=0), "sample rate"),
    ("a.sdriq", sdriq(SAMPLES[:0]), "no samples"),
    ("a.flac", b"fLaC" + bytes(99), "FLAC"),
    ("a.dat", meta_header(64)[:100], "cut short"),
    ("a.dat", meta_header(64, rate=np.nan) + bytes(64), "sample rate"),
    ("a.dat", meta_header(64, item=1 << 30) + bytes(64), "channels"),
    ("a.hdr", b"ENVI", "not a GNU Radio header"),
    ("a.sigmf", b"", "not a tar"),
    ("a.sigmf.gz", b"\x1f\x8b\x08" + bytes(20), "cut short"),
    ("a.sigmf.zip", b"PK\3\4", "cut short"),
    ("a.sigmf-meta", b"[]", "not valid SigMF"),
    ("a.sigmf-collection", b'{"collection": {"core:streams": []}}', "0 recordings"),
]


@pytest.mark.parametrize(("name", "content", "cause"), BAD_FILES, ids=[bad[2] for bad in BAD_FILES])
def test_bad_files_name_the_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    assert cause in refusal(tmp_path / name)


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, 10**400, "fast", [1]], ids=type)
@pytest.mark.parametrize("field", ["sample_rate", "num_channels"])
def test_absurd_metadata(tmp_path, field, value):
    assert field[-4:] in refusal(write_sigmf(tmp_path / "a", SAMPLES, **{field: value}))


def test_bad_paths_and_flags(tmp_path):
    assert "folder" in refusal(tmp_path)
    assert "absent.cfile: No such file" in refusal(tmp_path / "absent.cfile")
    assert "too long" in refusal(tmp_path / ("a" * 300))
    assert "--input-type" in refusal(tmp_path, "float")
    assert "--input-rate" in refusal(tmp_path, None, np.nan)


@given(st.booleans(), st.integers(0, 148), st.binary(min_size=1, max_size=4))
def test_any_damaged_header_is_read_or_refused(tmp_path_factory, is_wav, position, damage):
    data = bytearray(wav(SAMPLES, form="rf64") if is_wav else meta_header(800) + bytes(800))
    data[position : position + len(damage)] = damage
    (path := tmp_path_factory.getbasetemp() / "damaged").write_bytes(data)
    try:
        outcome = len(samples_of(path)) > 0
    except InputError as error:
        outcome = "damaged" in str(error)
    assert outcome
