"""Checks a decoded payload against the test sequence."""

import numpy as np

from irs_link.arrays import Bits
from irs_link.phy.code import Payload


def count_errors(payload: Payload, sent: Bits) -> tuple[int, int]:
    """The bits that arrived, and how many of them are wrong. Those of a lost row do not count."""
    wrong = payload.bits != sent
    if not all(payload.valid.tolist()):
        wrong = wrong[payload.valid]
    return wrong.size, int(np.count_nonzero(wrong))
