import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from irs_link import ConfigError, LinkConfig
from irs_link.config.advice import warn_of_idle_keys
from irs_link.config.reading import parse_value, split_assignment
from irs_link.config.text import render_config

TEXT = '# réglage à 5 °C\n[frame]\nmodulation = "qpsk"\nblocks = 10\n'
CLEAN = LinkConfig.load(None, {"frame.modulation": "qpsk", "frame.blocks": 10})


def test_defaults_are_the_papers():
    config = LinkConfig.load()
    assert (config.elements, config.training_symbols, config.block_symbols) == (32, 64, 64)
    assert (config.bits_per_block, config.frame_symbols) == (96, 384)
    assert pickle.loads(pickle.dumps(config)) == config


@pytest.mark.parametrize(
    "raw",
    [
        *(TEXT.encode(e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        TEXT.encode("utf-32"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("qpsk", "QPSK").encode(),
        TEXT.replace("10", "1e1").encode(),
        TEXT.replace("10", '"10"').encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, raw):
    (tmp_path / "link.toml").write_bytes(raw)
    assert LinkConfig.load(tmp_path / "link.toml") == CLEAN


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (TEXT.replace("blocks =", "blocks\xa0=").encode(), "line 4, column 7 has a non-breaking"),
        (TEXT.replace("= 10", "=\xa010").encode("cp1252"), "line 4, column 9 has a non-breaking"),
        (TEXT.replace("= 10", "= 1\u202f000").encode("utf-16"), "a narrow non-breaking space"),
        (TEXT.replace("10", "−10").encode(), "a minus sign"),
        (TEXT.replace('"qpsk"', "“qpsk”").encode(), "a left double quotation mark"),
        ("# 設定、\n[frame]".encode("shift_jis"), "unknown encoding"),
        ("[frame]\nblocks =\u300010".encode("gbk"), "unknown encoding"),
        (TEXT.encode("utf-32-le"), "unknown encoding"),
        (TEXT.encode("cp500"), "unknown encoding"),
    ],
)
def test_what_cannot_be_seen_in_a_file_is_named(tmp_path, raw, cause):
    (tmp_path / "link.toml").write_bytes(raw)
    with pytest.raises(ConfigError, match=cause):
        LinkConfig.load(tmp_path / "link.toml")


def test_overrides_beat_the_file_and_paths_follow_it(tmp_path):
    (tmp_path / "link.toml").write_text('[irs]\nrows = 2\ncols = 3\n[channel]\nfile = "a.npz"')
    config = LinkConfig.load(tmp_path / "link.toml", {"irs.rows": np.int64(5)})
    assert config.elements == 15
    assert config.channel.file == str(tmp_path / "a.npz")


def test_printed_configuration_loads_back(tmp_path):
    changes = {"receiver.bs_angles_deg": [1 / 3, -2e-9], "channel.snr_db": np.inf}
    config = CLEAN.replace(changes | {"channel.file": '/a "b"\\é#.npz'})
    (tmp_path / "link.toml").write_text(render_config(config), encoding="utf-8")
    assert LinkConfig.load(tmp_path / "link.toml") == config


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        ({"irs.rowz": 3}, "did you mean irs.rows"),
        ({"snr_db": 3}, "did you mean channel.snr_db"),
        ({"irs": 3}, "unknown key irs"),
        ({"irs.rows": -1}, "irs.rows"),
        ({"irs.rows": True}, "irs.rows"),
        ({"irs.rows": 2.5}, "irs.rows"),
        ({"frame.blocks": float("nan")}, "frame.blocks"),
        ({"frame.blocks": 1e12}, "frame.blocks"),
        ({"channel.snr_db": float("nan")}, "channel.snr_db"),
        ({"channel.ue_correlation": 1.5}, "channel.ue_correlation"),
        ({"irs.rows": 4000, "irs.cols": 4000}, "irs.rows × irs.cols"),
        ({"frame.blocks": 10_000, "frame.data_symbols": 60_000}, "frame.blocks"),
        ({"frame.modulation": "8psk"}, "frame.modulation"),
        ({"network.bits": "localhost:1"}, "network.bits"),
        ({"format_version": 2}, "format_version"),
        ({"receiver.bs_angles_deg": [10]}, "receiver.bs_angles_deg"),
        ({"frame.training_symbols": 63}, "T0 ≥ Q·N"),
        ({"irs.rows": 1, "irs.cols": 1, "receiver.bs_paths": 3}, "Q·N·I ≥ L1·L2"),
        ({"receiver.bs_paths": 5}, "Q·M·I ≥ L1·L2"),
        ({"frame.pilot_symbols": 1}, "M·Tp ≥ L1·L2"),
        ({"frame.data_symbols": 1}, "M·Td ≥ L1·L2"),
        ({"arrays.ue_antennas": 3}, "M·K ≥ Q"),
    ],
)
def test_mistakes_are_named(overrides, named):
    with pytest.raises(ConfigError) as error:
        LinkConfig.load(None, {"receiver.algorithm": "paper"} | overrides)
    assert named in str(error.value)


@pytest.mark.parametrize("content", [None, b"[frame", b"\x81\x00\xff", b"#" * (2 << 20)])
def test_bad_files_are_named(tmp_path, content):
    if content is not None:
        (tmp_path / "link.toml").write_bytes(content)
    with pytest.raises(ConfigError, match=r"link\.toml"):
        LinkConfig.load(tmp_path / "link.toml")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("3", 3),
        ("1e6", 1e6),
        ("[1, 2]", [1, 2]),
        ("16qam", "16qam"),
        ("1#a", "1#a"),
        ("None", None),
    ],
)
def test_command_line_values(text, value):
    assert parse_value(text) == value


@given(st.sampled_from(sorted(LinkConfig().dotted())), st.text())
def test_any_assignment_is_taken_or_refused_by_name(key, text):
    name, value = split_assignment(f"{key}={text}")
    try:
        outcome = LinkConfig.load(None, {name: parse_value(value)}).dotted()
    except ConfigError as error:
        outcome = str(error)
    assert key in outcome or "needs" in outcome or "limit" in outcome


@pytest.mark.parametrize(
    "change",
    [
        {"arrays.ue_antennas": 4},
        {"frame.modulation": "qpsk"},
        {"waveform.symbol_rate": 1e6},
        {"waveform.subcarriers": 64},
        {"waveform.subcarriers": None, "waveform.cyclic_prefix": None},
        {"irs.switch_seconds": 0.005},
        {"irs.elements": 256},
    ],
)
@pytest.mark.parametrize("own", [{}, {"frame.data_symbols": 30}])
def test_a_changed_key_gives_the_link_that_setting_it_does(tmp_path, change, own):
    config, printed = LinkConfig.load(None, own, preset="wideband"), tmp_path / "link.toml"
    printed.write_text(render_config(config))
    expected = LinkConfig.load(None, own | change, preset="wideband")
    for start in (config, config.replace({"channel.seed": 0}), pickle.loads(pickle.dumps(config))):
        assert start.replace(change) == expected
    assert LinkConfig.load(printed) == config
    if "waveform.cyclic_prefix" not in change:
        assert LinkConfig.load(printed, change) == expected


def test_only_keys_that_the_user_has_set_are_called_idle(caplog):
    keys = {"waveform.subcarriers": 64, "waveform.symbol_rate": 1e6, "irs.switch_seconds": 0.005}
    warn_of_idle_keys(LinkConfig.load(None, keys))
    assert not caplog.text
    warn_of_idle_keys(LinkConfig.load(None, keys | {"frame.training_interval": 4}))
    assert "remove frame.training_interval" in caplog.text
