"""A band's estimate in a few parts, which is all that the choice of one state needs."""

import numpy as np

from irs_link.arrays import Complex, Integers
from receiver.results import Estimate, WideEstimate


def part_edges(subcarriers: int, most: int) -> Integers:
    count = min(subcarriers, most)
    return np.arange(count + 1) * subcarriers // count


def band_of(estimate: Estimate) -> WideEstimate:
    """An estimate that knows only the carrier stands for a flat band of one part."""
    direct = None if estimate.direct is None else estimate.direct[None]
    return estimate.wide or WideEstimate(estimate.cascaded[None], direct)


def in_parts(band: WideEstimate, most: int) -> WideEstimate:
    """Means over neighbouring subcarriers."""
    if len(band.cascaded) <= most:
        return band
    edges = part_edges(len(band.cascaded), most)

    def means(values: Complex) -> Complex:
        return np.array([part.sum(axis=0) / len(part) for part in np.split(values, edges[1:-1])])

    return WideEstimate(means(band.cascaded), None if band.direct is None else means(band.direct))
