"""Means and 95% intervals. The unit is the draw, since errors within a geometry go together."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from scipy.special import stdtrit

from irs_lab.intervals import proportion_interval
from irs_lab.studies.measures import FIRST_MEASURES, FRAME_MEASURES, MEASURES, Outcomes

_BER = MEASURES.index("ber")


class Tally(msgspec.Struct, frozen=True):
    """Sums over the draws of one cell, by `MEASURES`."""

    runs: int = 0
    runs_with_errors: int = 0
    sums: list[float] = msgspec.field(default_factory=lambda: [0.0] * len(MEASURES))
    squares: list[float] = msgspec.field(default_factory=lambda: [0.0] * len(MEASURES))
    runs_without_rate: int = 0
    """The first draws, if they come from a file that held only the `FIRST_MEASURES`."""
    schemes: dict[str, int] = {}
    """The measured frames that were sent in each."""

    def widened(self) -> "Tally":
        """With room for the measures that an older file lacks. They start from no draws."""
        if len(self.sums) == len(self.squares) == len(MEASURES):
            return self
        held = len(self.sums)
        if held != len(self.squares) or held not in (len(FIRST_MEASURES), len(FRAME_MEASURES)):
            raise ValueError(f"it holds {held} sums for each point")
        zeros = [0.0] * (len(MEASURES) - held)
        sums, squares = self.sums + zeros, self.squares + zeros
        without_rate = self.runs if held == len(FIRST_MEASURES) else self.runs_without_rate
        return Tally(self.runs, self.runs_with_errors, sums, squares, without_rate)

    def plus(self, outcomes: Outcomes) -> "Tally":
        """Add the draws one by one, so that rounding does not depend on the batching."""
        draws = outcomes.measures
        return Tally(
            self.runs + len(draws),
            self.runs_with_errors + int(np.count_nonzero(draws[:, _BER] > 0)),
            np.cumsum(np.vstack([self.sums, draws]), axis=0)[-1].tolist(),
            np.cumsum(np.vstack([self.squares, draws**2]), axis=0)[-1].tolist(),
            self.runs_without_rate,
            dict(Counter(self.schemes) + outcomes.schemes),
        )

    def bit_errors(self, bits_a_run: int | None) -> int | None:
        """None for a receiver that detects nothing. A coded link has no fixed `bits_a_run`."""
        errors = self._sum("decoded_errors") if bits_a_run is None else self.sums[_BER] * bits_a_run
        return None if math.isnan(errors) else round(errors)

    def figures(self, bits_a_run: int | None) -> dict[str, Any]:
        """The columns of the results table. None where a measure does not apply."""
        columns: dict[str, Any] = {"runs": self.runs}
        for name in ("nmse_cascaded", "nmse_channel"):
            columns |= _with_interval(f"{name}_db", self._decibels(name))
        errors = self.bit_errors(bits_a_run)
        if errors is None:
            bits, ber = None, None
        elif bits_a_run is None:
            bits, ber = round(self._sum("decoded_trials")), self._proportion("decoded")
        else:
            bits, ber = self.runs * bits_a_run, self._ber(bits_a_run)
        columns |= {"bits": bits, "bit_errors": errors} | _with_interval("ber", ber)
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

    def goodput_figures(self) -> dict[str, Any]:
        """The columns of goodput, capacity and the code."""
        columns: dict[str, Any] = {}
        for name in ("goodput", "capacity"):
            runs, values = self._runs_behind(name), None
            mean, variance = self._mean(name)
            if not math.isnan(mean):
                half = _quantile(runs) * math.sqrt(variance)
                values = mean, max(mean - half, 0.0), mean + half
            columns |= _with_interval(name, values) | {f"{name}_runs": runs if values else 0}
        scheme = max(sorted(self.schemes), key=self.schemes.__getitem__, default=None)
        share = None if scheme is None else self.schemes[scheme] / sum(self.schemes.values())
        return (
            columns
            | _with_interval("codeword_error_rate", self._proportion("codeword"))
            | _with_interval("ber_before_decoding", self._proportion("undecoded"))
            | {"scheme": scheme, "scheme_share": share}
        )

    def snr_db(self) -> float | None:
        """The mean over the draws, before steering."""
        decibels = self._decibels("snr")
        return decibels[0] if decibels else None

    def _sum(self, name: str) -> float:
        return self.sums[MEASURES.index(name)]

    def _runs_behind(self, name: str) -> int:
        if f"{name}_runs" in MEASURES:
            return int(np.nan_to_num(self._sum(f"{name}_runs")))
        return self.runs - (0 if name in FIRST_MEASURES else self.runs_without_rate)

    def _proportion(self, name: str) -> tuple[float, float, float] | None:
        """All errors over all trials. The variance is that of a ratio of two means over draws."""
        errors, trials = (MEASURES.index(f"{name}_{part}") for part in ("errors", "trials"))
        if not (total := self.sums[trials]) > 0:
            return None
        share, product = self.sums[errors] / total, self._sum(f"{name}_product")
        scatter = self.squares[errors] - 2 * share * product + share**2 * self.squares[trials]
        variance = scatter / total**2 * self.runs / (self.runs - 1) if self.runs > 1 else math.inf
        return share, *proportion_interval(share, variance, self.runs, round(total))

    def _mean(self, name: str) -> tuple[float, float]:
        """The mean and its variance."""
        index = MEASURES.index(name)
        runs = self._runs_behind(name)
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


def ebn0_db(snr_db: float | None, net_bits_per_symbol: float | None) -> float | None:
    """Eb is what one antenna gets in a whole frame before steering, over the payload bits."""
    if snr_db is None or not net_bits_per_symbol:
        return None
    return snr_db - 10 * math.log10(net_bits_per_symbol)


def _quantile(runs: int) -> float:
    return float(stdtrit(max(runs - 1, 1), 0.975))


def _with_interval(name: str, values: Sequence[float] | None) -> dict[str, float | None]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), values or (None,) * 3, strict=True))
