"""A band's estimate in a few parts, which is all that the choice of one state needs."""

import numpy as np

from irs_link.arrays import Complex, Integers
from irs_link.surface.grouping import Grouping
from receiver.estimation.dominant import dominant_for
from receiver.results import Estimate, Suggestion, WideEstimate

_PARTS_FOR_S_OPT = 48


def part_edges(subcarriers: int, most: int) -> Integers:
    count = min(subcarriers, most)
    return np.arange(count + 1) * subcarriers // count


def band_of(estimate: Estimate) -> WideEstimate:
    """An estimate that knows only the carrier stands for a flat band of one part."""
    direct = None if estimate.direct is None else estimate.direct[None]
    return estimate.wide or WideEstimate(estimate.cascaded[None], direct)


def in_parts(band: WideEstimate, most: int) -> WideEstimate:
    """Means over neighbouring subcarriers."""
    edges = part_edges(len(band.cascaded), most)

    def means(values: Complex) -> Complex:
        return np.array([part.sum(axis=0) / len(part) for part in np.split(values, edges[1:-1])])

    return WideEstimate(means(band.cascaded), None if band.direct is None else means(band.direct))


def dominant_over_band(groups: Grouping, band: WideEstimate) -> Suggestion:
    """The paper's s_opt, with the parts of the band as further antennas."""
    parts = in_parts(band, _PARTS_FOR_S_OPT)
    direct = None if parts.direct is None else np.concatenate(parts.direct)
    return dominant_for(groups, Estimate(np.concatenate(parts.cascaded), direct=direct))
