"""Commands that measure received power while they set the surface. They never transmit."""

import json
import logging
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from irs_lab.cli.options import ConfigFile, Json, Preset, Seed, Settings, load_config
from irs_link import InputError, LinkConfig
from irs_link.errors import LinkError

if TYPE_CHECKING:
    from irs_lab.experiments.bench import Bench

log = logging.getLogger(__name__)

_LONGEST_SECONDS = 3600
_SWEEP_HELP = "Degrees to sweep, or one angle; the default follows from the surface."

Held = Annotated[
    list[str],
    Argument(
        metavar="SETTING...",
        help="off, random, angle=AZ[,EL], a pattern file, or an OpenSourceRIS hex string.",
    ),
]
Incoming = Annotated[
    str, Option("--incoming", metavar="AZ[,EL]", help="Direction of the transmitter, in degrees.")
]
Dwell = Annotated[
    float, Option("--dwell", metavar="SECONDS", help="How long a radio listens to each.")
]
Settle = Annotated[
    float, Option("--settle", metavar="SECONDS", help="Discard this much more after a switch.")
]
Emulate = Annotated[
    bool, Option("--emulate", help="Use the emulator even if a radio is configured.")
]
Azimuth = Annotated[str | None, Option("--azimuth", metavar="FROM:TO[:STEP]", help=_SWEEP_HELP)]
Elevation = Annotated[str | None, Option("--elevation", metavar="FROM:TO[:STEP]", help=_SWEEP_HELP)]
Phases = Annotated[
    int, Option("--phases", metavar="N", min=1, max=64, help="Common phases to try for each beam.")
]
Out = Annotated[
    Path | None, Option("--out", metavar="FOLDER", help="The default is a new scan, scan-2, ...")
]


def hold(
    held: Held,
    config_file: ConfigFile = None,
    settings: Settings = None,
    preset: Preset = None,
    seed: Seed = None,
    incoming: Incoming = "0,0",
    dwell: Dwell = 0.5,
    settle: Settle = 0.0,
    emulate: Emulate = False,
    as_json: Json = False,
) -> None:
    """Hold the surface at each setting in turn, and compare the received powers."""
    config = load_config(config_file, settings, {"channel.seed": seed}, preset=preset)
    _check_times(dwell, settle)
    from irs_lab.experiments.angles import parse_direction
    from irs_lab.experiments.hold import hold_text, run_hold
    from irs_lab.experiments.settings import parse_settings

    parsed = parse_settings(config, held, parse_direction(incoming, "--incoming"))
    with closing(_open_bench(config, emulate, settle)) as bench:
        report = run_hold(bench, parsed, dwell)
    show_report(report, hold_text(report), as_json)


def scan(
    config_file: ConfigFile = None,
    settings: Settings = None,
    preset: Preset = None,
    seed: Seed = None,
    incoming: Incoming = "0,0",
    azimuth: Azimuth = None,
    elevation: Elevation = None,
    phases: Phases = 4,
    dwell: Dwell = 0.02,
    settle: Settle = 0.0,
    emulate: Emulate = False,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Sweep beams, map the received power against angle, and name the best beam."""
    config = load_config(config_file, settings, {"channel.seed": seed}, preset=preset)
    _check_times(dwell, settle)
    from rich.console import Console
    from rich.progress import Progress

    from irs_lab.experiments.angles import parse_direction, parse_sweep
    from irs_lab.experiments.folders import choose_folder
    from irs_lab.experiments.scan import ScanPlan, start_scan, sweep
    from irs_lab.experiments.scan_files import FILES, save_scan

    angles = parse_sweep(azimuth, "--azimuth"), parse_sweep(elevation, "--elevation")
    plan = ScanPlan(config, parse_direction(incoming, "--incoming"), *angles, phases)
    folder, console, failure = (
        choose_folder(out, "scan", FILES.values()),
        Console(stderr=True),
        None,
    )
    progress = Progress(console=console, transient=True, disable=not console.is_terminal)
    with closing(_open_bench(config, emulate, settle)) as bench, progress:
        task = progress.add_task("beams", total=len(plan))
        result = start_scan(bench, plan, dwell)
        try:
            sweep(bench, result, dwell, lambda: progress.advance(task))
        except (KeyboardInterrupt, LinkError) as error:  # minutes of measurements are worth keeping
            if not result.beams:
                raise
            failure = error
    files = save_scan(folder, result)
    text = f"{result.text()}\nWrote {', '.join(files.values())}"
    show_report(result.report() | {"files": files}, text, as_json)
    if isinstance(failure, LinkError):
        raise failure


def _check_times(dwell: float, settle: float) -> None:
    if not 0 < dwell <= _LONGEST_SECONDS:
        raise InputError(f"--dwell must be above 0 and at most 3600 seconds, not {dwell}")
    if not 0 <= settle <= _LONGEST_SECONDS:
        raise InputError(f"--settle must be from 0 to 3600 seconds, not {settle}")


def _open_bench(config: LinkConfig, emulate: bool, settle: float) -> "Bench":
    if config.radio.receive_device and not emulate:
        from irs_lab.experiments.radio_bench import RadioBench

        return RadioBench(config, settle)
    if not emulate and (config.irs.driver != "simulated" or config.gnuradio.receive_from):
        log.warning("radio.receive_device is unset, so this runs on the emulator; nothing moves")
    from irs_lab.experiments.emulated_bench import EmulatedBench

    return EmulatedBench(config)


def show_report(report: dict[str, Any], text: str, as_json: bool) -> None:
    print(json.dumps(report, allow_nan=False) if as_json else text, flush=True)
    for warning in report["warnings"]:
        log.warning("warning: %s", warning)
