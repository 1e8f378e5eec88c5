"""The root-raised-cosine pulse."""

import numpy as np

from irs_link.arrays import Real

ROLLOFF = 0.35
HALF_SPAN = 6
"""Symbols kept on either side of the peak. A causal filter delays by as much."""


def root_raised_cosine(time: Real) -> Real:
    """The pulse of unit energy at `time`, in symbols from its peak."""
    # This form has no removable singularities.
    wide, narrow = ROLLOFF * time + 0.25, ROLLOFF * time - 0.25
    edges = np.sinc(wide) * np.cos(np.pi * (time + 0.25)) + np.sinc(narrow) * np.cos(
        np.pi * (time - 0.25)
    )
    pulse: Real = (1 - ROLLOFF) * np.sinc((1 - ROLLOFF) * time) + ROLLOFF * edges
    return pulse * (np.abs(time) <= HALF_SPAN)
