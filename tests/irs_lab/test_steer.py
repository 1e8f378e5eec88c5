"""Steering by another receiver's readings."""

import csv
import math
import os
import threading
import time
from contextlib import closing

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from irs_controller.drivers import SurfaceError, open_surface, openris
from irs_lab.experiments.pattern_file import read_pattern
from irs_lab.steering import meters
from irs_lab.steering.comparison import compare_searches
from irs_lab.steering.environment import SteeringEnv
from irs_lab.steering.report import save_run, summary_of
from irs_lab.steering.rig import open_rig
from irs_lab.steering.run import SteeringRun
from irs_lab.studies import Study, run_study
from irs_lab.studies.replot import replot
from irs_link import InputError, LinkConfig, PluginError
from irs_link.errors import LinkError
from irs_link.surface.steering import grid_steering
from scripts.benchmarks.any_room import COARSE, Meter
from tests.scenes import holds_for_most
from tests.stand_ins.tcp_devices import OpenRisServer

SMALL = LinkConfig.load(None, {"irs": {"rows": 4, "cols": 8, "phase_bits": 1}})
PATH = grid_steering(4, 8, 0.7, 1.9)[:, 0]


def power(phases):
    return abs(PATH @ phases + 4j) ** 2


BEST = max(power(np.sign((PATH * np.exp(0.1j * step)).real)) for step in range(63))


def steered(seed, readings, steering=None, **faults):
    meter = Meter(power, seed, **COARSE | faults)
    run = SteeringRun(SMALL.replace({"channel.seed": seed}), meter, steering)
    run.steer(readings)
    return run, 10 * np.log10(BEST / power(meter.phases))


@pytest.mark.parametrize(
    ("faults", "lags"),
    [
        ({}, [0]),
        ({"late": 1}, [1]),
        ({"late": 4, "missing": 0.1}, [4]),
        ({"averaged": 3}, [1, 2, 3]),
        ({"refreshed": 3, "late": 1}, [3, 4, 5]),
        ({"drift_db": 3}, [0]),
    ],
)
def test_a_poor_meter_still_leads_to_the_best_state(faults, lags):
    def holds(seed):
        run, loss = steered(seed, 300 if lags[-1] else 80, **faults)
        assert len(run.readings) <= (300 if lags[-1] else 80)
        return summary_of(run)["lag_readings"] in lags and loss < 1

    assert holds_for_most(holds)


@pytest.mark.parametrize("readings", [1, 2, 7, 20, 33])
def test_it_takes_no_more_readings_than_it_is_given(readings):
    run = steered(0, readings, late=2)[0]
    assert 0 < len(run.readings) <= readings
    assert (summary_of(run)["over_off_db"] is None) == (not run.gains)


def test_the_intervals_hold_the_true_gains():
    covered = []
    for seed in range(40):
        run = steered(seed, 100, "random")[0]
        for name, other in (("off", power(np.ones(32))), ("random", 32 + 16)):
            covered.append(
                run.gains[name].low < 10 * np.log10(power(run.best) / other) < run.gains[name].high
            )
    assert 0.85 <= np.mean(covered) < 1


def test_tracking_searches_again_when_the_user_has_moved(monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda _: None)
    moved = grid_steering(4, 8, -0.9, 0.8)[:, 0]

    def stop(reading):
        if run.searches == 2 and reading.stage == "track":
            raise KeyboardInterrupt

    meter = Meter(lambda s: abs(moved @ s) ** 2 + 1 if len(run.readings) > 80 else power(s), 0)
    run = SteeringRun(SMALL, meter, "codebook", stop)
    run.steer(70)
    with pytest.raises(KeyboardInterrupt):
        run.track(70, until=30)
    assert abs(moved @ meter.phases) > 16


def test_the_files_hold_every_reading_and_a_pattern_for_hold(tmp_path):
    run = steered(1, 60, "greedy", missing=0.1)[0]
    files = save_run(tmp_path, run)
    np.testing.assert_allclose(read_pattern(SMALL, files["pattern"]), run.best, atol=1e-6)
    rows = list(csv.DictReader((tmp_path / "readings.csv").read_text().splitlines()))
    levels = [float(row["power_db"] or "nan") for row in rows]
    np.testing.assert_array_equal(levels, [reading.power_db for reading in run.readings])
    np.testing.assert_allclose(read_pattern(SMALL, rows[20]["pattern"]), run.readings[20].phases)


@pytest.mark.parametrize(
    ("text", "match", "level"),
    [
        ("Connected to 00:11:22:33:44:55\n\tfreq: 5180\n\tsignal: -52 dBm\n\ttx: 866.7", None, -52),
        ("\tsignal:  \t-47 [-49, -51] dBm", None, -47),
        ("-6.25E+01\r\n", None, -62.5),
        ("RSRP −101.5dBm", None, -101.5),
        ("rsrq=-11 dB rsrp=-95 dBm", "rsrp", -95),
        ("+QRSRP: -88,-91,NR5G", r"QRSRP: -\d+,(-\d+)", -91),
    ],
)
def test_the_level_is_found_in_a_line(text, match, level):
    assert meters.NumberFinder(match).find(text) == level


@pytest.mark.parametrize(
    ("meter", "cause"),
    [
        ("command:echo 3 4", "several numbers; choose one with --match"),
        ("command:echo Not connected.", "no number"),
        ("command:exit 3", "status 3"),
        ("command:echo 9.91e37", "no level in dB"),
        (f"lines:{os.devnull}", "has ended"),
    ],
)
def test_a_meter_without_readings_is_named_at_once(meter, cause):
    with (
        closing(open_rig(SMALL, meter, settle=0)) as rig,
        pytest.raises(LinkError, match=f"5 times.*{cause}"),
    ):
        SteeringRun(SMALL, rig).steer(100)


@pytest.mark.parametrize(
    "meter", ["", "scpi", "wifi", "emulator:jitter", "lines:nowhere", "radio", "no.py:Class"]
)
def test_a_wrong_meter_is_refused(meter):
    with pytest.raises(InputError, match="--meter"):
        open_rig(SMALL, meter)


def test_a_log_gives_only_lines_from_after_the_pattern(tmp_path):
    (log := tmp_path / "modem.log").write_text("rsrp -120 dBm\n")
    with (
        closing(meters.LineMeter(str(log), meters.NumberFinder(None))) as meter,
        log.open("a") as file,
    ):
        timer = threading.Timer(0.2, lambda: print("attached\nrsrp -80 dBm", file=file, flush=True))
        timer.start()
        assert meter.read() == -80
        timer.join()


def test_a_users_meter_may_miss_a_reading_but_not_fail(tmp_path):
    (tmp_path / "mine.py").write_text(
        "class Mine:\n"
        "    def __init__(self, config): self.values = [-40, None, 'high']\n"
        "    def read(self): return self.values.pop(0)\n"
    )
    with closing(open_rig(SMALL, f"{tmp_path}/mine.py:Mine")) as rig:
        assert (rig.read(), math.isnan(rig.read())) == (-40, True)
        with pytest.raises(PluginError, match="the meter Mine must return one number"):
            rig.read()


@pytest.mark.parametrize(("rows", "cols"), [(16, 32), (48, 16)])
def test_openris_tiles_take_their_rows_despite_lost_messages(rng, monkeypatch, rows, cols):
    monkeypatch.setattr(openris, "_REPLY_SECONDS", 0.3)
    with closing(OpenRisServer()) as server:
        irs = {
            "driver": "openris",
            "device": f"127.0.0.1:{server.port}",
            "rows": rows,
            "cols": cols,
        }
        with closing(open_surface(config := SMALL.replace({"irs": irs}))) as surface:
            bits, server.faults = rng.integers(2, size=(rows, cols)), ["pieces", "refuse"]
            surface.apply(1 - 2.0 * bits.ravel() + 0j)
            tiles = np.vstack([server.tiles[number + 1] for number in range(rows // 16)])
            np.testing.assert_array_equal(tiles, bits.repeat(32 // cols, axis=1))
            server.faults = ["refuse"] * 3
            with pytest.raises(SurfaceError, match="3 tries: it answered b'b'"):
                surface.apply(np.ones(rows * cols, complex))
        with pytest.raises(InputError, match=r"irs\.rows = 16"):
            open_surface(config.replace({"irs.rows": 8}))


def test_searches_are_compared_on_the_same_rooms(tmp_path):
    names = ["auto", "random", "examples/own_steering.py:HillClimb"]
    points = [{"receiver.steering": name} for name in names]
    rows = compare_searches(SMALL, points, runs=2, length=30, out=tmp_path, workers=1)
    last = {row["steering"]: row["gain_db"] for row in rows if row["readings"] == 30}
    assert list(last) == ["auto", "random", "HillClimb", "Best state"]
    assert 0 < last["random"] < last["auto"] <= last["Best state"]
    assert replot(tmp_path, tmp_path, ["png"], [], None) == ["steering"]


def test_a_slow_surface_is_swept_against_time_and_over_keys():
    keys = {
        "channel.model": "room",
        "room.direct_loss_db": 60,
        "irs.switch_seconds": 0.004,
        "room.speed_m_s": 0,
    }
    config = SMALL.replace(keys)
    rows = compare_searches(config, [{}], "time", runs=1, length=240, workers=1)
    ours, best = rows[14], rows[-1]
    assert ours["seconds"] == pytest.approx(240 * 320 / 250e3)
    assert rows[0]["gain_db"] + 3 < best["gain_db"] - 2 < ours["gain_db"] <= best["gain_db"]
    (row,) = run_study(Study(config, [{}], ["enhanced"], runs=1, frames=300), workers=1)
    assert row["irs_gain_db"] > 8
    assert row["nmse_cascaded_db"] is None


@pytest.mark.filterwarnings("ignore:.*render modes")
def test_an_agent_is_rewarded_with_the_power_of_its_pattern():
    check_env(SteeringEnv(SMALL, steps=3))
    environment = SteeringEnv(SMALL, steps=2)
    environment.reset(seed=4)
    seen, reward, _, ended, _ = environment.step(action := np.arange(32) % 2)
    assert (seen["states"].tolist(), ended) == (action.tolist(), False)
    assert environment.step(action)[1:4] == (pytest.approx(reward, abs=0.1), False, True)


def test_an_agent_in_the_link_sees_its_pattern_a_little_later():
    config = LinkConfig.load(None, {"frame.modulation": "qpsk"}, preset="lab")
    environment, action = SteeringEnv(config, meter="link"), np.arange(256) % 2
    environment.reset(seed=0)
    *_, seen = (environment.step(action)[0] for _ in range(6))
    assert environment.observation_space.contains(seen)
    assert seen["channel"].any()
    assert seen["states"].tolist() == action.tolist()
