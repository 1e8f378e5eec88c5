"""Trackers that settle on W first, and then detect by maximum likelihood."""

from functools import cache

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex, Integers
from irs_link.phy.bands import Bands
from irs_link.phy.pilots import pilot_matrix
from receiver.detection.known_channel import alphabet, detect
from receiver.results import Detection, Estimate
from receiver.tracking.interface import Tracker, checked_blocks


class KnownChannelTracker(Tracker):
    """Detects with whatever `channels` gives."""

    def __init__(self, config: LinkConfig) -> None:
        self.config, streams = config, config.arrays.ue_antennas
        self._alphabet = alphabet(config.modulation, streams)
        self._pilots = pilot_matrix(streams, config.frame.pilot_symbols).copy()
        self._group = config.blocks // config.payload_blocks
        self._bands = Bands(config)
        self.reset()

    def reset(self) -> None:
        self.estimate = Estimate.blank(self.config)
        self.applied: Feedback = self.estimate.feedback

    def start_frame(self, estimate: Estimate) -> Feedback:
        self.estimate, self.applied = estimate, estimate.feedback
        return estimate.feedback

    def surface_took(self, applied: Feedback) -> None:
        self.applied = applied

    def channels(self, blocks: Complex) -> Complex:
        """(B, M, Q): W times the precoder, for (B, M, Tp + Td) blocks."""
        raise NotImplementedError

    def track(self, blocks: Complex) -> Detection:
        blocks = checked_blocks(self.config, blocks)
        found = Detection.blank(self.config, len(blocks))
        with np.errstate(all="ignore"):
            found.channel[:] = self.channels(blocks)
        results = found.bits, found.symbols, found.quality
        detect(blocks, found.channel, self._group, self._pilots, *self._alphabet, *results)
        found.channel[~found.valid] = 0
        return found

    def under_feedback(self, cascaded: Complex, direct: Complex | None) -> Complex:
        """(M, Q), or (F, M, Q) with OFDM: what R and D give under the applied feedback."""
        channel: Complex = cascaded @ self.applied.phases + (0 if direct is None else direct)
        band, precoder = self.config.band_shape, self.applied.precoder
        channel = np.broadcast_to(channel, (*band, *channel.shape[-2:]))
        if precoder is None:
            return channel
        return np.reshape(channel @ self._bands.by_subcarrier(precoder), channel.shape)


class PilotOnly(KnownChannelTracker):
    """W by unstructured least squares on each block's pilots."""

    def channels(self, blocks: Complex) -> Complex:
        return blocks[..., : self._pilots.shape[1]] @ _pilot_inverse(*self._pilots.shape)


class Held(KnownChannelTracker):
    """W from the training's estimate, held for the whole frame."""

    def reset(self) -> None:
        super().reset()
        self._next_subcarrier = 0

    def channels(self, blocks: Complex) -> Complex:
        parts = self.estimate.wide or self.estimate
        held = self.under_feedback(parts.cascaded, parts.direct)
        if held.ndim == 2:
            return held[None].repeat(len(blocks), 0)
        subcarriers = (self._next_subcarrier + np.arange(len(blocks))) % len(held)
        self._next_subcarrier = (self._next_subcarrier + len(blocks)) % len(held)
        return self._in_phase(held[subcarriers], blocks, np.cumsum(subcarriers == 0))

    def _in_phase(self, held: Complex, blocks: Complex, passes: Integers) -> Complex:
        """The oscillators add one phase to each pass over the band, which no training foretells."""
        expected = held @ self._pilots
        overlaps = np.sum(expected.conj() * blocks[..., : expected.shape[-1]], axis=(1, 2))
        sums = np.zeros(len(blocks) + 1, complex)
        np.add.at(sums, passes, np.where(np.isfinite(overlaps), overlaps, 0))
        turned: Complex = held * np.exp(1j * np.angle(sums))[passes, None, None]
        return turned


@cache
def _pilot_inverse(streams: int, length: int) -> Complex:
    return np.linalg.pinv(pilot_matrix(streams, length))
