"""Checks a decoded payload against the test sequence."""

import numpy as np

from irs_link.arrays import Bits
from irs_link.phy.code import Payload
from irs_link.phy.prbs import sequence_payload
from irs_link.transport.messages import Counts
from irs_link.transport.records import CODED_COUNTS
from receiver.results import CodedFrame


def count_errors(payload: Payload, sent: Bits) -> tuple[int, int]:
    """The bits that arrived, and how many of them are wrong. Those of a lost row do not count."""
    wrong = payload.bits != sent
    if not all(payload.valid.tolist()):
        wrong = wrong[payload.valid]
    return wrong.size, int(np.count_nonzero(wrong))


def count_deliveries(coded: CodedFrame) -> tuple[int, int]:
    """The same after decoding. A CRC vouches for any payload; only the test sequence can be checked
    without one."""
    bits, errors = coded.good_bits, 0
    for each in coded.deliveries:
        if each.kind == 0:
            bits += len(each.bits) * (not each.is_whole)
            errors += int(
                np.count_nonzero(each.bits != sequence_payload(each.frame, len(each.bits)))
            )
    return bits, errors


def add_coded(counts: Counts, coded: CodedFrame) -> None:
    for name in CODED_COUNTS:
        setattr(counts, name, getattr(counts, name) + getattr(coded, name))
    if coded.scheme is not None:
        counts.scheme = str(coded.scheme)
