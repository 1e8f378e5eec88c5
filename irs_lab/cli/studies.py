"""Commands that run Monte Carlo studies."""

import logging
import math
import signal
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from irs_lab.cli.options import ConfigFile, Preset, Seed, Settings, load_config
from irs_lab.launch.children import ChildDiedError
from irs_lab.table import table_text
from irs_link import InputError, LinkConfig
from irs_link.config.reading import parse_value, split_assignment
from irs_link.config.settings import SEARCHES, is_class_reference

log = logging.getLogger(__name__)

_RUNS, _CODED_RUNS, _SEARCH_RUNS = 1000, 100, 20
_CODED_COLUMNS = ("goodput", "capacity", "codeword_error_rate", "ber_before_decoding", "scheme")

Runs = Annotated[int, Option("--runs", metavar="N", min=1, help="Draws at each point.")]
Out = Annotated[Path, Option("--out", metavar="DIR", help="Folder for results; resumes from it.")]
Workers = Annotated[
    int | None, Option("--workers", metavar="N", min=1, max=1024, help="Default: one a core.")
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
]
Vary = Annotated[
    list[str] | None,
    Option(
        "--vary",
        metavar="KEY=VALUES",
        help="A,B,C or START:STOP:STEP; may be repeated. Two coordinates of a position give a "
        "coverage map. Default: channel.snr_db=0:30:5.",
    ),
]
Receivers = Annotated[
    list[str] | None,
    Option(
        "--receiver",
        metavar="NAME",
        help="A name or file.py:Class; may be repeated. Default: receiver.algorithm.",
    ),
]
Errors = Annotated[
    int | None, Option("--errors", metavar="N", min=1, help="End a point after N bit errors.")
]
DrawFrames = Annotated[
    int | None,
    Option(
        "--frames",
        metavar="N",
        min=1,
        max=10_000,
        help="Frames a draw. Default: 2, and the last counts; coded, 32, and all but the first 8.",
    ),
]
SweepRuns = Annotated[
    int | None,
    Option("--runs", metavar="N", min=1, help="Draws at each point. Default: 1000; coded, 100."),
]
Metrics = Annotated[
    list[str] | None,
    Option(
        "--metric",
        metavar="NAME",
        help="Draw ber, bler, rate, outage, gain, nmse-r, nmse-w, goodput, capacity or ber-before; "
        "may be repeated. Default: the NMSEs and the BER; coded, goodput, BLER and BER; on a "
        "coverage map, the rate or the goodput.",
    ),
]
XAxis = Annotated[
    str | None,
    Option(
        "--x",
        metavar="KEY",
        help="The x axis: a varied key, ebn0 or snr; to compare searches, readings or time. "
        "Default: the first key.",
    ),
]
Formats = Annotated[
    list[str] | None,
    Option("--format", metavar="NAME", help="Also write pdf or svg; may be repeated."),
]
OutageThreshold = Annotated[
    float | None,
    Option(
        "--outage-threshold",
        metavar="BITS",
        help="A block is in outage under this rate. Default: what the modulation carries.",
    ),
]

SearchReadings = Annotated[
    int | None,
    Option(
        "--readings", metavar="N", min=1, max=100_000, help="To compare searches. Default: 300."
    ),
]
SearchMeter = Annotated[
    str,
    Option("--meter", metavar="SPEC", help="For those readings, as emulator:jitter=0.5,step=1."),
]


def paper(
    config_file: ConfigFile = None,
    settings: Settings = None,
    runs: Runs = 10_000,
    out: Out = Path("paper-results"),
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    preset: Preset = None,
    formats: Formats = None,
) -> None:
    """Reproduce the paper's four result figures and its complexity table."""
    config = load_config(config_file, settings, {"channel.seed": seed}, preset=preset)
    from irs_lab.studies.figure_files import checked_formats
    from irs_lab.studies.paper import reproduce_paper

    endings = checked_formats(formats or [])
    with _resumable(out):
        table = reproduce_paper(config, runs, out, workers, scheduler, endings)
    print(table_text(table, ["algorithm", "call"], ["mean_us", "p99_us", "mean_iterations"]))


def sweep(
    config_file: ConfigFile = None,
    settings: Settings = None,
    vary: Vary = None,
    receivers: Receivers = None,
    runs: SweepRuns = None,
    errors: Errors = None,
    frames: DrawFrames = None,
    out: Out = Path("sweep-results"),
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    preset: Preset = None,
    metrics: Metrics = None,
    x: XAxis = None,
    formats: Formats = None,
    outage_threshold: OutageThreshold = None,
    readings: SearchReadings = None,
    meter: SearchMeter = "emulator",
) -> None:
    """Compare receivers over any configuration keys, on the same random draws."""
    config = load_config(config_file, settings, {"channel.seed": seed}, preset=preset)
    axes: dict[str, list[Any]] = {}
    for key, values in map(parse_axis, vary or []):
        axes.setdefault(key, []).extend(values)
    listed = [name.strip() for text in receivers or [] for name in text.split(",")]
    names = [name if is_class_reference(name) else name.lower() for name in listed]
    if x is None and (readings or list(axes) == ["receiver.steering"]):
        x = "time" if config.probes and not readings else "readings"
    if x in ("readings", "time"):
        searches = axes.pop("receiver.steering", None) or [*SEARCHES, config.receiver.steering]
        axes = {"receiver.steering": list(dict.fromkeys([*searches, *names]))} | axes
        length = frames if x == "time" else readings
        _compare(
            config, axes, x, runs or _SEARCH_RUNS, length, meter, out, formats, workers, scheduler
        )
        return
    axes = axes or dict([parse_axis("channel.snr_db=0:30:5")])
    from irs_lab.studies import Study, grid, run_study
    from irs_lab.studies.figure_files import checked_formats
    from irs_lab.studies.panels import axis_and_curves, metric_columns, sweep_panels
    from irs_lab.studies.plots import save_figures

    names = names or [config.receiver.algorithm]
    # A mistake in these should not wait for the end of the run.
    columns, endings = metric_columns(metrics or []), checked_formats(formats or [])
    study = Study(
        config,
        grid(axes),
        names,
        runs or _RUNS,
        stop_errors=errors,
        outage_threshold=outage_threshold,
        capacity=bool({"goodput", "capacity"} & set(columns)),
    )
    if frames is not None:
        study = replace(study, frames=frames)
    if runs is None and (study.coded or config.probes):
        study = replace(study, runs=_SEARCH_RUNS if config.probes else _CODED_RUNS)
    axis_and_curves(study.keys, x)
    if config.channel.model == "room":
        from irs_lab.channel.models import open_channel

        log.info("at the first point, %s", open_channel(study.cells[0].config).describe())
        moves = any("_position_m" in key for key in study.keys)
        if moves and study.cells[0].config.room.transmit_power_dbm is None:
            log.warning(
                "every position gets channel.snr_db, so the path loss does not show; "
                "set room.transmit_power_dbm"
            )
    _describe_files([cell.config for cell in study.cells])
    with _resumable(out):
        rows = run_study(study, out, "sweep", workers, scheduler)
        save_figures(out, "sweep", sweep_panels(rows, study.keys, columns, x), endings)
    usual = ["nmse_cascaded_db", "nmse_channel_db", "irs_gain_db", "ber", "achievable_rate"]
    usual += _CODED_COLUMNS * study.coded
    if "goodput" in columns and "capacity" not in columns:
        columns.insert(columns.index("goodput") + 1, "capacity")
    budget = ["link_snr_db"] if config.channel.model == "room" else []
    ends_early = ["runs"] * (len({row["runs"] for row in rows}) > 1)
    keys = [*axes, "receiver", *["runs"] * (not ends_early)]
    print(table_text(rows, keys, [*ends_early, *budget, *(columns or usual)]))


def _compare(
    config: LinkConfig,
    axes: Mapping[str, list[Any]],
    x: str,
    runs: int,
    length: int | None,
    meter: str,
    out: Path,
    formats: list[str] | None,
    workers: int | None,
    scheduler: str | None,
) -> None:
    from irs_lab.experiments.folders import choose_folder
    from irs_lab.steering.comparison import AXES, compare_searches
    from irs_lab.studies import grid
    from irs_lab.studies.figure_files import checked_formats
    from irs_lab.studies.panels import steering_panel
    from irs_lab.studies.plots import save_figures

    endings = checked_formats(formats or [])
    choose_folder(out, "", ["steering.csv"])
    rows = compare_searches(config, grid(axes), x, runs, length, meter, out, workers, scheduler)
    panel = steering_panel(rows)
    save_figures(out, "steering", [panel], endings)
    last = {tuple(str(row[name]) for name in panel.curves): row for row in rows}
    shown = [AXES[x], "runs", "gain_db", "worst_gain_db"]
    print(table_text(list(last.values()), panel.curves, shown))
    log.info("results are in %s", out)


def plot(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="The --out of sweep or paper.")],
    metrics: Metrics = None,
    x: XAxis = None,
    formats: Formats = None,
    out: Annotated[
        Path | None, Option("--out", metavar="DIR", help="For the figures. Default: FOLDER.")
    ] = None,
) -> None:
    """Draw saved results again, without running anything."""
    from irs_lab.studies.figure_files import checked_formats
    from irs_lab.studies.replot import replot

    endings, target = checked_formats(formats or []), out or folder
    for name in replot(folder, target, endings, metrics or [], x):
        log.info("drew %s", ", ".join(str(target / f"{name}.{ending}") for ending in endings))


def _describe_files(configs: Sequence[LinkConfig]) -> None:
    from irs_lab.channel.models import open_channel

    described: set[tuple[str | None, str | None]] = set()
    for config in configs:
        reading = config.channel.file, config.channel.file_steps
        if config.channel.file is not None and reading not in described:
            described.add(reading)
            log.info("%s", open_channel(config).describe())


def parse_axis(text: str) -> tuple[str, list[Any]]:
    """KEY=A,B,C or KEY=START:STOP:STEP, with STOP included."""
    from irs_lab.studies.study import MAX_POINTS

    key, values = split_assignment(text)
    limits = [parse_value(part) for part in values.split(":")]
    if len(limits) > 1 and all(type(limit) in (int, float) for limit in limits):
        start, stop, step, *extra = (*limits, 1) if len(limits) == 2 else limits
        steps = (stop - start) / step if step else -1
        if len(limits) == 3:
            _check_order(text, start, stop, step)
        if extra or not 0 <= steps < MAX_POINTS:
            raise InputError(f"--vary {text}: START:STOP:STEP must give 1 to {MAX_POINTS:,} values")
        return key, [round(start + i * step, 12) for i in range(math.floor(steps + 1e-9) + 1)]
    listed = parse_value(f"[{values}]")
    if isinstance(listed, list) and listed:
        return key, listed
    return key, [parse_value(part) for part in values.split(",")]


def _check_order(text: str, start: float, stop: float, step: float) -> None:
    """MATLAB writes START:STEP:STOP, which read our way gives too few values."""
    ours, theirs = (stop - start) / step if step else -1, (step - start) / stop if stop else -1
    if not max(ours, 1 - 1e-9) < theirs < math.inf:
        return
    hint = f"the order is START:STOP:STEP, not MATLAB's; did you mean {start:g}:{step:g}:{stop:g}?"
    if ours < 1 - 1e-9:
        raise InputError(f"--vary {text} is no range: {hint}")
    if not math.isclose(ours, round(ours)):
        log.warning("--vary %s never reaches %g: %s", text, stop, hint)


@contextmanager
def _resumable(out: Path) -> Iterator[None]:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        log.info("interrupted; the same command goes on from what is saved in %s", out)
        raise Exit(130) from None
    except ChildDiedError as error:
        advice = f"the same command goes on from what is saved in {out}"
        raise ChildDiedError(f"{error}; {advice}") from None
    log.info("results are in %s", out)
