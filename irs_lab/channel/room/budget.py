"""From transmit power to SNR."""

import math
from typing import NamedTuple

from irs_lab.channel.room.scene import RoomScene
from irs_link import LinkConfig
from irs_link.config.settings import USUAL_SYMBOL_RATE

_THERMAL_NOISE_DBM_HZ = 10 * math.log10(1.380649e-23 * 290 * 1000)


class LinkBudget(NamedTuple):
    """For one receiving antenna, at the user's starting point, with the surface set at random."""

    carrier_hz: float | None
    """None for a channel file, which does not say."""
    bandwidth_hz: float
    """Of the noise after the matched filter: the symbol rate."""
    transmit_dbm: float
    surface_gain_db: float
    direct_gain_db: float
    noise_dbm: float
    snr_db: float

    @classmethod
    def of(cls, config: LinkConfig, scene: RoomScene) -> "LinkBudget":
        surface, direct = (10 * math.log10(g) if g else -math.inf for g in scene.mean_gains())
        return cls.from_gains(config, surface, direct)._replace(carrier_hz=scene.carrier_hz)

    @classmethod
    def from_gains(cls, config: LinkConfig, surface: float, direct: float) -> "LinkBudget":
        """From the gains in dB between two antennas."""
        bandwidth = config.waveform.symbol_rate or USUAL_SYMBOL_RATE
        noise = _THERMAL_NOISE_DBM_HZ + 10 * math.log10(bandwidth) + config.room.noise_figure_db
        power, snr = config.room.transmit_power_dbm, config.channel.snr_db
        if power is None:
            power = snr + noise - surface
        else:
            snr = power + surface - noise
        return cls(None, bandwidth, power, surface, direct, noise, snr)

    def __str__(self) -> str:
        direct = self.direct_gain_db - self.surface_gain_db
        carrier = "" if self.carrier_hz is None else f" at {self.carrier_hz / 1e9:g} GHz"
        return (
            f"link budget{carrier}: {self.transmit_dbm:.1f} dBm sent, "
            f"{-self.surface_gain_db:.1f} dB lost through the surface at random, "
            f"{self.noise_dbm:.1f} dBm of noise in {self.bandwidth_hz / 1e3:,g} kHz, so the SNR is "
            f"{self.snr_db:.1f} dB before steering. The direct path is "
            + (f"{direct:+.1f} dB beside that" if math.isfinite(direct) else "blocked")
        )
