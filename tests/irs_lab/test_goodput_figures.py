"""Capacity, and what the summary and the monitor make of a coded link."""

import csv
from contextlib import closing

import numpy as np
import pytest

from irs_lab.channel.air import Air
from irs_lab.channel.capacity import frame_capacity
from irs_lab.channel.interface import FrameTruth
from irs_lab.closed_loop import ClosedLoop
from irs_lab.monitor.frame_log import FrameLog
from irs_lab.monitor.frame_metrics import Averages, frame_metrics
from irs_lab.monitor.ledger import Ledger
from irs_lab.monitor.recent_goodput import RecentGoodput
from irs_lab.simulation import simulate
from irs_lab.summary import summarise
from irs_link import LinkConfig
from irs_link.phy.layout import FrameLayout
from irs_link.transport.messages import Counts, Status
from irs_link.transport.records import FrameBatch, TruthBatch
from receiver import Receiver

ADAPTIVE = LinkConfig.load(None, {"frame.modulation": "adaptive"})
SYMBOLS = FrameLayout(ADAPTIVE).mean_length


def truth_of(cascaded, direct=None):
    return FrameTruth(cascaded, np.zeros(0), in_block=lambda _: (cascaded, direct))


@pytest.mark.parametrize(("weak", "rate"), [(0.1, np.log2(9)), (1, np.log2(6.5 * 1.625))])
def test_capacity_is_water_filled(weak, rate):
    truth = truth_of(np.full((2, 2, 32), 1e-12 + 0j), np.diag([2, weak + 0j]))
    assert frame_capacity(ADAPTIVE, truth, 1.0) == pytest.approx(rate)
    assert np.isnan([frame_capacity(ADAPTIVE, truth, 0.0), frame_capacity(ADAPTIVE, None, 1)]).all()


@pytest.mark.parametrize(("bits", "power"), [(None, 32**2), (1, 2 * 16**2)])
def test_capacity_keeps_to_the_surfaces_states(bits, power):
    config = LinkConfig.load(
        None, {"arrays": {"bs_antennas": 1, "ue_antennas": 1}, "irs.phase_bits": bits}
    )
    truth = truth_of(1j ** np.arange(32).reshape(1, 1, -1))
    assert frame_capacity(config, truth, 1.0) == pytest.approx(np.log2(1 + power))


@pytest.mark.parametrize("model", ["geometric", "room", "examples/own_channel.py:Doppler"])
def test_the_truth_in_a_block_is_what_carried_that_block(model):
    config = LinkConfig.load(None, {"channel.model": model, "receiver.precoding": False})
    ((decoded, _, truth),) = ClosedLoop(config).run(Air(config), Receiver(config), 1)
    for block, channel in enumerate(truth.channels):
        cascaded, direct = truth.in_block(block)
        assert cascaded @ decoded.phases + (0 if direct is None else direct) == pytest.approx(
            channel
        )


def test_the_summary_charges_lost_frames_and_leaves_out_what_is_unknown():
    counts = Counts(frames=3, blocks=15, bits=900, good_bits=600, seconds=2, next_frame=4)
    counts.lost_blocks = {"missing": 5}
    summary = summarise(ADAPTIVE, counts)
    assert summary["goodput_bits_per_symbol"] == summary["net_bits_per_symbol"] == 150 / SYMBOLS
    assert summary["goodput_bits_per_second"] == summary["bits_per_second"] == 300
    assert summary["ber_with_lost"] is summary["capacity_bits_per_symbol"] is None
    sender = summarise(ADAPTIVE, Counts(frames=3, blocks=15, seconds=2))
    assert sender["goodput_bits_per_symbol"] is sender["goodput_bits_per_second"] is None


def test_simulate_gives_the_capacity_on_a_coded_link_only():
    summary = simulate(ADAPTIVE, 8)
    assert 0 < summary["goodput_bits_per_symbol"] < summary["capacity_bits_per_symbol"]
    assert "capacity_bits_per_symbol" not in simulate(LinkConfig.load(), 1)


def test_recent_goodput_outlives_a_receiver_and_falls_to_zero_when_all_is_lost():
    ledger, recent = Ledger(), RecentGoodput()

    def after(sender, **counted):
        counts = Counts(next_frame=1, **counted)
        status = Status(
            epoch=1, sender=sender, role="receiver", state="running", counts=counts, layout_keys={}
        )
        ledger.add(status, 5)
        figures = recent.figures(ADAPTIVE, ledger.totals())
        return figures.get("goodput_bits_per_symbol"), figures.get("goodput_bits_per_second")

    assert after(1, frames=1, blocks=5, good_bits=999, seconds=1) == (None, None)
    second = {"frames": 2, "blocks": 10, "good_bits": 200, "seconds": 0.5}
    assert after(2, **second) == after(2, **second) == (100 / SYMBOLS, 400)
    assert after(2, **second, lost_blocks={"missing": 10}) == (50 / SYMBOLS, 400)
    assert after(2, **second, lost_blocks={"missing": 60}) == (0, 0)


def test_the_snr_is_at_the_schemes_powers_and_the_log_has_the_code(tmp_path):
    frames = np.zeros(2, FrameBatch.read_type(ADAPTIVE))
    frames["frame"], frames["channel"], frames["quality"] = [0, 2], np.diag([10, 0]), [1, 1, np.nan]
    frames["depths"][0], frames["code_rate"][0] = (10, 0), 0.5
    frames["good_bits"], frames["blocks_lost"] = 800, [0, 5]
    truth = np.zeros(1, TruthBatch.read_type(ADAPTIVE))
    truth["capacity"] = 7
    rows, means = frame_metrics(frames, truth, ADAPTIVE), Averages()
    means.add(rows)
    assert (means.figures()["capacity_bits_per_symbol"], means.figures()["evm"]) == (7, None)
    with closing(FrameLog(tmp_path / "log.csv")) as log:
        log.add(rows)
    read, unread = csv.DictReader((tmp_path / "log.csv").read_text("utf-8").splitlines())
    assert (read["scheme"], float(read["snr_db"])) == ("1024-QAM, rate 0.50", pytest.approx(20))
    assert unread["scheme"] == unread["capacity_bits_per_symbol"] == unread["evm"] == ""
    assert float(unread["goodput_bits_per_symbol"]) == 400 / SYMBOLS
