"""R as observers compare it with the truth."""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.transport.records import recorded_subcarriers
from receiver.results import Estimate


def recorded_cascaded(config: LinkConfig, estimate: Estimate) -> Complex:
    """(M, Q, N); with OFDM (S, M, Q, N), on the `recorded_subcarriers`."""
    if not config.band_shape:
        return estimate.cascaded
    band = estimate.cascaded[None] if estimate.wide is None else estimate.wide.cascaded
    # A slow surface's estimate has sub-bands, and a blank one only the carrier.
    return np.array(band[recorded_subcarriers(config) * len(band) // config.data_subcarriers])
