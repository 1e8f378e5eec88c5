"""How much of a coded frame its header and its CRCs take."""

import math
from typing import NamedTuple

from irs_link.config.keys import LinkKeys

_LENGTHS, _GROWTH = 7, 1.5
# Of the shortest in QPSK: the lengths in 16-QAM, for an adaptive link with short frames.
_DENSE_SHARES = 0.5, 0.72
# A header is coded this much more strongly than its frame, and may always take this share of it.
_MARGIN, _CHEAP_SHARE = 2.2, 0.012
# What the CRCs take: of a header or a short payload, and at most of each further bit.
_CRC_BITS, _CRC_SHARE = 16, 0.004


class HeaderSize(NamedTuple):
    symbols: int
    depth: int
    """Bits a symbol."""


def header_bits(config: LinkKeys) -> int:
    """Without its CRC."""
    return 14 + (5 + 5 * config.arrays.ue_antennas) * config.adapts


def shortest_header(config: LinkKeys) -> int:
    """In symbols, at a code rate of 0.7."""
    return math.ceil((header_bits(config) + _CRC_BITS) / (0.7 * _plain_depth(config)))


def header_sizes(config: LinkKeys) -> list[HeaderSize]:
    """Shortest first."""
    depth, shortest = _plain_depth(config), shortest_header(config)
    dense = [HeaderSize(round(shortest * share), 4) for share in _DENSE_SHARES if config.adapts]
    plain = [HeaderSize(round(shortest * _GROWTH**step), depth) for step in range(_LENGTHS)]
    return [size for size in dense + plain if 2 * size.symbols <= _vectors(config)]


def header_size(config: LinkKeys, bits_a_vector: float) -> HeaderSize:
    """For a frame whose instants each carry this much payload."""
    needed = _MARGIN * (header_bits(config) + _CRC_BITS) / bits_a_vector
    least, sizes = max(needed, _CHEAP_SHARE * _vectors(config) / _GROWTH), header_sizes(config)
    return next((size for size in sizes if size.symbols >= least), sizes[-1])


def payload_room(message_bits: float) -> int:
    """The most payload bits that fit in so many with their CRCs."""
    return int(message_bits * (1 - _CRC_SHARE)) - _CRC_BITS


def _plain_depth(config: LinkKeys) -> int:
    return 1 if config.modulation == "bpsk" else 2


def _vectors(config: LinkKeys) -> int:
    return config.blocks * config.frame.data_symbols
