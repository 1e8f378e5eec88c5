"""Commands that run the link, or one process of it."""

from collections.abc import Callable
from importlib import import_module

from irs_lab.children import stop_with_parent
from irs_lab.cli.options import (
    AsChild,
    ConfigFile,
    Duration,
    Frames,
    Json,
    Seed,
    Settings,
    SymbolRate,
    load_config,
    print_summary,
    run_limits,
)
from irs_lab.summary import summarise


def loopback(
    config_file: ConfigFile = None,
    settings: Settings = None,
    frames: Frames = None,
    duration: Duration = None,
    seed: Seed = None,
    symbol_rate: SymbolRate = None,
    as_json: Json = False,
) -> None:
    """Start all four processes and show the link, until a limit or Ctrl-C."""
    flags = {"channel.seed": seed, "waveform.symbol_rate": symbol_rate}
    config, limits = load_config(config_file, settings, flags), run_limits(frames, duration)
    from irs_lab.loopback import run_loopback

    print_summary(run_loopback(config, limits), as_json)


def _process_command(name: str, module: str, function: str, job: str) -> Callable[..., None]:
    def command(
        config_file: ConfigFile = None,
        settings: Settings = None,
        frames: Frames = None,
        duration: Duration = None,
        seed: Seed = None,
        symbol_rate: SymbolRate = None,
        as_json: Json = False,
        as_child: AsChild = False,
    ) -> None:
        flags = {"channel.seed": seed, "waveform.symbol_rate": symbol_rate}
        config, limits = load_config(config_file, settings, flags), run_limits(frames, duration)
        if as_child:
            stop_with_parent(limits)
        counts = getattr(import_module(module), function)(config, limits)
        print_summary(summarise(config, counts), as_json)

    command.__name__, command.__doc__ = name, job
    return command


transmit = _process_command("transmit", "transmitter.process", "run_transmitter", "Send frames.")
irs = _process_command("irs", "irs_controller.process", "run_controller", "Drive the surface.")
channel = _process_command("channel", "irs_lab.channel.process", "run_channel", "Emulate the air.")
receive = _process_command("receive", "receiver.process", "run_receiver", "Decode frames.")
