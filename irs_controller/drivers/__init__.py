"""Surface drivers, behind one small interface."""

from irs_controller.drivers.interface import Surface, SurfaceError
from irs_controller.drivers.openris import OpenRis
from irs_link import LinkConfig, PluginError
from irs_link.arrays import Complex
from irs_link.plugins import Guard, load_class, name_of

__all__ = ["SimulatedSurface", "Surface", "SurfaceError", "open_surface"]


class SimulatedSurface:
    """Takes any state at once. The emulator applies it, from the controller's reports."""

    def __init__(self, config: LinkConfig) -> None:
        self.phases: Complex | None = None

    def apply(self, phases: Complex) -> None:
        self.phases = phases

    def close(self) -> None:
        self.phases = None


def open_surface(config: LinkConfig) -> Surface:
    """The driver that `irs.driver` names."""
    name = config.irs.driver
    if name == "simulated":
        return SimulatedSurface(config)
    if name == "opensourceris":
        from irs_controller.drivers.opensourceris import OpenSourceRis

        return OpenSourceRis(config)
    if name == "openris":
        return OpenRis(config)
    return _OwnSurface(config)


class _OwnSurface:
    """A user's driver. Its `OSError` is a fault of the surface; any other error is its own."""

    def __init__(self, config: LinkConfig) -> None:
        driver = load_class("irs.driver", config.irs.driver, ("apply", "close"))
        self._guard = Guard("irs.driver", name_of(driver))
        self._driver = self._guard.call(driver, config)

    def apply(self, phases: Complex) -> None:
        try:
            self._guard.call(self._driver.apply, phases.copy())
        except PluginError as error:
            if isinstance(error.__cause__, OSError):
                raise error.__cause__ from None
            raise

    def close(self) -> None:
        self._guard.call(self._driver.close)

    def __getattr__(self, name: str) -> object:
        return getattr(self._driver, name)
