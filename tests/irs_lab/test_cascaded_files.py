"""Channel files with R or D."""

import numpy as np
import pytest
from scipy.io import savemat

from irs_lab.channel import Emulator
from irs_lab.channel.files.replay import ReplayedFading
from irs_link import InputError
from tests.scenes import configure, gaussian, nmse


def replaying(folder, arrays, **keys):
    savemat(folder / "room.mat", arrays)
    return configure(3, 2, 1, 1, 2, 2, channel__file=folder / "room.mat", frame__blocks=2, **keys)


@pytest.mark.parametrize("steps_axis", [0, -1])
@pytest.mark.parametrize("names", ["RD", "GHD"])
def test_the_direct_path_is_scaled_with_the_rest(tmp_path, rng, names, steps_axis):
    g, h, d = (
        gaussian(rng, 5, 3, 4) / 1e4,
        gaussian(rng, 5, 4, 2) / 1e3,
        gaussian(rng, 5, 3, 2) / 1e7,
    )
    r = np.einsum("smn,snq->smqn", g, h) if "G" in names else gaussian(rng, 5, 3, 2, 4) / 1e7
    arrays = {"G": g, "H": h, "R": r, "D": d}
    saved = {name: np.moveaxis(arrays[name], 0, steps_axis) for name in names}
    frame = Emulator(replaying(tmp_path, saved, channel__direct_path_db=0)).next_frame()
    phases, scale = gaussian(rng, 4), np.sqrt(np.mean(np.abs(r) ** 2))
    assert nmse(frame.effective(phases), (r @ phases + d)[:3] / scale) < 1e-24
    assert nmse(frame.cascaded, r[0] / scale) < 1e-24


def test_a_step_can_hold_from_one_training_to_the_next(tmp_path):
    arrays = {"R": np.ones((3, 2, 4, 3)) * [1, 2, 3], "holds_through_frame": True}
    fading = ReplayedFading(replaying(tmp_path, arrays, frame__training_interval=2))
    played = np.array([fading.next_frame().effective(np.ones(4))[:, 0, 0] for _ in range(7)])
    assert played / played[0, 0] == pytest.approx(np.outer([1, 1, 2, 2, 3, 3, 1], np.ones(3)))


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"R": np.ones((3, 2, 5))}, "R has shape"),
        ({"D": np.ones((2, 3))}, "D has shape"),
        ({"D": np.ones((4, 3, 2))}, "D has 4 steps"),
        ({"format_version": 2}, "format_version of 1"),
        ({"holds_through_frame": "yes"}, "0 or 1"),
    ],
)
def test_bad_files_name_the_cause(tmp_path, more, cause):
    with pytest.raises(InputError, match=cause):
        ReplayedFading(replaying(tmp_path, {"R": np.ones((6, 3, 2, 4))} | more))
