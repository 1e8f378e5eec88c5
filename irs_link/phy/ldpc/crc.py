"""The CRCs of TS 38.212, 5.1, over arrays of one bit a byte.

The register is reflected: its lowest bit is the one sent first.
"""

import numpy as np
from numpy.typing import NDArray

from irs_link.compiling.lanes.integers import load, nonzero_mask
from irs_link.jit import kernel

CRC_24A, CRC_24B, CRC_16 = range(3)
CODEWORD_CRC_BITS = 24
_GENERATORS = (0x1864CFB, 0x1800063, 0x11021)
_REFLECTED = np.array([int(f"{generator:b}"[:0:-1], 2) for generator in _GENERATORS])


def _word_tables() -> NDArray[np.int32]:
    """(CRC, byte, value): what each byte of the register leaves in it 32 bits later."""
    registers = np.tile(np.arange(256) << 8 * np.arange(4)[:, None], (len(_REFLECTED), 1, 1))
    for _ in range(32):
        registers = (registers >> 1) ^ (registers & 1) * _REFLECTED[:, None, None]
    return registers.astype(np.int32)


_WORD_TABLES = _word_tables()


@kernel
def remainder(bits: NDArray[np.uint8], count: int, crc: int) -> int:
    """The CRC of the first `count` bits. It is zero if they end with their own."""
    register = 0
    whole = count - count % 32
    for start in range(0, whole, 32):
        word = register ^ nonzero_mask(load(bits, start))
        register = 0
        for byte in range(4):
            register ^= _WORD_TABLES[crc, byte, (word >> 8 * byte) & 255]
    for index in range(whole, count):
        register = (register >> 1) ^ ((register ^ bits[index]) & 1) * _REFLECTED[crc]
    return register


@kernel
def attach(bits: NDArray[np.uint8], count: int, crc: int) -> None:
    """Write the CRC of the first `count` bits after them."""
    register = remainder(bits, count, crc)
    for index in range(16 if crc == CRC_16 else 24):
        bits[count + index] = (register >> index) & 1
