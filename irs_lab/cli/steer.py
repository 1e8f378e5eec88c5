"""The command that steers the surface of somebody else's link."""

import math
import signal
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated

from typer import Option

from irs_lab.cli.experiments import show_report
from irs_lab.cli.options import ConfigFile, Json, Preset, Seed, Settings, load_config
from irs_link import InputError
from irs_link.errors import LinkError

_MOST_READINGS = 100_000

MeterSpec = Annotated[
    str | None,
    Option(
        "--meter",
        metavar="SPEC",
        help="emulator, radio, scpi:RESOURCE, command:COMMAND, lines:FILE or file.py:Class. "
        "Default: radio if radio.receive_device is set, and else emulator.",
    ),
]
Readings = Annotated[
    int, Option("--readings", metavar="N", min=1, max=_MOST_READINGS, help="Take at most N.")
]
Query = Annotated[str, Option("--query", metavar="SCPI", help="What a scpi meter is asked.")]
Match = Annotated[
    str | None,
    Option("--match", metavar="REGEX", help="Take the number after this text, or in its group."),
]
Settle = Annotated[
    float | None,
    Option(
        "--settle",
        metavar="SECONDS",
        help="Wait so long before each reading. Default: 0; for a command, 0.1.",
    ),
]
Track = Annotated[
    bool,
    Option("--track", help="Go on, and search again with N readings whenever the level fades."),
]
Duration = Annotated[
    float | None, Option("--duration", metavar="SECONDS", help="Track for so long, and then stop.")
]
Out = Annotated[
    Path | None, Option("--out", metavar="FOLDER", help="The default is a new steer, steer-2, ...")
]


def steer(
    config_file: ConfigFile = None,
    settings: Settings = None,
    preset: Preset = None,
    seed: Seed = None,
    meter: MeterSpec = None,
    readings: Readings = 300,
    query: Query = ":CALC:MARK:Y?",
    match: Match = None,
    settle: Settle = None,
    track: Track = False,
    duration: Duration = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Steer the surface by another receiver's readings of power, and leave it on the best state."""
    config = load_config(config_file, settings, {"channel.seed": seed}, preset=preset)
    if not 0 <= (settle or 0) <= 3600:
        raise InputError(f"--settle must be from 0 to 3600 seconds, not {settle}")
    if duration is not None and not duration > 0:
        raise InputError(f"--duration must be above 0 seconds, not {duration}")
    from rich.console import Console
    from rich.progress import Progress

    from irs_lab.experiments.folders import choose_folder
    from irs_lab.steering.report import FILES, save_run, summary_of, summary_text
    from irs_lab.steering.rig import open_rig
    from irs_lab.steering.run import MeterReading, SteeringRun
    from receiver.chain import open_search

    open_search(config)  # a mistake in it is found before the hardware is opened
    folder, console = choose_folder(out, "steer", FILES.values()), Console(stderr=True)
    progress = Progress(console=console, transient=True, disable=not console.is_terminal)
    task, failure = progress.add_task("", total=readings), None

    def show(reading: MeterReading) -> None:
        label = f"{reading.stage:6} {reading.power_db:6.1f} {rig.unit}"
        searched = 0 if reading.stage == "track" else progress.tasks[0].completed + 1
        progress.update(task, completed=searched, description=label)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with closing(open_rig(config, meter, settle, query, match)) as rig, progress:
        run = SteeringRun(config, rig, on_reading=show)
        try:
            run.steer(readings)
            if track or duration:
                run.track(readings, duration or math.inf)
        except (KeyboardInterrupt, LinkError, InputError) as error:
            if all(math.isnan(reading.power_db) for reading in run.readings):
                raise
            failure = error
            with suppress(
                KeyboardInterrupt, LinkError, InputError
            ):  # the readings are worth keeping
                run.end_on_best()
    files, summary = save_run(folder, run), summary_of(run)
    show_report(
        summary | {"files": files},
        f"{summary_text(summary)}\nWrote {', '.join(files.values())}",
        as_json,
    )
    if isinstance(failure, Exception):
        raise failure
