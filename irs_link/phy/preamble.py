"""The preamble of a shaped frame: a sync word, then a header with the frame's number.

The symbols go out on Q orthogonal beams in turn, four at a time, so that no channel can cancel them
all and every beam spans the whole preamble.
"""

import binascii
from functools import cache, lru_cache

import numpy as np

from irs_link.arrays import Bits, Complex, Integers, frozen
from irs_link.phy.constellation import modulate
from irs_link.phy.pilots import pilot_matrix
from irs_link.phy.prbs import prbs

BEAM_SYMBOLS = 4
# The usual convolutional code of rate 1/2 and constraint length 7, newest bit first.
GENERATORS = (0o171, 0o133)
HEADER_BITS = 48
CODED_SYMBOLS = HEADER_BITS + 6
_SYNC_SYMBOLS = 64
_HEADERS_AT_ONCE = 32
_TAPS = [np.array([int(bit) for bit in f"{g:07b}"], np.uint8) for g in GENERATORS]


def _whole_cycles(symbols: int, streams: int) -> int:
    cycle = BEAM_SYMBOLS * streams
    return -(-symbols // cycle) * cycle


def sync_symbols(streams: int) -> int:
    return _whole_cycles(max(_SYNC_SYMBOLS, 6 * BEAM_SYMBOLS * streams), streams)


def preamble_symbols(streams: int) -> int:
    return sync_symbols(streams) + _whole_cycles(CODED_SYMBOLS, streams)


@cache
def beam_order(streams: int) -> Integers:
    """(cycles, Q) the beam of each run. In a fixed order, carrier offsets would have aliases."""
    runs = preamble_symbols(streams) // BEAM_SYMBOLS
    keys = np.packbits(prbs(5 << 20, 8 * runs)).reshape(-1, streams)
    return frozen(np.argsort(keys, axis=1, kind="stable"))


@cache
def beams(streams: int) -> Complex:
    """(Q, preamble) the beam of each symbol."""
    return frozen(pilot_matrix(streams, streams)[:, beam_order(streams).repeat(BEAM_SYMBOLS)])


@cache
def cover(streams: int) -> Complex:
    """(preamble,) fixed QPSK symbols: the sync word itself, then what whitens the header."""
    return frozen(modulate(prbs(3 << 20, 2 * preamble_symbols(streams)), "qpsk", 1)[0])


def scrambler(length: int) -> Complex:
    """±1 for each symbol of a frame. It spreads the pilots, which would otherwise be tones."""
    return 1.0 - 2.0 * prbs(1 << 22, length)


def _checksum(number: bytes, digest: str) -> bytes:
    """Seeded with the layout, so that a receiver set up otherwise finds no frames at all."""
    return binascii.crc_hqx(number, int(digest[:4], 16)).to_bytes(2)


def header_symbols(frame: int, digest: str) -> Complex:
    """(CODED_SYMBOLS,) QPSK: the frame's number and the checksum, coded."""
    batch, row = divmod(frame % (1 << 32), _HEADERS_AT_ONCE)
    symbols: Complex = _header_batch(batch, digest)[row]
    return symbols


@lru_cache(4)
def _header_batch(batch: int, digest: str) -> Complex:
    numbers = [(batch * _HEADERS_AT_ONCE + row).to_bytes(4) for row in range(_HEADERS_AT_ONCE)]
    raw = b"".join(number + _checksum(number, digest) + bytes(1) for number in numbers)
    # The spare byte flushes the encoder between one header and the next.
    bits = np.unpackbits(np.frombuffer(raw, np.uint8))
    first, second = (1.0 - 2.0 * (np.convolve(bits, taps)[: len(bits)] & 1) for taps in _TAPS)
    symbols = (first + 1j * second) * 0.5**0.5
    return frozen(symbols.reshape(_HEADERS_AT_ONCE, -1)[:, :CODED_SYMBOLS])


def preamble_sequence(frame: int, streams: int, digest: str) -> Complex:
    """(preamble,) the symbols of a frame, before their beams."""
    sequence, start = cover(streams).copy(), sync_symbols(streams)
    sequence[start : start + CODED_SYMBOLS] *= header_symbols(frame, digest)
    return sequence


def code_outputs() -> Integers:
    """The two coded bits for each 7-bit register, newest bit highest."""
    first, second = (np.bitwise_count(np.arange(128) & generator) & 1 for generator in GENERATORS)
    return np.array(2 * first + second, np.int64)


def read_header(bits: Bits, digest: str) -> int | None:
    """The frame number in 48 decoded bits, or None if the checksum fails."""
    raw = np.packbits(bits).tobytes()
    return int.from_bytes(raw[:4]) if raw[4:] == _checksum(raw[:4], digest) else None
