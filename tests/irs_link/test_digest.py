import numpy as np
import pytest

from irs_controller import quantise, training_phases
from irs_link import ConfigError, LinkConfig
from irs_link.phy.digest import layout_differences, layout_digest, layout_keys, only_layout_keys
from irs_link.phy.prbs import frame_bits
from transmitter import Transmitter
from transmitter.ofdm_modulator import modulator_for

BASE = LinkConfig.load(None, {"waveform.samples_per_symbol": 2, "irs.state_phases_deg": [0, 150]})


def what_is_played(config):
    blocks = Transmitter(config).frame_blocks(frame_bits(config, 0))
    asked = np.exp(1j * np.arange(config.elements))
    parts = modulator_for(config).turn(1, blocks), training_phases(config), quantise(config, asked)
    return [part.tobytes() for part in parts]


@pytest.mark.parametrize("key", BASE.dotted())
def test_any_key_that_changes_what_is_played_changes_the_digest(key):
    for value in (
        2,
        4,
        12 if key.startswith("irs.") and key.endswith(("rows", "cols")) else 400,
        True,
        "qpsk",
        [0, 90],
        [0, -3],
        None,
    ):
        try:
            other = BASE.replace({key: value})
        except ConfigError:
            continue
        if what_is_played(other) != what_is_played(BASE):
            assert layout_digest(other) != layout_digest(BASE)
            assert key in layout_differences(layout_keys(other), layout_keys(BASE))


def test_measured_states_leave_the_preamble_alone():
    plain = BASE.replace({"irs.state_phases_deg": [0, 180], "irs.state_gains_db": [-1, -2]})
    assert layout_digest(plain, on_air=True) == layout_digest(BASE, on_air=True)


def test_a_heartbeat_can_name_no_code():
    keys = layout_keys(BASE)
    assert only_layout_keys(keys | {"irs.driver": "a.py:B", "receiver": {"tracker": "a:B"}}) == keys
