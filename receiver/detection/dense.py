"""Soft detection of 64-QAM and 256-QAM. Inputs and outputs are those of `soft_detect`."""

import numpy as np

from irs_link.arrays import Real
from irs_link.jit import kernel
from receiver.detection.exhaustive import EXHAUSTIVE_BITS, exhaustive
from receiver.detection.k_best import k_best
from receiver.detection.two_streams import two_streams


@kernel
def detect_dense(
    gram: Real,
    matched: Real,
    levels: Real,
    means: Real,
    moments: Real,
    odds: Real,
    with_odds: bool,
) -> None:
    """Without `with_odds`, the odds may be left as they were."""
    if odds.shape[1] <= EXHAUSTIVE_BITS:
        exhaustive(gram, matched, levels, 2, means, moments, odds, True, with_odds)
    elif len(gram) == 4:
        two_streams(gram, matched, levels, means, moments, odds, with_odds)
    else:
        size = len(gram)
        k_best(gram, matched, levels, means, moments, odds, np.empty((size, size + 1, size)))
