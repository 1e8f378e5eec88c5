"""Reads the header of a preamble from its (M, ·) symbols."""

import numpy as np

from irs_link.arrays import Bits, Complex, Integers
from irs_link.jit import kernel


@kernel
def _combine(symbols: Complex, beams: Complex, known: int, steps: int) -> Complex:
    """The header's `steps` symbols, with the antennas weighed by the `known` ones before them."""
    soft = np.zeros(steps, np.complex128)
    for m in range(len(symbols)):
        for q in range(len(beams)):
            gain = 0j
            for t in range(known):
                gain += symbols[m, t] * beams[q, t].conjugate()
            for t in range(steps):
                soft[t] += symbols[m, known + t] * (gain * beams[q, known + t]).conjugate()
    return soft


@kernel
def header_agrees(
    symbols: Complex, beams: Complex, known: int, sent: Complex, is_divided: bool
) -> bool:
    """Whether every coded bit is as in the header `sent`. Decoding could then give no other.

    If `is_divided`, the uncovered `symbols` have been divided by `sent` too.
    """
    soft = _combine(symbols, beams, known, len(sent))
    for t in range(len(sent)):
        seen = soft[t] * sent[t] if is_divided else soft[t]
        if not (seen.real * sent[t].real > 0 and seen.imag * sent[t].imag > 0):
            return False
    return True


@kernel
def decode_header(
    symbols: Complex, beams: Complex, known: int, outputs: Integers, steps: int
) -> Bits:
    """Viterbi-decode the header of uncovered `symbols`.

    `outputs` gives the two coded bits for each 7-bit register, newest bit highest.
    """
    soft = _combine(symbols, beams, known, steps)
    scores, grown = np.full(64, -np.inf), np.empty(64)
    scores[0] = 0.0
    oldest = np.empty((steps, 64), np.uint8)
    for t in range(steps):
        real, imag = soft[t].real, soft[t].imag
        branches = (real + imag, real - imag, imag - real, -real - imag)
        for state in range(64):
            zero = scores[(2 * state) & 63] + branches[outputs[2 * state]]
            one = scores[(2 * state + 1) & 63] + branches[outputs[2 * state + 1]]
            grown[state], oldest[t, state] = max(zero, one), one > zero
        scores, grown = grown, scores
    bits, state = np.empty(steps, np.uint8), 0
    for t in range(steps - 1, -1, -1):
        bits[t] = state >> 5
        state = (2 * state + oldest[t, state]) & 63
    return bits
