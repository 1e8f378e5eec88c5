"""Reads the header of a coded frame, whose length it does not know."""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.coded.frame_map import FrameMap
from irs_link.phy.coded.header import Header
from irs_link.phy.constellation import pam_levels
from irs_link.phy.ldpc import SoftBuffer
from irs_link.phy.prbs import frame_scrambler
from receiver.csi import Csi, symbol_times
from receiver.detection.linear import demap


class HeaderReader:
    def __init__(self, config: LinkConfig, layout: FrameMap) -> None:
        self._form, frame = layout.header, config.frame
        places = layout.instants[: self._form.sizes[-1].symbols]
        self.blocks, instants = np.divmod(places, frame.data_symbols)
        self.symbols = instants + frame.pilot_symbols
        """With `blocks`, where the longest header lies."""
        self._times = symbol_times(frame.pilot_symbols, config.block_symbols)[self.symbols]
        self._last_length = 0

    def heard(self, blocks: Complex, csi: Csi) -> Complex:
        """(T, M) at those places."""
        return np.where(csi.valid[self.blocks, None], blocks[self.blocks, :, self.symbols], 0)

    def read(self, frame: int, heard: Complex, csi: Csi) -> Header | None:
        """The length that served last is tried first."""
        form, llrs = self._form, dict[int, Real]()
        for length, depth in sorted(form.sizes, key=lambda s: abs(s.symbols - self._last_length)):
            if depth not in llrs:
                soft = self._llrs(heard, csi, depth)
                llrs[depth] = np.where(frame_scrambler(frame, len(soft)), -soft, soft)
            buffer = SoftBuffer(form.code)
            buffer.add(llrs[depth][: length * depth], depth)
            if (result := buffer.decode()).is_whole and (header := form.read(result.payload)):
                self._last_length = form.size_for(header.scheme).symbols
                return header
        return None

    def _llrs(self, seen: Complex, csi: Csi, depth: int) -> Real:
        """By the matched filter. A symbol that a burst has thrown far out counts for less."""
        beams, channels = self._form.beams, csi.at(self._times, self.blocks)
        gains = np.vecdot(beams.conj()[:, None], channels)
        powers = np.vecdot(gains, gains).real + 1e-300
        values = np.vecdot(gains, seen) / powers
        axes, bits = min(depth, 2), max(depth // 2, 1)
        levels = (pam_levels(bits) / axes**0.5).astype(np.float32)
        parts = np.clip([values.real, values.imag][:axes], -1e6, 1e6).astype(np.float32)
        nearest = [1, 1j][:axes] @ levels[np.abs(parts[..., None] - levels).argmin(axis=-1)]
        left = np.mean(np.abs(seen - gains * nearest[:, None]) ** 2, axis=1)
        noises = csi.disturbance(np.ones(beams.shape[1]))[self.blocks]
        noises += csi.layer_distortion * powers
        sharpness = (powers / np.maximum(noises, left / 2)).astype(np.float32)
        llrs = np.empty((axes, bits, len(values)), np.float32)
        for part, out in zip(parts, llrs, strict=True):
            demap(part, sharpness, levels, out, np.zeros_like(part))
        return np.where(sharpness > 0, llrs, 0).transpose(2, 0, 1).ravel()
