"""The monitor's room, and its patience with slow frames."""

import numpy as np
import pytest

from irs_lab.channel.room.channel import RoomChannel
from irs_lab.monitor.frame_metrics import METRICS
from irs_lab.monitor.patience import SilenceLimit
from irs_lab.monitor.room_view import room_view
from irs_link import LinkConfig


def test_the_best_state_points_at_the_user():
    keys = {"channel.model": "room", "room.echoes": 0, "irs.cols": 8}
    config = LinkConfig.load(None, keys)
    channel = RoomChannel(config)
    best = np.exp(-1j * np.angle(channel.truth()[0][0, 0]))
    view = room_view(channel.scene.plan(0, 0.0), best, config.irs)
    assert view["towards_user_db"] == pytest.approx(0, abs=0.3)
    assert np.argmax(view["beam_db"]) - 90 == pytest.approx(np.degrees(np.arctan(0.5)), abs=3)


@pytest.mark.parametrize(("frames", "seconds"), [([0, 1], 15), ([0, 100], 3.12)])
def test_slow_frames_extend_the_patience_but_lost_ones_do_not(frames, seconds):
    patience, rows = SilenceLimit(), np.zeros(2, METRICS)
    rows["frame"], rows["time"] = frames, [0, 4]
    patience.add(rows[:1])
    patience.add(rows[1:])
    assert patience.seconds(lockstep=True) == pytest.approx(seconds)
