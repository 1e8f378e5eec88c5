"""What the commands that run a link have in common: their options, signals and summary."""

import inspect
import json
import signal
from collections.abc import Callable, Mapping
from types import FrameType
from typing import Any

from irs_lab.cli.options import (
    AsChild,
    ConfigFile,
    Duration,
    Frames,
    Json,
    Lockstep,
    Preset,
    Seed,
    Settings,
    SymbolRate,
    load_config,
    user_keys,
)
from irs_lab.launch.children import stop_with_parent
from irs_link import InputError, LinkConfig
from irs_link.errors import LinkError
from irs_link.transport.node import RunLimits

_LONGEST_SECONDS = 1e9


class Run:
    """The shared options, as the parameters of this constructor."""

    def __init__(
        self,
        config_file: ConfigFile = None,
        settings: Settings = None,
        preset: Preset = None,
        frames: Frames = None,
        duration: Duration = None,
        seed: Seed = None,
        symbol_rate: SymbolRate = None,
        lockstep: Lockstep = False,
        as_json: Json = False,
        as_child: AsChild = False,
    ) -> None:
        if duration is not None and not 0 < duration <= _LONGEST_SECONDS:
            raise InputError(f"--duration must be above 0 and at most 1e9 seconds, not {duration}")
        self.limits = RunLimits(frames, duration, waits_for_peers=as_child, lockstep=lockstep)
        self.as_json, self.as_child = as_json, as_child
        flags = {"channel.seed": seed, "waveform.symbol_rate": symbol_rate}
        self.config_file, self._overrides = config_file, (settings, flags)
        self._preset = preset
        # Ctrl-C and SIGTERM end the loop, so that every run closes with its summary.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._interrupt)
        if as_child:
            stop_with_parent(self.limits)

    def config(self, defaults: Mapping[str, Any] | None = None) -> LinkConfig:
        return load_config(self.config_file, *self._overrides, defaults, self._preset)

    def user_keys(self) -> dict[str, Any]:
        return user_keys(self.config_file, *self._overrides, self._preset)

    def _interrupt(self, number: int, _frame: FrameType | None) -> None:
        self.limits.interrupted = True
        signal.signal(number, signal.SIG_DFL)  # a second one ends even a compilation


def link_command(function: Callable[..., Mapping[str, Any]]) -> Callable[..., None]:
    """Make a command of `function(run, own options…)`, which returns the summary to print."""
    shared = inspect.signature(Run).parameters
    own = list(inspect.signature(function).parameters.values())[1:]

    def command(**options: Any) -> None:
        run = Run(**{name: options.pop(name) for name in shared})
        summary = function(run, **options)
        if run.as_json:
            print(json.dumps(summary, allow_nan=False), flush=True)
        else:
            from irs_lab.monitor.terminal import summary_text

            print(summary_text(summary), flush=True)
        if summary["failure"]:
            raise LinkError(summary["failure"])

    parameters = [*shared.values(), *own]
    command.__dict__["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    command.__name__, command.__doc__ = function.__name__, function.__doc__
    return command
