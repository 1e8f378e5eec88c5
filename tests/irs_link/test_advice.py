"""The paper's tracker needs a path for each stream, and the user is told so once."""

import pytest

from irs_lab.simulation import simulate
from irs_lab.studies import Study, grid
from irs_link import LinkConfig
from irs_link.config import advice
from receiver import Receiver

PAPER = {"receiver.algorithm": "paper"}
THREE = {"arrays.bs_antennas": 3, "arrays.ue_antennas": 3}


@pytest.fixture(autouse=True)
def nothing_said_yet():
    advice._warn_once.cache_clear()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (THREE, "ue_antennas to 2, or raise receiver.bs_paths and receiver.ue_paths to 3"),
        ({"channel.bs_paths": 1}, "ue_antennas to 1, or raise channel.bs_paths to 2"),
    ],
)
@pytest.mark.parametrize(
    "use",
    [
        lambda config: [simulate(config, 1, seed) for seed in range(2)],
        lambda config: Study(config, grid({"channel.snr_db": [0, 10]}), ["paper", "enhanced"]),
    ],
)
def test_too_few_paths_are_named_once(caplog, keys, words, use):
    use(LinkConfig.load(None, PAPER | keys))
    assert [words in text for text in caplog.messages if "streams" in text] == [True]


def test_a_receiver_alone_knows_only_the_paths_that_it_assumes(caplog):
    Receiver(LinkConfig.load(None, PAPER | {"channel.bs_paths": 1}))
    assert not caplog.messages
    Receiver(LinkConfig.load(None, PAPER | THREE))
    assert "3 streams on 2 path" in caplog.text


@pytest.mark.parametrize(
    "keys",
    [
        PAPER,
        THREE,
        PAPER | {"channel.bs_paths": 1, "frame.repeat_data": True},
        PAPER | {"channel.bs_paths": 1, "channel.model": "rayleigh"},
        PAPER | THREE | {"channel.direct_path_db": 0, "frame.direct_path": True},
    ],
)
def test_links_that_can_work_get_no_warning(caplog, keys):
    simulate(LinkConfig.load(None, keys), 1)
    assert "streams" not in caplog.text
