"""What a framer cuts from the stream."""

from collections.abc import Iterator
from typing import Literal, Protocol

import msgspec

from irs_link.arrays import Complex, Real
from receiver.sync.image import ImageEstimate


class Head(msgspec.Struct):
    frame: int
    position: int
    """The stream's count of the frame's first sample."""
    training: Complex | None
    """(M, T0), or with OFDM (F, M, T0). None in a frame without training."""


class Body(msgspec.Struct):
    frame: int
    position: int
    blocks: Complex
    """(K, M, Tp + Td). A block that did not arrive whole is all zero. With OFDM there are
    K·F, in the order of time, and at each time from the lowest subcarrier up."""
    turns: Real | None = None
    """(K,) with OFDM: the common phase that has been taken off the blocks at each time."""


class Band(msgspec.Struct):
    """The strongest stretch of the spectrum that stands above the noise, in cycles a sample."""

    centre: float
    width: float
    """Between the half-power points, which for our pulses is the symbol rate."""
    snr_db: float
    """Its density over that of the noise beside it."""


class WideView(msgspec.Struct):
    """What an OFDM preamble shows of the channel."""

    channels: Complex
    """(bands, M, Q): W without the precoder."""
    delays: Real
    """Of `profile`, in periods of the symbol rate from the start of the prefix as it is used."""
    profile: Real
    """The power at each delay, summed over the antennas, noise included."""
    beyond_prefix: float
    """The share of the signal's power that the prefix does not cover."""
    snr: float


class SyncStatus(msgspec.Struct, kw_only=True):
    """What a framer knows of the signal. None is unknown."""

    state: Literal["searching", "locked", "coasting"]
    carrier_offset: float | None = None
    """In cycles a sample, after any swap of I and Q, while it is not searching."""
    clock_ppm: float | None = None
    """How much faster our sample clock runs than the transmitter's."""
    samples_per_symbol: float | None = None
    """What it works with: not what it was given, if it has had to correct that."""
    mirrored: bool = False
    """Whether it has had to swap I and Q."""
    image: Complex | None = None
    """(M,) the image that is being removed from each antenna: ν in y = z + ν·z*."""
    tones: tuple[float, ...] = ()
    """The steady ones that are being removed, in cycles a sample."""
    unread_headers: int = 0
    """Sync words since the last lock whose header failed."""
    sync_share: float = 0.0
    """The share of the energy that the best of those explained."""
    band: Band | None = None
    """While it is searching, in the samples as they arrive."""
    preamble: tuple[Complex, Complex] | None = None
    """The newest that was seen: (M, L) symbols as received, and (Q, L) as sent."""
    wide: WideView | None = None
    """In the place of that, with OFDM."""


class Framer(Protocol):
    image: ImageEstimate
    """The preambles of a shaped waveform feed it. For plain symbols, a `DataImage` does."""
    least_distortion: float
    """As in `Frame`."""
    noise_variance: float
    """σ² of the newest head's symbols at most; infinite unless it has been asked to measure it."""

    def push(self, samples: Complex, first: int) -> Iterator[Head | Body]:
        """Take (T, M) samples that start at stream sample `first`, and yield what they complete."""

    def flush(self) -> Iterator[Head | Body]:
        """Yield what can be saved of the frame in progress, at a gap or at the end."""

    def symbol_at(self, sample: int) -> float | None:
        """The transmitter's symbol count at a recent stream sample; None while it is unknown."""

    def status(self) -> SyncStatus:
        """As of the last sample pushed."""

    def warm_up(self) -> None:
        """Run every kernel once, leaving the state as it is."""
