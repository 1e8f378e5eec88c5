"""Builds the symbols of a frame."""

import numpy as np
from numpy.typing import ArrayLike

from irs_link import Feedback, InputError, LinkConfig
from irs_link.arrays import Complex, complex_array
from irs_link.phy.code import FrameCode
from irs_link.phy.constellation import modulate
from irs_link.phy.pilots import pilot_matrix
from irs_link.phy.training import training_design


class Transmitter:
    """Maps bits to blocks. Each antenna sends unit mean power; a precoder keeps the sum."""

    def __init__(self, config: LinkConfig) -> None:
        self.config = config
        self._streams = config.arrays.ue_antennas
        self._code = FrameCode(config)
        self._pilots = pilot_matrix(self._streams, config.frame.pilot_symbols)

    def training(self) -> Complex:
        """The (Q, T0) training pilots Z."""
        return training_design(self.config).pilots.copy()

    def block(self, bits: ArrayLike, feedback: Feedback | None = None) -> Complex:
        """X = P·[pilots | data], with the precoder P of `feedback` if it has one.

        Args:
            bits: (bits_per_block,) channel bits, or (B, bits_per_block) for B blocks.
            feedback: the receiver's latest, or None.

        Returns:
            (Q, Tp + Td), or (B, Q, Tp + Td).
        """
        data = modulate(self._checked(bits), self.config.modulation, self._streams)
        pilot_symbols = self._pilots.shape[1]
        symbols = np.empty((*data.shape[:-1], self.config.block_symbols), complex)
        symbols[..., :pilot_symbols] = self._pilots
        symbols[..., pilot_symbols:] = data
        if feedback is None or feedback.precoder is None:
            return symbols
        return complex_array(feedback.precoder, (self._streams,) * 2, "the precoder") @ symbols

    def frame_blocks(self, bits: ArrayLike, feedback: Feedback | None = None) -> Complex:
        """The (..., K, Q, Tp + Td) blocks of a payload of (..., payload_blocks, bits_per_block)."""
        payload, rows = np.asarray(bits), self._code.payload_shape[0]
        if payload.shape[-2:-1] != (rows,):
            raise InputError(f"a frame takes {rows} rows of bits")
        channel_bits = self._code.encode(payload)
        blocks = self.block(channel_bits.reshape(-1, channel_bits.shape[-1]), feedback)
        return blocks.reshape(*channel_bits.shape[:-1], *blocks.shape[1:])

    def _checked(self, bits: ArrayLike) -> np.ndarray:
        array, count = np.asarray(bits), self.config.bits_per_block
        if array.ndim not in (1, 2) or array.shape[-1] != count or not array.size:
            raise InputError(f"bits must have shape ({count},) or (B, {count}), not {array.shape}")
        binary = array.max() <= 1 if array.dtype == np.uint8 else np.isin(array, (0, 1)).all()
        if not binary:
            raise InputError("bits must be 0 or 1")
        return array.astype(np.uint8, copy=False)
