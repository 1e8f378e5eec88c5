"""The record that a frame's blocks travel in, from stage to stage."""

import math
from dataclasses import dataclass

from irs_link.arrays import Complex
from irs_link.phy.coded.header import Header
from irs_link.phy.coded.mcs import Mcs
from receiver.csi import Csi
from receiver.sync.interface import Body


@dataclass(slots=True)
class Frame:
    body: Body
    """From the framer."""
    phases: Complex | None = None
    """(N,) the surface's state during the blocks, if it was reported."""
    precoder: Complex | None = None
    """The one that was chosen with those phases; None if it was this frame's own."""
    may_switch: bool = False
    """Whether the surface may have switched within a block, as a slow one does."""
    measures_channel: bool = False
    """Whether someone wants the best W of every frame, though the link could do without."""
    spare_fits: float = math.inf
    """How many second fits of a block there is time for. Only a link in real time has a limit."""
    noise_variance: float = math.inf
    """σ² as the framer has measured it, if it has."""
    least_distortion: float = 0.0
    """Over the signal: what the waveform itself leaves, though pilots may not show it."""
    header: Header | None = None
    """On a coded link, if it could be read."""
    csi: Csi | None = None
    """On a coded link, from the pilots of all blocks together."""
    mcs: Mcs | None = None
    """On an adaptive link, how the data was sent. Otherwise it has `config.modulation`."""
    keeps_channel: bool = False
    """Whether the link has detected with a user's tracker's W, which a refit must not replace."""
