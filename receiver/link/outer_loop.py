"""Outer-loop link adaptation (OLLA): corrects a forecast of mutual information by its outcomes."""

import math
from collections import deque
from collections.abc import Iterable
from statistics import NormalDist

REMEMBERED_FRAMES = 32
# The BLER to aim for. A retransmission costs little, so where frames differ widely a bolder rate
# carries more.
_STEADY_BLER, _FADING_BLER = 0.1, 0.5
_STEADY_SPREAD, _FADING_SPREAD = 0.055, 0.11
_LEAST_OFFSET, _MOST_OFFSET = -2.0, 0.1


class OuterLoop:
    """Keeps the ratios of outcome to forecast, from these first guesses on."""

    def __init__(self, ratios: Iterable[float] = ()) -> None:
        self.ratios, self._offset = deque(ratios, maxlen=REMEMBERED_FRAMES), 0.0

    def see(self, ratio: float | None, failed: bool, setbacks: int) -> None:
        """`setbacks` are failures that the LLRs gave no sign of, or that HARQ has not mended."""
        if ratio is not None:
            self.ratios.append(ratio)
        _, spread, target = self._statistics()
        self._offset += (0.012 + 0.15 * min(spread, 0.3)) * (target - failed) - 0.06 * setbacks
        self._offset = min(max(self._offset, _LEAST_OFFSET), _MOST_OFFSET)

    @property
    def usual(self) -> float:
        """The median ratio."""
        return self._statistics()[0]

    @property
    def trusted(self) -> float:
        """The ratio to count on, for the BLER that is aimed for."""
        usual, spread, target = self._statistics()
        return usual * math.exp(self._offset + NormalDist().inv_cdf(target) * spread)

    def _statistics(self) -> tuple[float, float, float]:
        """The median ratio, its relative spread, and the BLER to aim for."""
        if not self.ratios:
            return 0.5, 0.0, _STEADY_BLER
        ratios = sorted(self.ratios)
        low, usual, high = (ratios[round(share * (len(ratios) - 1))] for share in (0.15, 0.5, 0.85))
        spread = min((high - low) / 2.07 / max(usual, 1e-3), 1.0)
        fading = min(max((spread - _STEADY_SPREAD) / (_FADING_SPREAD - _STEADY_SPREAD), 0), 1)
        return usual, spread, _STEADY_BLER + fading * (_FADING_BLER - _STEADY_BLER)
