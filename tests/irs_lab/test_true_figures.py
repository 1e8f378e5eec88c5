"""Figures that a user would quote mean what their names say."""

import json
import logging
import os

import numpy as np
import pytest

from irs_lab.channel.air import Air
from irs_lab.channel.room import channel as room
from irs_lab.cli.studies import parse_axis
from irs_lab.monitor.frame_metrics import Averages, frame_metrics
from irs_lab.simulation import simulate
from irs_lab.studies import Study, grid, run_study
from irs_lab.studies.panels import sweep_panels
from irs_lab.studies.plots import save_figures
from irs_lab.summary import failure_to_decode, summarise
from irs_lab.table import table_text
from irs_link import InputError, LinkConfig
from irs_link.files import replace_text, replacing
from irs_link.phy.layout import FrameLayout
from irs_link.transport.messages import Counts
from irs_link.transport.records import FrameBatch, TruthBatch

CODED = LinkConfig.load(None, {"frame.modulation": "qpsk", "frame.code": "ldpc"})
DIRECT = LinkConfig.load(None, {"channel.direct_path_db": 10})


def test_throughput_goes_by_the_signals_time():
    config = LinkConfig.load(None, {"waveform.symbol_rate": 384e3})
    counts = Counts(frames=3, blocks=15, bits=1440, lost_blocks={"missing": 5}, seconds=2.0)
    summary = summarise(config, counts)
    assert summary["throughput_bps"] == pytest.approx(1440 / 0.004)
    assert summary["real_time_factor"] == pytest.approx(0.002)


def test_unread_headers_lose_their_codewords_and_fail_the_run():
    config = CODED.replace({"channel.snr_db": -40})
    summary = simulate(config, 4)
    assert (summary["codeword_error_rate"], summary["throughput_bps"]) == (1, 0)
    assert failure_to_decode(summary).startswith("nothing was delivered")
    (row,) = run_study(Study(config, [{}], ["enhanced"], 1, 4), workers=1)
    assert row["codeword_error_rate"] == 1


@pytest.mark.parametrize("harq", [True, False])
def test_only_harq_retransmits(harq):
    keys = {"frame.modulation": "64qam", "channel.snr_db": 0, "receiver.harq": harq}
    summary = simulate(CODED.replace(keys), 8)
    assert summary["codeword_errors"] > 0
    assert (summary["repeats"] > 0) == harq


@pytest.mark.parametrize(
    "keys",
    [
        {"channel.direct_path_db": 10},
        {"channel.model": "room"},
        {"channel.model": "room", "waveform.subcarriers": 64, "waveform.symbol_rate": 20e6},
    ],
)
def test_the_truth_has_the_direct_paths_energy(keys):
    config = LinkConfig.load(None, keys)
    air, layout = Air(config), FrameLayout(config)
    for turn in range(2):
        sent = np.zeros((layout.turn_length(turn), 2), np.complex64)
        *_, truth = air.carry(sent, turn, np.zeros(config.elements, complex))
    direct_alone = np.sum(np.abs(truth.channels) ** 2) / len(truth.channels)
    assert 0 < truth.direct_energy == pytest.approx(direct_alone, rel=1e-4)


def test_observers_count_the_direct_path_on_both_sides():
    def batch(kind):
        packed = np.zeros(1, kind.record_type(DIRECT))
        packed["cascaded"], packed["channel"] = 0.25, np.sqrt(2 + 8)
        return kind(epoch=1, count=1, direct_energies=(32.0,)).records(packed.data, DIRECT)

    frames = batch(FrameBatch)
    frames["quality"], frames["trained"] = 1, True
    for truth in (batch(TruthBatch), None):
        means = Averages()
        means.add(frame_metrics(frames, truth, DIRECT))
        assert means.figures()["irs_gain_db"] == pytest.approx(0, abs=1e-4)


def test_random_phases_gain_nothing_beside_a_direct_path():
    (row,) = run_study(Study(DIRECT, [{}], ["random-phases"], 20), workers=1)
    assert abs(row["irs_gain_db"]) < 0.5


@pytest.mark.parametrize(
    ("config", "restarts"),
    [(DIRECT, True), (CODED.replace({"channel.snr_db": -40}), True), (CODED, False)],
)
def test_old_sums_go_on_only_where_their_definitions_hold(tmp_path, config, restarts):
    study, path = Study(config, [{}], ["enhanced"], 1, 2), tmp_path / "sweep.progress.json"
    run_study(study, tmp_path, workers=1)
    saved = json.loads(path.read_text())
    assert saved.pop("counts_run_in") is False
    path.write_text(json.dumps(saved | {"format_version": 4}))
    run_study(study, tmp_path, workers=1)
    assert json.loads(path.read_text())["counts_run_in"] is True
    assert (tmp_path / "sweep.superseded-1.csv").exists() == restarts


def test_a_short_run_stays_under_the_capacity():
    one_path = {"channel.bs_paths": 1, "channel.ue_paths": 1, "irs.elements": 4}
    keys = {"arrays.bs_antennas": 1, "arrays.ue_antennas": 1, "frame.data_symbols": 200}
    config = CODED.replace(one_path | keys | {"frame.modulation": "adaptive", "channel.snr_db": 10})
    for seed in range(20):
        summary = simulate(config, 4, seed)
        assert summary["goodput_bits_per_symbol"] < summary["capacity_bits_per_symbol"]


def test_a_rooms_truth_can_keep_the_path_loss(caplog, monkeypatch):
    monkeypatch.setattr(room, "_scales_read", set())
    keys = ({"channel.model": "room", "room.echoes": 0, "room.ue_position_m.x": x} for x in (3, 12))
    rooms = [room.RoomChannel(LinkConfig.load(None, each)) for each in keys]
    for each in rooms:
        gain = np.sum(np.abs(each.truth(path_loss=True)[0]) ** 2) / 4
        assert 10 * np.log10(gain) == pytest.approx(each.budget.surface_gain_db, abs=0.1)
    assert not caplog.text
    for each in rooms:
        each.truth()
    assert "path_loss=True" in caplog.text


def test_matlabs_order_is_named(caplog):
    with pytest.raises(InputError, match="did you mean 0:20:5"):
        parse_axis("key=0:5:20")
    with caplog.at_level(logging.WARNING):
        assert parse_axis("key=-10:2:10") == ("key", [-10, 0])
    assert "did you mean -10:10:2" in caplog.text


def test_only_a_link_that_the_user_names_is_followed(tmp_path):
    own, result = tmp_path / "thesis.tex", tmp_path / "sweep.csv"
    own.write_text("mine")
    for link in (result, tmp_path / ".sweep.csv.part", tmp_path / "named"):
        link.symlink_to(own)
    replace_text(result, "rows")
    assert (own.read_text(), result.read_text()) == ("mine", "rows")
    with replacing(tmp_path / "named", named=True) as draft:
        draft.write_text("wanted")
    assert own.read_text() == "wanted"


def test_a_pipe_is_never_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with replacing(pipe) as draft:
        assert draft == pipe
    assert pipe.is_fifo()


def test_two_coordinates_give_a_map(tmp_path):
    keys = ["room.ue_position_m.y", "room.ue_position_m.x"]
    points = grid(dict.fromkeys(keys, (1, 2)))
    rows = [point | {"receiver": "paper", "achievable_rate": 1.0, "ber": 0.1} for point in points]
    (panel,) = sweep_panels(rows, keys)
    assert (panel.map_y, panel.x, panel.y) == (*keys, "achievable_rate")
    save_figures(tmp_path, "map", [panel], ["png"])
    assert (tmp_path / "map.png").stat().st_size
    assert sweep_panels(rows, keys, x=keys[0])[0].map_y is None


def test_a_wide_table_goes_on_beneath():
    names = [f"measure_{n}" for n in range(12)]
    rows = [{"channel.snr_db": n} | dict.fromkeys(names, n + 0.125) for n in range(2)]
    text = table_text(rows, ["channel.snr_db"], names)
    assert max(map(len, text.splitlines())) <= 80
    assert text.count("1.125") == len(names)
