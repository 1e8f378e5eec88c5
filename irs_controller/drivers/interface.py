"""What a surface driver must do."""

from typing import Protocol

from irs_link.arrays import Complex


class SurfaceError(OSError):
    """The surface did not take a state. The controller counts it and goes on."""


class Surface(Protocol):
    """A driver is built as `Driver(config)`, in the controller's process."""

    def apply(self, phases: Complex) -> None:
        """Set the (N,) states, already quantised. Return once they hold, or raise `OSError`."""

    def close(self) -> None: ...
