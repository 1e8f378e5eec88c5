"""The surface's beam, and the search's belief, as pictures over the same angles.

A surface cannot tell the way in from the way out, so each axis is the sum of both directions'
`Direction.sines`. Pairs are (up, right), as they are there.
"""

from itertools import product
from typing import Any

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.config.settings import IrsSettings

_CELLS_OF_MAP, _CELLS_OF_LINE = 101, 401
# A peak between two of so many bins a beamwidth reads at most 0.23 dB low on each axis.
_OVERSAMPLING, _FEWEST_BINS = 4, 256
_FLOOR_DB = -60.0
_PEAK_MARGIN_DB, _MOST_PEAKS = 1.0, 4
# Row 0 is at the top and the last column on the right, so the axes' phases run opposite ways.
_SIGNS = np.array([1, -1])


class AngleMaps:
    """Each picture has `decibels` by rows from the top left, `peak_db`, and the `peaks`' places.

    An axis along which the surface has one element has one cell.
    """

    def __init__(self, irs: IrsSettings, pitch_wavelengths: tuple[float, float]) -> None:
        self._shape = np.array([irs.rows, irs.cols])
        self._group_size = np.array([irs.group_rows, irs.group_cols])
        self._pitch = np.array(pitch_wavelengths)
        self.reach: Real = np.clip(0.5 / self._pitch, 1, 2)
        """The outermost cells' sines: all of a wave from broadside, and a whole period if that is
        more, so that no beam falls off. No sum of two sines is over 2."""
        cells = _CELLS_OF_MAP if self._shape.min() > 1 else _CELLS_OF_LINE
        self._cells = np.where(self._shape > 1, cells, 1)

    def beam(self, state: Complex) -> dict[str, Any]:
        """The array factor of (N,) coefficients. 0 dB is N lossless elements in phase."""
        fewest = _FEWEST_BINS if self._shape.min() > 1 else 8 * _FEWEST_BINS
        bins = [1 if size == 1 else max(_OVERSAMPLING * size, fewest) for size in self._shape]
        field = np.fft.fft2(state.reshape(self._shape), bins) / state.size
        return self._picture(field.real**2 + field.imag**2, self._pitch)

    def belief(self, chances: Real) -> dict[str, Any]:
        """From the grid of `SteeringStatus.belief`. 0 dB is the likeliest direction."""
        unsteered = tuple(np.flatnonzero(self._shape == self._group_size))
        chances = chances.sum(axis=unsteered, keepdims=True)
        return self._picture(chances / chances.max(), self._pitch * self._group_size)

    def _picture(self, power: Real, spacing: Real) -> dict[str, Any]:
        """`power` is one period, in a DFT's order, for points `spacing` wavelengths apart."""
        bins_a_sine = _SIGNS * spacing * power.shape
        shown = power
        for axis in (0, 1):
            # From the top, and from the left.
            sines = np.linspace(1, -1, self._cells[axis]) * _SIGNS[axis] * self.reach[axis]
            shown = _strongest_in_cells(shown, axis, sines * bins_a_sine[axis])
        decibels = 10 * np.log10(np.maximum(shown, 10 ** (_FLOOR_DB / 10)))
        is_line = 1 in decibels.shape
        return {
            "decibels": (decibels.round(1) if is_line else decibels.round().astype(int)).tolist(),
            "peak_db": round(float(decibels.max()), 1),
            "peaks": self._peaks(power, float(shown.max()), bins_a_sine),
        }

    def _peaks(self, power: Real, top: float, bins_a_sine: Real) -> list[list[float | None]]:
        """All lobes that rival the strongest, or none if they are many: to name one would mislead.

        A sine is None if the picture does not depend on it.
        """
        is_peak = power > top * 10 ** (-_PEAK_MARGIN_DB / 10)
        for shift in product(*((-1, 0, 1) if size > 1 else (0,) for size in power.shape)):
            if any(shift):  # of two equal neighbours, one counts
                beside = np.roll(power, shift, (0, 1))
                is_peak &= power > beside if shift > (0, 0) else power >= beside
        if power.size == 1 or np.count_nonzero(is_peak) > _MOST_PEAKS**2:
            return []
        peaks = [
            list(place)
            for bins in np.argwhere(is_peak)
            for place in product(*map(_repeats, bins, power.shape, bins_a_sine, self.reach))
        ]
        return peaks if len(peaks) <= _MOST_PEAKS else []


def _repeats(index: int, bins: int, bins_a_sine: float, reach: float) -> list[float | None]:
    """The sines within `reach` at which a bin shows, or enough of them to be too many."""
    if bins == 1:
        return [None]
    sines = (index + bins * np.arange(-_MOST_PEAKS - 1, _MOST_PEAKS + 1)) / bins_a_sine
    return [round(float(sine), 3) + 0.0 for sine in sines if abs(sine) <= reach + 1e-9]


def _strongest_in_cells(power: Real, axis: int, centres: Real) -> Real:
    """For cells at rising `centres`, in bins. A beam narrower than a cell keeps its height."""
    bins = power.shape[axis]
    half = abs(centres[-1] - centres[0]) / max(len(centres) - 1, 1) / 2
    nearest = np.round(centres)
    first = np.minimum(np.ceil(centres - half), nearest).astype(int)
    last = np.maximum(np.floor(centres + half), nearest).astype(int)
    strongest: Real = power.take(first % bins, axis)
    for step in range(1, min(int((last - first).max()) + 1, bins)):
        strongest = np.maximum(strongest, power.take(np.minimum(first + step, last) % bins, axis))
    return strongest
