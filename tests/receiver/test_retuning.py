"""Where the receive radio is tuned, given what the framer sees."""

from pathlib import Path

import numpy as np
import pytest

from irs_link import LinkConfig
from irs_link.phy.layout import FrameLayout
from receiver.process.retuning import Retuner
from receiver.sync.interface import Band, SyncStatus

EXAMPLES = Path(__file__).parents[2] / "examples"
RATE, LONG = 200e3, 10**9
KEYS = {"radio.frequency_hz": 5.5e9, "waveform": {"symbol_rate": 50e3, "samples_per_symbol": 4}}
NARROW = LinkConfig.load(None, KEYS)
SEARCHING = SyncStatus(state="searching")


def stops(retuner, status, count):
    return [(retuner.advise(status, LONG), retuner.offset)[1] for _ in range(count)]


def locked(hertz):
    return SyncStatus(state="locked", carrier_offset=hertz / RATE)


def band_at(hertz):
    return SyncStatus(state="searching", band=Band(hertz / RATE, 0.25, 20))


@pytest.mark.parametrize("example", ["radio_1x1.toml", "radio_2x2.toml"])
def test_a_band_that_covers_the_crystals_is_never_stepped(example):
    retuner = Retuner(LinkConfig.load(EXAMPLES / example))
    assert stops(retuner, band_at(0.4 * RATE), 5) == [0] * 5


def test_the_steps_reach_every_carrier_of_two_crystals_and_come_back():
    tried = np.array(stops(Retuner(NARROW), SEARCHING, 9))
    carriers = np.linspace(-220e3, 220e3, 441)[:, None]
    assert np.abs(carriers - tried).min(axis=1).max() + 1.35 * 50e3 / 2 < RATE / 2
    assert list(tried[2::3]) == [0] * 3


def test_long_frames_are_waited_for():
    config = NARROW.replace({"waveform.turnaround_symbols": 200_000})
    retuner, frame = Retuner(config), 4 * FrameLayout(config).longest
    assert [retuner.advise(SEARCHING, frame) for _ in range(3)] == [False, False, True]


def test_a_band_is_tried_first_but_cannot_hold_up_the_sweep():
    tried = stops(Retuner(NARROW), band_at(-80e3), 8)
    assert tried[0] == -80e3
    assert tried[1::2] == stops(Retuner(NARROW), SEARCHING, 4)


def test_failing_headers_keep_the_tuning():
    retuner, status = Retuner(NARROW), SyncStatus(state="searching", unread_headers=5)
    assert [retuner.advise(status, LONG) for _ in range(2)] == [False, True]


def test_a_signal_near_the_edge_is_recentred_and_remembered():
    retuner = Retuner(NARROW)
    assert [retuner.advise(locked(hertz), LONG) for hertz in (30e3, 55e3, 0)] == [0, 1, 0]
    assert retuner.offset == 55e3
    assert stops(retuner, SEARCHING, 2) == [0, 55e3]
