"""Surface drivers, behind one small interface."""

import importlib
import runpy
from typing import Protocol

from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex


class SurfaceError(OSError):
    """The surface did not take a state. The controller counts it and goes on."""


class Surface(Protocol):
    """A driver is built as `Driver(config)`, in the controller's process."""

    def apply(self, phases: Complex) -> None:
        """Set the (N,) states, already quantised. Return once they hold, or raise `OSError`."""

    def close(self) -> None: ...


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
    source, _, class_name = name.rpartition(":")
    try:
        names = (
            runpy.run_path(source)
            if source.endswith(".py")
            else vars(importlib.import_module(source))
        )
        if not all(hasattr(names.get(class_name), method) for method in ("apply", "close")):
            raise ImportError(f"it has no class {class_name} with apply and close")
        surface: Surface = names[class_name](config)
    except (ImportError, OSError, SyntaxError) as error:
        raise InputError(f"irs.driver = {name!r}: {error}") from None
    return surface
