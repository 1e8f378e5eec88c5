"""Stage 2 of the paper: Tucker-based tracking and detection."""

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex, complex_array
from irs_link.phy.constellation import constellation
from irs_link.phy.pilots import pilot_matrix
from receiver.linalg import orthonormal_columns
from receiver.results import Detection, Estimate
from receiver.tracking.bals import track_blocks
from receiver.tracking.interface import Tracker, checked_blocks

TOLERANCE = 1e-3
MAX_ITERATIONS = 100


class Tbt(Tracker):
    """Tracks the path gains of each block within the steering subspaces that stage 1 found.

    It needs no phases: they set J, which cancels out of W.
    """

    def __init__(self, config: LinkConfig) -> None:
        self._config = config
        self._pilots = pilot_matrix(config.arrays.ue_antennas, config.frame.pilot_symbols).copy()
        self._points = constellation(config.modulation).copy()
        self._group = config.blocks // config.payload_blocks
        self.reset()

    def reset(self) -> None:
        """Forget the steering vectors. Until the next training, W is unconstrained."""
        self._bs_basis: Complex = np.eye(self._config.arrays.bs_antennas, dtype=complex)
        self._ue_basis: Complex = np.eye(self._config.arrays.ue_antennas, dtype=complex)

    def start_frame(self, estimate: Estimate) -> Feedback:
        # A direct path lies outside the subspaces of the surface's paths.
        if (factors := estimate.factors) is not None and estimate.direct is None:
            self._bs_basis = _basis(factors.bs_steering, len(self._bs_basis), "bs_steering")
            self._ue_basis = _basis(factors.ue_steering.conj(), len(self._ue_basis), "ue_steering")
        return estimate.feedback

    def warm_up(self, estimate: Estimate, blocks: Complex) -> None:
        orthonormal_columns(self._bs_basis)
        self.track(blocks)

    def track(self, blocks: Complex) -> Detection:
        """Detect (B, M, Tp + Td) blocks."""
        blocks = checked_blocks(self._config, blocks)
        found = Detection.blank(self._config, len(blocks))
        track_blocks(
            blocks,
            self._group,
            self._pilots,
            self._bs_basis,
            self._ue_basis,
            self._points,
            TOLERANCE,
            MAX_ITERATIONS,
            found.bits,
            found.symbols,
            found.channel,
            found.quality,
        )
        return found


def _basis(steering: Complex, antennas: int, name: str) -> Complex:
    return orthonormal_columns(complex_array(steering, (antennas, *steering.shape[-1:]), name))
