"""Bit selection and interleaving (TS 38.212, 5.4.2), and their inverse for LLRs.

A codeword's part of S symbols reads its circular buffer on from `start`. The first S bits that it
reads become the first bit of each symbol, the next S the second, and so on.
"""

import numpy as np
from numpy.typing import NDArray

from irs_link.jit import inlined, kernel, long_kernel

MOST_BITS_PER_SYMBOL = 160
# Table 5.4.2.1-2: where each redundancy version starts, in columns.
START_COLUMNS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}
# One wild value must not outweigh every later transmission.
MOST_LLR = np.float32(32)


@inlined
def _symbols_of(word: int, codewords: int, symbols: int) -> int:
    """The last codewords take one more each of what does not divide."""
    return (symbols + word) // codewords


@kernel
def select_bits(
    words: NDArray[np.uint8], start: int, bits_per_symbol: int, sent: NDArray[np.uint8]
) -> None:
    codewords, buffer_bits = words.shape
    step = np.uint64(bits_per_symbol)
    part = 0
    for word in range(codewords):
        symbols = _symbols_of(word, codewords, len(sent) // bits_per_symbol)
        place = start
        for bit in range(bits_per_symbol):
            done = 0
            while done < symbols:
                run = min(symbols - done, buffer_bits - place)
                source, target = np.uint64(place), np.uint64(part + done * bits_per_symbol + bit)
                for index in range(np.uint64(run)):
                    sent[target + index * step] = words[word, source + index]
                done += run
                place = place + run if place + run < buffer_bits else 0
        part += symbols * bits_per_symbol


@long_kernel
def combine_llrs(
    llrs: NDArray[np.float32],
    start: int,
    bits_per_symbol: int,
    soft: NDArray[np.float32],
    filled: int,
) -> int:
    """Add `llrs` to the buffers `soft`, which are valid up to `filled`. Returns the new limit."""
    codewords, buffer_bits = soft.shape
    most_symbols = _symbols_of(codewords - 1, codewords, len(llrs) // bits_per_symbol)
    reach = max(filled, min(start + most_symbols * bits_per_symbol, buffer_bits))
    # Gathering apart from the arithmetic lets that vectorise.
    gathered = np.empty(min(most_symbols, buffer_bits), np.float32)
    step = np.uint64(bits_per_symbol)
    part = 0
    for word in range(codewords):
        for index in range(np.uint64(filled), np.uint64(reach)):
            soft[word, index] = 0
        symbols = _symbols_of(word, codewords, len(llrs) // bits_per_symbol)
        place = start
        for bit in range(bits_per_symbol):
            done = 0
            while done < symbols:
                run = min(symbols - done, buffer_bits - place)
                source, target = np.uint64(part + done * bits_per_symbol + bit), np.uint64(place)
                for index in range(np.uint64(run)):
                    gathered[index] = llrs[source + index * step]
                for index in range(np.uint64(run)):
                    llr = np.float32(0) if np.isnan(gathered[index]) else gathered[index]
                    soft[word, target + index] += min(max(llr, -MOST_LLR), MOST_LLR)
                done += run
                place = place + run if place + run < buffer_bits else 0
        part += symbols * bits_per_symbol
    return reach
