"""Reads the header of a coded frame, whose length it does not know."""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Real
from irs_link.phy.coded.frame_map import FrameMap
from irs_link.phy.coded.header import Header
from irs_link.phy.constellation import pam_levels
from irs_link.phy.ldpc import SoftBuffer
from irs_link.phy.prbs import frame_scrambler
from receiver.detection.linear import demap
from receiver.tracking.pilot_smoother import FrameFit, PilotSmoother


class HeaderReader:
    def __init__(self, config: LinkConfig, layout: FrameMap, smoother: PilotSmoother) -> None:
        self._form, self._smoother = layout.header, smoother
        places = layout.instants[: self._form.sizes[-1].symbols]
        self._blocks, instants = np.divmod(places, config.frame.data_symbols)
        self._symbols = instants + config.frame.pilot_symbols
        self._last_length = 0

    def read(self, frame: int, fit: FrameFit) -> Header | None:
        """The length that served last is tried first. A header that is read also teaches the
        smoother how W moves within a block, in time for this very frame."""
        form, llrs = self._form, dict[int, Real]()
        for length, depth in sorted(form.sizes, key=lambda s: abs(s.symbols - self._last_length)):
            if depth not in llrs:
                soft = self._llrs(fit, depth)
                llrs[depth] = np.where(frame_scrambler(frame, len(soft)), -soft, soft)
            buffer = SoftBuffer(form.code)
            buffer.add(llrs[depth][: length * depth], depth)
            if (result := buffer.decode()).is_whole and (header := form.read(result.payload)):
                sent = form.symbols(frame, header)
                self._last_length = count = len(sent)
                self._smoother.learn_motion(fit, self._blocks[:count], self._symbols[:count], sent)
                return header
        return None

    def _llrs(self, fit: FrameFit, depth: int) -> Real:
        """By the matched filter. A symbol that a burst has thrown far out counts for less."""
        beams, seen = self._form.beams, fit.blocks[self._blocks, :, self._symbols]
        channels = self._smoother.channels_at(fit, self._blocks, self._symbols)
        gains = np.vecdot(beams.conj()[:, None], channels)
        powers = np.vecdot(gains, gains).real + 1e-30
        values = np.vecdot(gains, seen) / powers
        axes, bits = min(depth, 2), max(depth // 2, 1)
        levels = (pam_levels(bits) / axes**0.5).astype(np.float32)
        parts = np.array([values.real, values.imag][:axes], np.float32).clip(-1e6, 1e6)
        nearest = [1, 1j][:axes] @ levels[np.abs(parts[..., None] - levels).argmin(axis=-1)]
        left = np.mean(np.abs(seen - gains * nearest[:, None]) ** 2, axis=1)
        noises = self._smoother.noises(fit, np.ones(beams.shape[1]))[self._blocks]
        sharpness = (powers / np.maximum(noises, left / 2)).astype(np.float32)
        llrs = np.empty((axes, bits, len(values)), np.float32)
        for part, out in zip(parts, llrs, strict=True):
            demap(part, sharpness, levels, out, np.zeros_like(part))
        return np.where(sharpness > 0, llrs, 0).transpose(2, 0, 1).ravel()
