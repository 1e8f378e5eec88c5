"""How far apart the elements are, which is what turns their phases into real angles."""

from irs_link.config import LinkConfig
from irs_link.errors import ConfigError

SPEED_OF_LIGHT = 299_792_458.0

_PITCH_OF_DRIVER_M = {"opensourceris": (0.013, 0.020), "openris": (0.030, 0.030)}


def pitch_in_metres(config: LinkConfig) -> tuple[float, float] | None:
    """(down, across) from `irs.pitch_m`, or else from the driver. None is half a wavelength."""
    return config.irs.pitch_m or _PITCH_OF_DRIVER_M.get(config.irs.driver)


def pitch_in_wavelengths(config: LinkConfig) -> tuple[float, float]:
    """(down, across) at the carrier. Raises `ConfigError` if that is needed and unset."""
    metres, carrier = pitch_in_metres(config), config.radio.frequency_hz
    if metres is None:
        return 0.5, 0.5
    if carrier is None:
        raise ConfigError(
            f"the elements are {metres[0]:g} m apart down and {metres[1]:g} m across, "
            "so angles need the carrier: set radio.frequency_hz"
        )
    return metres[0] * carrier / SPEED_OF_LIGHT, metres[1] * carrier / SPEED_OF_LIGHT
