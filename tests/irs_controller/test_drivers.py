from contextlib import closing

import numpy as np
import pytest

from irs_controller.drivers import SurfaceError, open_surface
from irs_link import InputError, LinkConfig
from tests.scenes import configure

LEFT_HALF = np.tile(np.repeat([-1 + 0j, 1], 8), 16)


def ris(device):
    keys = {"irs__driver": "OpenSourceRIS", "irs__device": device, "irs__phase_bits": 1}
    return closing(open_surface(configure(rows=16, cols=16, **keys)))


def test_bit_order_and_stop_and_wait(firmware):
    with ris(firmware.path) as surface:
        assert surface.serial_number == "12"
        for pattern in (-LEFT_HALF, LEFT_HALF):
            surface.apply(pattern)
    assert np.packbits(firmware.changes[-1][1]).tobytes().hex() == "ff00" * 16
    assert firmware.ignored == 0


def test_lost_commands_and_replies(firmware):
    with ris(firmware.path) as surface:
        firmware.deaf = 1
        surface.apply(LEFT_HALF)
        assert surface.retries >= 1
        firmware.mute = 1
        surface.apply(-LEFT_HALF)
        assert np.packbits(firmware.changes[-1][1]).tobytes().hex() == "00ff" * 16
        firmware.deaf = 6
        with pytest.raises(SurfaceError, match="3 tries"):
            surface.apply(LEFT_HALF)


def test_read_back_finds_a_surface_that_does_not_obey(firmware):
    firmware.stuck_bit = True
    with pytest.raises(InputError, match="did not take"):
        ris(firmware.path)


def test_a_missing_port_is_named(tmp_path):
    with pytest.raises(InputError, match=r"irs\.device"):
        ris(tmp_path / "ttyACM0")


def test_own_driver_beside_the_configuration(tmp_path):
    (tmp_path / "mine.py").write_text(
        "class Mine:\n"
        "    def __init__(self, config): self.device = config.irs.device\n"
        "    def apply(self, phases): pass\n"
        "    def close(self): pass\n"
    )
    (tmp_path / "link.toml").write_text('[irs]\ndriver = "mine.py:Mine"\ndevice = "board 3"')
    assert open_surface(LinkConfig.load(tmp_path / "link.toml")).device == "board 3"
    for name in ("no_such_module:Mine", f"{tmp_path}/mine.py:Other"):
        with pytest.raises(InputError, match=r"irs\.driver"):
            open_surface(configure(irs__driver=name))
