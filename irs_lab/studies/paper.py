"""The paper's four result figures and its complexity table."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from irs_lab.studies.complexity import measure_complexity
from irs_lab.studies.methods import METHODS, Method
from irs_lab.studies.plots import Panel, save_figure
from irs_lab.studies.study import Study, grid
from irs_lab.studies.sweep import Row, run_study
from irs_link import LinkConfig
from irs_link.files import write_csv

SNR_AXIS_DB = range(0, 31, 5)
CURVE_SNRS_DB = (0, 10, 20)
TRAINING_SNR_DB = 30
PILOT_SHARES = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4)
GRIDS = ((4, 2), (4, 4), (8, 4), (8, 8), (16, 8))
_TIMED_RUNS = 200
_SNR = "channel.snr_db"

Figure = tuple[Study, Callable[[list[Row]], list[Panel]]]


def reproduce_paper(
    config: LinkConfig, runs: int, out: Path, workers: int | None, scheduler: str | None
) -> list[Row]:
    """Write each figure as PNG and CSV. Returns the complexity table, also written as CSV."""
    trained = config
    if config.channel.training_snr_db is None:
        trained = config.replace({"channel.training_snr_db": TRAINING_SNR_DB})
    figures = {
        "nmse_r_vs_snr": _first_stage(config.replace({"channel.training_snr_db": None})),
        "nmse_w_vs_snr": _second_stage(trained),
        "ber_vs_tp": _pilots(trained),
        "ber_vs_n": _elements(trained),
    }
    for name, (study, panels) in figures.items():
        rows = run_study(replace(study, runs=runs), out, name, workers, scheduler)
        save_figure(out / f"{name}.png", panels(rows))
    table = measure_complexity(config, min(runs, _TIMED_RUNS))
    write_csv(out / "complexity.csv", table)
    return table


def _named(**names: str) -> dict[str, Method]:
    return {label: METHODS[name.replace("_", "-")] for name, label in names.items()}


def _only(rows: Sequence[Row], receiver: str) -> list[Row]:
    return [row for row in rows if row["receiver"] == receiver]


def _first_stage(config: LinkConfig) -> Figure:
    methods = _named(
        ls="LS", krf="KRF", paper="PARKRON", enhanced="Enhanced", bound="Cramér–Rao bound"
    )
    if config.channel.file is not None or config.channel.model != "geometric":
        del methods["Cramér–Rao bound"]
    methods = {label: replace(method, tracker=None) for label, method in methods.items()}

    def panels(rows: list[Row]) -> list[Panel]:
        return [Panel(rows, _SNR, "nmse_cascaded_db")]

    return Study(config, grid({_SNR: SNR_AXIS_DB}), methods), panels


def _second_stage(config: LinkConfig) -> Figure:
    methods = _named(
        krf="KRF, held",
        krf_retrained="KRF, retrained",
        paper="TBT",
        paper_repeated="TBT, repeated data",
        pilot_only="Pilots only",
        true_channel="True channel",
        random_phases="TBT, random phases",
        enhanced="Enhanced",
    )
    methods["TBT, random phases"] = METHODS["paper"].swap(beamformer="random")

    def panels(rows: list[Row]) -> list[Panel]:
        estimated = [row for row in rows if row["receiver"] != "True channel"]
        return [Panel(estimated, _SNR, "nmse_channel_db"), Panel(rows, _SNR, "ber")]

    return Study(config, grid({_SNR: SNR_AXIS_DB}), methods), panels


def _pilots(config: LinkConfig) -> Figure:
    length, key = config.block_symbols, "frame.pilot_symbols"
    counts = sorted({max(config.arrays.ue_antennas, round(s * length)) for s in PILOT_SHARES})
    points = [
        point | {"frame.data_symbols": length - point[key]}
        for point in grid({key: counts, _SNR: CURVE_SNRS_DB})
    ]
    methods = _named(
        paper_repeated="TBT, repeated data", paper="TBT, fresh data", enhanced="Enhanced"
    )

    def panels(rows: list[Row]) -> list[Panel]:
        return [Panel(_only(rows, name), key, "ber", [_SNR], name) for name in methods]

    return Study(config, points, methods), panels


def _elements(config: LinkConfig) -> Figure:
    points = [
        {"irs.rows": rows, "irs.cols": cols, _SNR: snr_db, "frame.training_symbols": None}
        for snr_db in CURVE_SNRS_DB
        for rows, cols in GRIDS
    ]
    methods = _named(paper_repeated="TBT, repeated data", enhanced="Enhanced")

    def panels(rows: list[Row]) -> list[Panel]:
        rows = [row | {"elements": row["irs.rows"] * row["irs.cols"]} for row in rows]
        return [Panel(_only(rows, name), "elements", "ber", [_SNR], name, True) for name in methods]

    return Study(config, points, methods), panels
