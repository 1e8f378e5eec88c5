"""Follows W through a block, and sets bursts apart, by the best of a few `BlockFit`s.

This costs several times the usual tracking, and is for the blocks that `misfit` picks.
"""

import math
from collections.abc import Iterator

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.constellation import BITS_PER_SYMBOL, modulate
from irs_link.phy.pilots import pilot_matrix
from receiver.detection.bursts import BURST
from receiver.detection.varying import bit_llrs
from receiver.tracking.block_em import ROTATIONS
from receiver.tracking.block_fit import SIGNIFICANT, BlockFit, Start
from receiver.tracking.drift import TERMS
from receiver.tracking.learning import LEAST_DISTORTION
from receiver.tracking.nulling import detect_beside

# How far W may lie from where the last block left it, as a share of its size.
_CONTINUITY = 0.1
_SLOW, _FAST, _FASTEST = ROTATIONS[1], ROTATIONS[-2], ROTATIONS[-1]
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
        self._labels, self._is_real = labels.astype(np.float32), config.modulation == "bpsk"
        self._antennas = config.arrays.bs_antennas
        self._rotation, self._in_debt_until = _FAST, 0

    def warm_up(self) -> None:
        """Run every kernel once."""
        shape = self._antennas, len(self._pilots), self._pilots.shape[1] + 2
        channel = np.random.default_rng(0).standard_normal(shape) + 0j
        block, start = channel.sum(axis=1), next(self._starts(channel[..., :2]))
        self.decide(BlockFit(block, self._pilots, self._vectors, start, 1.0, 1.0, 0.1))
        detect_beside(block, channel, self._vectors, 1.0)

    def rests_at(self, number: int) -> bool:
        """Whether too many fits before this block of the stream were in vain."""
        return self._in_debt_until - number > _BLOCKS_A_VAIN_FIT * _ALLOWED_VAIN_FITS

    def follow(
        self, block: Complex, before: Complex, noise: float, still: float, number: int, most: float
    ) -> tuple[BlockFit | None, int]:
        """Fit an (M, T) block up to `most` times. Returns the best fit, and how many it took.

        The fit is None unless it has a burst or a W that moves, and is likelier than a still W,
        which leaves a variance of `still`. `before` (M, Q, 2) is W and its slope as the last block
        left them. `noise` is the level learnt so far, or 0.
        """
        # The median is not moved by a burst.
        typical = float(np.partition(np.abs(block).ravel(), block.size // 2)[block.size // 2])
        if not 1e-140 < typical < 1e140:
            return None, 0
        size, floor = typical / math.sqrt(len(self._pilots)), LEAST_DISTORTION * typical**2
        noise = max(noise or 1e-2 * typical**2, floor)
        usual, best, fits = noise + floor, None, 0
        for start in self._starts(before):
            fit = BlockFit(block, self._pilots, self._vectors, start, size, noise, floor)
            fits, confirmed = (
                fits + 1,
                best is not None and abs(fit.score - best.score) < SIGNIFICANT,
            )
            if math.isfinite(fit.score) and (best is None or fit.score > best.score):
                best = fit
            is_sure = best is not None and self._convinces(best, usual, confirmed)
            if is_sure or fits >= most:
                break
        if best is not None:
            self._rotation = max(best.rotation, _SLOW)
        data_symbols, still = block.shape[1] - self._pilots.shape[1], max(still, floor)
        to_beat = -block.size * (1 + math.log(still)) - data_symbols * math.log(len(self._vectors))
        if best is None or not (best.score > to_beat and (best.moves or best.has_burst)):
            best = None
        if best is None or not (is_sure or fits >= most or _has_short_burst(best)):
            self._in_debt_until = max(self._in_debt_until, number) + _BLOCKS_A_VAIN_FIT * fits
        return best, fits

    def decide(self, fit: BlockFit) -> tuple[Real, Complex, float]:
        """The LLRs, the equalised symbols (Q, Td) and the EVM, as `soft_track` has them."""
        posteriors = fit.posteriors[:, self._pilots.shape[1] :]
        decided = self._vectors[posteriors.argmax(axis=0)].T.copy()
        misses = fit.misses(decided).real if self._is_real else fit.misses(decided)
        evm = math.sqrt(np.vdot(misses, misses).real / misses.size)
        return bit_llrs(posteriors, self._labels).ravel(), decided + misses, evm

    def _starts(self, before: Complex) -> Iterator[Start]:
        """From the pilots alone, then from the last block, which helps if a burst hides them."""
        nothing = np.zeros((len(before), before.shape[1] * TERMS), complex)
        yield Start(nothing, 1.0, self._rotation, careful=False)
        carried = nothing.copy()
        carried[:, ::TERMS], carried[:, 1::TERMS] = before[..., 0], before[..., 1]
        yield Start(carried, _CONTINUITY, self._rotation, careful=self._rotation > 1)
        for rotation in (_FASTEST, _FAST, _SLOW):
            yield Start(nothing, 1.0, rotation, careful=True)

    def _convinces(self, fit: BlockFit, noise: float, confirmed: bool) -> bool:
        """A fit that has lost its way leaves more than noise, or sees a burst where it is lost.

        `confirmed` means that two starts have led to the same.
        """
        if not (hit := fit.chances[BURST] > 0.5).any():
            return confirmed or not fit.noise > 1.5 * noise
        if confirmed and hit.mean() < 0.5 and fit.has_burst:
            return True
        # A fast W can be lost anywhere, and then be found again a quarter of a turn off.
        unsure = hit if fit.rotation > 1 else np.append(hit[: self._pilots.shape[1]], hit[-3:])
        return not (fit.noise > 1.5 * noise or unsure.any())


def _has_short_burst(fit: BlockFit) -> bool:
    """A fit that is lost puts much more of the block down to bursts."""
    return fit.has_burst and fit.chances[BURST].mean() < 1 / 3
