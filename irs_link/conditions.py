"""Rules that tie several keys together: size limits and the paper's identifiability conditions."""

from __future__ import annotations

from typing import TYPE_CHECKING

from irs_link.errors import ConfigError

if TYPE_CHECKING:
    from irs_link.config import LinkConfig

MAX_ELEMENTS = 16_384
MAX_ARRAY_VALUES = 1 << 25


def check_conditions(config: LinkConfig) -> None:
    """Raise `ConfigError` for the first rule that `config` breaks."""
    _check_sizes(config)
    if config.receiver.algorithm == "paper":
        _check_paper(config)
    else:
        _check_enhanced(config)


def _check_sizes(config: LinkConfig) -> None:
    m, q, n = config.arrays.bs_antennas, config.arrays.ue_antennas, config.elements
    if n > MAX_ELEMENTS:
        raise ConfigError(f"irs.rows × irs.cols is {n:,}; the limit is {MAX_ELEMENTS:,}")
    sizes = {
        "antennas × (frame.training_symbols + frame.blocks × symbols a block)": max(m, q)
        * config.frame_symbols,
        "arrays.bs_antennas × arrays.ue_antennas × N × receiver.window": m
        * q
        * n
        * config.receiver.window,
        "antennas × N × frame.blocks": max(m, q) * n * config.frame.blocks,
    }
    if config.training_symbols < q * n:
        sizes["for short training, N × frame.training_symbols"] = n * config.training_symbols
    for product, size in sizes.items():
        if size > MAX_ARRAY_VALUES:
            raise ConfigError(f"{product} is {size:,}; the limit is {MAX_ARRAY_VALUES:,}")


def _require(condition: str, left: int, right: int, remedy: str) -> None:
    if left < right:
        raise ConfigError(f"the receiver needs {condition}, but {left} < {right}: {remedy}")


def _check_enhanced(config: LinkConfig) -> None:
    q = config.arrays.ue_antennas
    _require("Tp ≥ Q", config.frame.pilot_symbols, q, "raise frame.pilot_symbols")
    shortest = q * min(2, config.elements)
    _require("T0 ≥ 2·Q", config.training_symbols, shortest, "raise frame.training_symbols")


def _check_paper(config: LinkConfig) -> None:
    m, q, n = config.arrays.bs_antennas, config.arrays.ue_antennas, config.elements
    frame, receiver = config.frame, config.receiver
    paths, window = receiver.bs_paths * receiver.ue_paths, receiver.window
    fewer = "lower receiver.bs_paths or receiver.ue_paths"
    _require("T0 ≥ Q·N", config.training_symbols, q * n, "raise frame.training_symbols")
    _require("Q·N·I ≥ L1·L2", q * n * window, paths, f"raise receiver.window, or {fewer}")
    _require("Q·M·I ≥ L1·L2", q * m * window, paths, f"raise receiver.window, or {fewer}")
    _require("Q·M·N ≥ L1·L2", q * m * n, paths, fewer)
    _require("M·Tp ≥ L1·L2", m * frame.pilot_symbols, paths, "raise frame.pilot_symbols")
    _require("M·Td ≥ L1·L2", m * frame.data_symbols, paths, "raise frame.data_symbols")
    if frame.repeat_data:
        _require("M·K ≥ Q", m * frame.blocks, q, "raise frame.blocks or arrays.bs_antennas")
    else:
        remedy = "raise arrays.bs_antennas, or set frame.repeat_data"
        _require("M·K ≥ Q, with K = 1 for fresh data in every block", m, q, remedy)
    angles = receiver.bs_angles_deg
    if angles is not None and len(angles) != receiver.bs_paths:
        raise ConfigError(
            f"receiver.bs_angles_deg has {len(angles)} angles, "
            f"but receiver.bs_paths is {receiver.bs_paths}"
        )
