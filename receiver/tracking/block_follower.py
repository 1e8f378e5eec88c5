"""Follows W through a block, and sets bursts apart, by the best of a few `BlockFit`s.

This costs several times the usual tracking, and is for the blocks that `misfit` picks.
"""

import math
import time
from collections.abc import Iterator

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.constellation import BITS_PER_SYMBOL, modulate
from irs_link.phy.pilots import pilot_matrix
from receiver.detection.bursts import BURST
from receiver.detection.varying import bit_llrs
from receiver.tracking.block_fit import SIGNIFICANT, TURNS, BlockFit, Start
from receiver.tracking.drift import TERMS

# How far W may lie from where the last block left it, as a share of its size.
_CONTINUITY = 0.1
_SLOW, _FAST, _FASTEST = TURNS[1], TURNS[-2], TURNS[-1]
# Distortion and phase noise defeat every fit, each at full cost. Beyond a first allowance, there
# may be one fit in vain for this many blocks.
_BLOCKS_A_VAIN_FIT, _ALLOWED_VAIN_FITS = 16, 20


class BlockFollower:
    def __init__(self, config: LinkConfig) -> None:
        frame, streams = config.frame, config.arrays.ue_antennas
        self._pilots = pilot_matrix(streams, frame.pilot_symbols).copy()
        bits = streams * BITS_PER_SYMBOL[config.modulation]
        labels = (np.arange(1 << bits)[:, None] >> np.arange(bits) & 1).astype(np.uint8)
        self._vectors = modulate(labels, config.modulation, streams)[..., 0].copy()
        self._labels, self._is_real = labels.astype(float), config.modulation == "bpsk"
        self.reset()

    def reset(self) -> None:
        self._turn, self._in_debt_until = _FAST, 0

    def rests_at(self, number: int) -> bool:
        """Whether too many fits before this block of the stream were in vain."""
        return self._in_debt_until - number > _BLOCKS_A_VAIN_FIT * _ALLOWED_VAIN_FITS

    def follow(
        self, block: Complex, before: Complex, noise: float, number: int, deadline: float
    ) -> BlockFit | None:
        """Fit an (M, T) block, or return None if it has neither a burst nor a W that moves.

        `before` (M, Q, 2) is W and its slope as the last block left them. `noise` is the level
        learnt so far, or 0. `number` counts the stream's blocks. No new start is tried after the
        Unix time `deadline`.
        """
        # The median is not moved by a burst.
        typical = float(np.partition(np.abs(block).ravel(), block.size // 2)[block.size // 2])
        if not 1e-140 < typical < 1e140:
            return None
        size = typical / math.sqrt(len(self._pilots))
        noise, best = max(noise or 1e-2 * typical**2, 1e-13 * typical**2), None
        fits, convinced = 0, False
        for start in self._starts(before):
            fit, fits = BlockFit(block, self._pilots, self._vectors, start, size, noise), fits + 1
            if not math.isfinite(fit.score):
                continue
            confirmed = best is not None and abs(fit.score - best.score) < SIGNIFICANT
            best = fit if best is None or fit.score > best.score else best
            if (convinced := self._convinces(best, noise, confirmed)) or time.time() > deadline:
                break
        useful = best is not None and (best.moves or best.has_burst)
        if not (useful and (convinced or _has_short_burst(best))):
            self._in_debt_until = max(self._in_debt_until, number) + _BLOCKS_A_VAIN_FIT * fits
        if best is not None:
            self._turn = max(best.turn, _SLOW)
        return best if useful else None

    def decide(self, fit: BlockFit) -> tuple[Real, Complex, float]:
        """The LLRs, the equalised symbols (Q, Td) and the EVM, as `soft_track` has them."""
        posteriors = fit.posteriors[:, self._pilots.shape[1] :]
        decided = self._vectors[posteriors.argmax(axis=0)].T
        misses = fit.misses(decided).real if self._is_real else fit.misses(decided)
        evm = math.sqrt(np.vdot(misses, misses).real / misses.size)
        return bit_llrs(posteriors, self._labels).ravel(), decided + misses, evm

    def _starts(self, before: Complex) -> Iterator[Start]:
        """From the pilots alone, then from the last block, which helps if a burst hides them."""
        nothing = np.zeros((len(before), before.shape[1] * TERMS), complex)
        yield Start(nothing, 1.0, self._turn, careful=False)
        carried = nothing.copy()
        carried[:, ::TERMS], carried[:, 1::TERMS] = before[..., 0], before[..., 1]
        yield Start(carried, _CONTINUITY, self._turn, careful=self._turn > 1)
        for turn in (_FASTEST, _FAST, _SLOW):
            yield Start(nothing, 1.0, turn, careful=True)

    def _convinces(self, fit: BlockFit, noise: float, confirmed: bool) -> bool:
        """A fit that has lost its way leaves more than noise, or sees a burst where it is lost.

        `confirmed` means that two starts have led to the same.
        """
        hit = fit.chances[BURST] > 0.5
        if confirmed and hit.mean() < 0.5 and (fit.has_burst or not hit.any()):
            return True
        # A fast W can be lost anywhere, and then be found again a quarter of a turn off.
        doubtful = hit if fit.turn > 1 else np.append(hit[: self._pilots.shape[1]], hit[-3:])
        return not (fit.noise > 1.5 * noise or doubtful.any())


def _has_short_burst(fit: BlockFit | None) -> bool:
    """A fit that is lost puts much more of the block down to bursts."""
    return fit is not None and fit.has_burst and fit.chances[BURST].mean() < 1 / 3
