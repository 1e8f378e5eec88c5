"""Means and 95% intervals. The unit is the draw, since errors within a geometry go together."""

import math
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from scipy.special import stdtrit

from irs_lab.intervals import proportion_interval
from irs_lab.studies.trial import FIRST_MEASURES, MEASURES
from irs_link.arrays import Real

_BER = MEASURES.index("ber")


class Tally(msgspec.Struct, frozen=True):
    """Sums over the draws of one cell, by `MEASURES`."""

    runs: int = 0
    runs_with_errors: int = 0
    sums: list[float] = msgspec.field(default_factory=lambda: [0.0] * len(MEASURES))
    squares: list[float] = msgspec.field(default_factory=lambda: [0.0] * len(MEASURES))
    runs_without_rate: int = 0
    """The first draws, if they come from a file that held only the `FIRST_MEASURES`."""

    def widened(self) -> "Tally":
        """With room for the measures that an older file lacks. They start from no draws."""
        if len(self.sums) == len(self.squares) == len(MEASURES):
            return self
        if not len(self.sums) == len(self.squares) == len(FIRST_MEASURES):
            raise ValueError(f"it holds {len(self.sums)} sums for each point")
        zeros = [0.0] * (len(MEASURES) - len(FIRST_MEASURES))
        sums, squares = self.sums + zeros, self.squares + zeros
        return Tally(self.runs, self.runs_with_errors, sums, squares, self.runs)

    def plus(self, draws: Real) -> "Tally":
        """Add (draws, MEASURES) one by one, so that rounding does not depend on the batching."""
        return Tally(
            self.runs + len(draws),
            self.runs_with_errors + int(np.count_nonzero(draws[:, _BER] > 0)),
            np.cumsum(np.vstack([self.sums, draws]), axis=0)[-1].tolist(),
            np.cumsum(np.vstack([self.squares, draws**2]), axis=0)[-1].tolist(),
            self.runs_without_rate,
        )

    def bit_errors(self, bits_a_run: int) -> int | None:
        """None for a receiver that detects nothing."""
        return None if math.isnan(self.sums[_BER]) else round(self.sums[_BER] * bits_a_run)

    def figures(self, bits_a_run: int) -> dict[str, Any]:
        """The columns of the results table. None where a measure does not apply."""
        columns: dict[str, Any] = {"runs": self.runs}
        for name in ("nmse_cascaded", "nmse_channel"):
            columns |= _with_interval(f"{name}_db", self._decibels(name))
        errors = self.bit_errors(bits_a_run)
        columns["bits"] = None if errors is None else self.runs * bits_a_run
        columns["bit_errors"] = errors
        columns |= _with_interval("ber", None if errors is None else self._ber(bits_a_run))
        received, random = self._decibels("received_power"), self._decibels("random_phase_power")
        columns["irs_gain_db"] = received[0] - random[0] if received and random else None
        return columns

    def rate_figures(self, blocks_a_run: int) -> dict[str, Any]:
        """The columns of the rate and the outage, and the number of draws behind them."""
        rate = outage = None
        (mean, variance), runs = self._mean("achievable_rate"), self.runs - self.runs_without_rate
        if not math.isnan(mean):
            half = _quantile(runs) * math.sqrt(variance)
            rate = mean, max(mean - half, 0.0), mean + half
            share, variance = self._mean("outage")
            outage = share, *proportion_interval(share, variance, runs, runs * blocks_a_run)
        return (
            _with_interval("achievable_rate", rate)
            | _with_interval("outage_probability", outage)
            | {"rate_runs": runs if rate else 0}
        )

    def snr_db(self) -> float | None:
        """The mean over the draws, before steering."""
        decibels = self._decibels("snr")
        return decibels[0] if decibels else None

    def _mean(self, name: str) -> tuple[float, float]:
        """The mean and its variance."""
        index = MEASURES.index(name)
        runs = self.runs - (0 if name in FIRST_MEASURES else self.runs_without_rate)
        mean = self.sums[index] / runs if runs else math.nan
        if runs < 2 or math.isinf(mean):
            return mean, math.inf
        return mean, max(self.squares[index] / runs - mean**2, 0.0) / (runs - 1)

    def _decibels(self, name: str) -> tuple[float, float, float] | None:
        """Student's interval on the logarithm of the mean, which suits skewed ratios."""
        mean, variance = self._mean(name)
        if math.isnan(mean):
            return None
        centre = 10 * math.log10(mean) if mean else -math.inf
        if math.isinf(centre):
            return centre, centre, centre
        half = 10 / math.log(10) * _quantile(self.runs) * math.sqrt(variance) / mean
        return centre, centre - half, centre + half

    def _ber(self, bits_a_run: int) -> tuple[float, float, float]:
        mean, variance = self._mean("ber")
        return mean, *proportion_interval(mean, variance, self.runs, self.runs * bits_a_run)


def ebn0_db(snr_db: float | None, net_bits_per_symbol: float) -> float | None:
    """Eb is what one antenna gets in a whole frame before steering, over the payload bits."""
    return None if snr_db is None else snr_db - 10 * math.log10(net_bits_per_symbol)


def _quantile(runs: int) -> float:
    return float(stdtrit(max(runs - 1, 1), 0.975))


def _with_interval(name: str, values: Sequence[float] | None) -> dict[str, float | None]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), values or (None,) * 3, strict=True))
