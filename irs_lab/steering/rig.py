"""A surface and a meter together."""

import logging
import re
import time
from contextlib import ExitStack, closing
from typing import Protocol

import numpy as np

from irs_controller.drivers import open_surface
from irs_lab.experiments.bench import Bench
from irs_lab.experiments.emulated_bench import EmulatedBench
from irs_lab.experiments.power import decibels, listen
from irs_lab.steering import meters
from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex
from irs_link.config.settings import is_class_reference
from irs_link.errors import LinkError

log = logging.getLogger(__name__)

KINDS = "emulator, radio, scpi:RESOURCE, command:COMMAND, lines:FILE or file.py:Class"
_DWELL_SECONDS = 0.02
# Wi-Fi and modems refresh their figure about this often, however fast they are asked.
_COMMAND_SETTLE_SECONDS = 0.1


class Rig(Protocol):
    name: str
    unit: str

    def apply(self, phases: Complex) -> None:
        """Set the (N,) states."""

    def read(self) -> float:
        """As `Meter.read`."""

    def close(self) -> None: ...


def open_rig(
    config: LinkConfig,
    meter: str | None = None,
    settle: float | None = None,
    query: str = meters.USUAL_QUERY,
    match: str | None = None,
) -> Rig:
    """For `--meter`. None is the receiving radio if there is one, and else the emulator."""
    if meter is None:
        meter = "radio" if config.radio.receive_device else "emulator"
        if meter == "emulator" and config.irs.driver != "simulated":
            log.warning("no --meter is given, so this runs on the emulator; nothing moves")
    kind, _, rest = meter.strip().partition(":")
    kind, finder = kind.lower(), meters.NumberFinder(match)
    if kind == "emulator":
        return BenchRig(EmulatedBench(config), config.channel.seed, **_faults(rest))
    if kind in ("radio", "soapy") and not rest:
        from irs_lab.experiments.radio_bench import RadioBench

        if not config.radio.receive_device:
            raise InputError("--meter radio needs radio.receive_device")
        return BenchRig(RadioBench(config, settle or 0.0))
    if kind in ("scpi", "visa") and rest:
        return MeterRig(config, "scpi", meters.ScpiMeter(rest, query, finder), settle)
    if kind == "command" and rest:
        settle = _COMMAND_SETTLE_SECONDS if settle is None else settle
        return MeterRig(config, kind, meters.CommandMeter(rest, finder), settle)
    if kind == "lines" and rest:
        return MeterRig(config, kind, meters.LineMeter(rest, finder), settle)
    if is_class_reference(meter):
        return MeterRig(config, meter.rpartition(":")[2], meters.OwnMeter(config, meter), settle)
    raise InputError(f"--meter {meter} must be {KINDS}")


def _faults(text: str) -> dict[str, float]:
    found = [
        re.fullmatch(r"\s*(jitter|step)=(\d{1,2}(?:\.\d*)?|\.\d+)\s*", part)
        for part in text.split(",")
    ]
    if text and not all(found):
        raise InputError(f"--meter emulator:{text} must look like emulator:jitter=0.5,step=1")
    return {f"{each[1]}_db": float(each[2]) for each in found if each}


class BenchRig:
    """The power at the receiving radio or on the emulator, which may act as a poorer meter."""

    def __init__(
        self, bench: Bench, seed: int = 0, jitter_db: float = 0, step_db: float = 0
    ) -> None:
        self.bench, self.name, self.unit = bench, bench.name, bench.unit
        self._rng, self._jitter, self._step = np.random.default_rng([seed, 2]), jitter_db, step_db
        self.apply, self.close = bench.apply, bench.close

    def read(self) -> float:
        level = float(decibels(listen(self.bench, _DWELL_SECONDS).total))
        level += self._jitter * self._rng.standard_normal()
        return round(level / self._step) * self._step if self._step else level


class MeterRig:
    """It waits `irs.switch_seconds` and `settle` after each pattern."""

    unit = "dB"

    def __init__(
        self, config: LinkConfig, name: str, meter: meters.Meter, settle: float | None
    ) -> None:
        if config.irs.driver == "simulated":
            log.warning("irs.driver is simulated, so no surface moves while the meter reads")
        self.name, self._meter = name, meter
        self._wait = (config.irs.switch_seconds or 0.0) + (settle or 0.0)
        with ExitStack() as stack:
            stack.enter_context(closing(meter))
            self._surface = stack.enter_context(closing(open_surface(config)))
            self._opened = stack.pop_all()

    def apply(self, phases: Complex) -> None:
        try:
            self._surface.apply(phases)
        except OSError as error:
            raise LinkError(f"the surface failed: {error}") from None

    def read(self) -> float:
        # Also without a new pattern, so that a lag is the same number of readings everywhere.
        time.sleep(self._wait)
        return self._meter.read()

    def close(self) -> None:
        self._opened.close()
