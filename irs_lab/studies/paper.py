"""The paper's four result figures and its complexity table."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from irs_lab.studies.complexity import measure_complexity
from irs_lab.studies.methods import METHODS, Method
from irs_lab.studies.plots import Panel, save_figures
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
_PILOTS = "frame.pilot_symbols"
# Only these two differ in more than their names say. The tables keep the names as released.
_IN_THE_LEGEND = {
    "True channel": "True W, with the paper's\nphases and no precoder",
    "Enhanced": "Enhanced, with its own\nphases and precoder",
}


def reproduce_paper(
    config: LinkConfig,
    runs: int,
    out: Path,
    workers: int | None,
    scheduler: str | None,
    formats: Sequence[str] = ("png",),
) -> list[Row]:
    """Write each figure and its CSV. Returns the complexity table, also written as CSV."""
    trained = config
    if config.channel.training_snr_db is None:
        trained = config.replace({"channel.training_snr_db": TRAINING_SNR_DB})
    figures = {
        "nmse_r_vs_snr": _first_stage(config.replace({"channel.training_snr_db": None})),
        "nmse_w_vs_snr": _second_stage(trained),
        "ber_vs_tp": _pilots(trained),
        "ber_vs_n": _elements(trained),
    }
    for name, study in figures.items():
        rows = run_study(replace(study, runs=runs), out, name, workers, scheduler)
        save_figures(out, name, paper_panels(name, rows), formats)
    table = measure_complexity(config, min(runs, _TIMED_RUNS))
    write_csv(out / "complexity.csv", table)
    return table


def paper_panels(name: str, rows: list[Row]) -> list[Panel]:
    """For one of the paper's figures; none for any other table."""
    columns, receivers = rows[0].keys(), dict.fromkeys(row["receiver"] for row in rows)
    if name == "nmse_r_vs_snr" and _SNR in columns:
        return [Panel(rows, _SNR, "nmse_cascaded_db")]
    if name == "nmse_w_vs_snr" and _SNR in columns:
        rows = [r | {"receiver": _IN_THE_LEGEND.get(r["receiver"], r["receiver"])} for r in rows]
        estimated = [row for row in rows if row["receiver"] != _IN_THE_LEGEND["True channel"]]
        return [Panel(estimated, _SNR, "nmse_channel_db"), Panel(rows, _SNR, "ber")]
    if name == "ber_vs_tp" and columns >= {_SNR, _PILOTS}:
        return [Panel(_only(rows, each), _PILOTS, "ber", [_SNR], each) for each in receivers]
    if name == "ber_vs_n" and columns >= {_SNR, "irs.rows", "irs.cols"}:
        rows = [row | {"irs.elements": row["irs.rows"] * row["irs.cols"]} for row in rows]
        return [Panel(_only(rows, r), "irs.elements", "ber", [_SNR], r, True) for r in receivers]
    return []


def _named(**names: str) -> dict[str, Method]:
    return {label: METHODS[name.replace("_", "-")] for name, label in names.items()}


def _only(rows: Sequence[Row], receiver: str) -> list[Row]:
    return [row for row in rows if row["receiver"] == receiver]


def _first_stage(config: LinkConfig) -> Study:
    methods = _named(
        ls="LS", krf="KRF", paper="PARKRON", enhanced="Enhanced", bound="Cramér–Rao bound"
    )
    if config.channel.file is not None or config.channel.model != "geometric":
        del methods["Cramér–Rao bound"]
    methods = {label: replace(method, tracker=None) for label, method in methods.items()}
    return Study(config, grid({_SNR: SNR_AXIS_DB}), methods)


def _second_stage(config: LinkConfig) -> Study:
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
    return Study(config, grid({_SNR: SNR_AXIS_DB}), methods)


def _pilots(config: LinkConfig) -> Study:
    length, key = config.block_symbols, _PILOTS
    counts = sorted({max(config.arrays.ue_antennas, round(s * length)) for s in PILOT_SHARES})
    points = [
        point | {"frame.data_symbols": length - point[key]}
        for point in grid({key: counts, _SNR: CURVE_SNRS_DB})
    ]
    methods = _named(
        paper_repeated="TBT, repeated data", paper="TBT, fresh data", enhanced="Enhanced"
    )
    return Study(config, points, methods)


def _elements(config: LinkConfig) -> Study:
    points = [
        {"irs.rows": rows, "irs.cols": cols, _SNR: snr_db, "frame.training_symbols": None}
        for snr_db in CURVE_SNRS_DB
        for rows, cols in GRIDS
    ]
    methods = _named(paper_repeated="TBT, repeated data", enhanced="Enhanced")
    return Study(config, points, methods)
