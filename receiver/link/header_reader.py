"""Reads the header of a coded frame, whose length it does not know."""

import cmath

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers, Real
from irs_link.jit import kernel
from irs_link.phy.coded.frame_map import FrameMap
from irs_link.phy.coded.header import Header
from irs_link.phy.ldpc import SoftBuffer
from irs_link.phy.prbs import frame_scrambler
from receiver.csi import Csi, symbol_times
from receiver.detection.linear import LEVELS, demap_symbols
from receiver.linalg import power
from receiver.tracking.motion import KnownSymbols


class HeaderReader:
    def __init__(self, config: LinkConfig, layout: FrameMap) -> None:
        self._form, frame = layout.header, config.frame
        places = layout.instants[: self._form.sizes[-1].symbols]
        self._blocks, instants = np.divmod(places, frame.data_symbols)
        self._symbols = instants + frame.pilot_symbols
        self._times = symbol_times(frame.pilot_symbols, config.block_symbols)
        self._sizes = list(self._form.sizes)
        """The nearest to the length that served last come first."""

    def read(self, frame: int, blocks: Complex, csi: Csi) -> Header | None:
        form, noises = self._form, csi.disturbance(np.ones(self._form.beams.shape[1]))
        model = csi.estimate, csi.slope, csi.rotation, noises, csi.layer_distortion, self._times
        for length, depth in self._sizes:
            places = self._blocks[:length], self._symbols[:length]
            llrs = _match(blocks, *model, *places, form.beams, depth).ravel()
            buffer = SoftBuffer(form.code)
            buffer.add(np.where(frame_scrambler(frame, len(llrs)), -llrs, llrs), depth)
            if (result := buffer.decode()).is_whole and (header := form.read(result.payload)):
                if (size := form.size_for(header.scheme)) != self._sizes[0]:
                    self._sizes = sorted(form.sizes, key=lambda s: abs(s.symbols - size.symbols))
                return header
        return None

    def known_symbols(self, frame: int, header: Header) -> KnownSymbols:
        sent = self._form.symbols(frame, header)
        return KnownSymbols(self._blocks[: len(sent)], self._symbols[: len(sent)], sent)


@kernel
def _match(
    blocks: Complex,
    estimate: Complex,
    slope: Complex,
    rotation: float,
    noises: Real,
    distortion: float,
    times: Real,
    block: Integers,
    symbol: Integers,
    beams: Complex,
    depth: int,
) -> Real:
    """(T, depth) LLRs by the matched filter. A symbol that a burst has thrown out counts less."""
    antennas, length = blocks.shape[1], len(block)
    axes, sharpness = np.zeros((2, length), np.float32), np.zeros(length, np.float32)
    for n in range(length):
        b, time = block[n], times[symbol[n]]
        if not noises[b] < np.inf:
            continue
        matched, gain, energy = 0j, 1e-300, 0.0
        for m in range(antennas):
            path = 0j
            for q in range(beams.shape[1]):
                path += (estimate[b, m, q] + time * slope[b, m, q]) * beams[n, q]
            matched += path.conjugate() * blocks[b, m, symbol[n]]
            gain, energy = gain + power(path), energy + power(blocks[b, m, symbol[n]])
        value = matched * cmath.rect(1.0 / gain, -rotation * time)
        left = energy - gain * power(value) + gain * value.imag * value.imag * (depth == 1)
        for axis in range(min(depth, 2)):
            part, nearest = min(max(value.imag if axis else value.real, -1e6), 1e6), np.inf
            for level in LEVELS[depth, : 1 << max(depth // 2, 1)]:
                nearest = min(nearest, (part - level) * (part - level))
            axes[axis, n], left = part, left + gain * nearest
        sharpness[n] = gain / max(noises[b] + distortion * gain, left / antennas / 2)
    llrs = np.empty((length, depth), np.float32)
    demap_symbols(axes, sharpness, depth, llrs, 0 * depth, np.zeros(length, np.float32))
    return llrs
