"""What the receiver returns."""

from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from irs_link import Feedback, InputError, LinkConfig
from irs_link.arrays import Bits, Complex, Flags, Integers, Real
from irs_link.phy.code import Payload
from irs_link.phy.coded.mcs import Mcs

# The columns of `Detection.quality`.
VALID, NOISE_VARIANCE, EVM, ITERATIONS = range(4)


class Suggestion(Feedback):
    """The s_opt that comes with an estimate. Unlike a user's own phases, it binds no beamformer."""

    __slots__ = ("_as_made",)

    def __init__(self, phases: Complex, precoder: Complex | None = None) -> None:
        self.phases, self.precoder, self._as_made = phases, precoder, phases.copy()
        self.request = None

    @property
    def untouched(self) -> bool:
        return self.precoder is None and np.array_equal(self.phases, self._as_made)


@dataclass(slots=True)
class Factors:
    """PARKRON's factors for the window, in the paper's symbols. Path pair r is l2·L1 + l1.

    The first four are the ALS fit, R_i = (conj(A_tx) ⊗ A_rx)·D_i(F)·P_Bᵀ. The last four are its
    Khatri-Rao and Kronecker factorisations, G_i = A_rx·D(α_i)·B_txᴴ and H_i = B_rx·D(β_i)·A_txᴴ.
    Only differences between arrival and departure at the surface can be identified, so the
    strongest column of B_tx is all ones. A window of one frame fixes only the column spaces.
    """

    bs_steering: Complex
    """A_rx, (M, L1)."""
    ue_steering: Complex
    """A_tx, (Q, L2)."""
    irs_steering: Complex
    """P_B, (N, L1·L2)."""
    gains: Complex
    """F, (I, L1·L2), newest frame last."""
    irs_departure: Complex
    """B_tx, (N, L1)."""
    irs_arrival: Complex
    """B_rx, (N, L2)."""
    bs_gains: Complex
    """α, (I, L1)."""
    ue_gains: Complex
    """β, (I, L2)."""

    def block_gains(self, channel: Complex, phases: Complex) -> Complex:
        """TBT's F for tracked channels W (..., M, Q), under the `phases` that the surface applied.

        Returns (..., L1·L2), on the scale of `gains`.
        """
        bs_inverse, ue_inverse = np.linalg.pinv(self.bs_steering), np.linalg.pinv(self.ue_steering)
        core = (bs_inverse @ channel @ ue_inverse.conj().T).swapaxes(-1, -2)
        gains: Complex = core.reshape(*channel.shape[:-2], -1) / (phases @ self.irs_steering)
        return gains


@dataclass(slots=True)
class Paths:
    """The enhanced receiver's R paths, each a pair of one path on either side of the surface.

    Path r adds gains[r]·exp(−j·(m·μ_bs − q·μ_ue + row·μ + col·ψ)) to R[m, q, n]. At the surface
    only μ and ψ can be identified: the frequencies of arrival less those of departure.
    """

    frequencies: Real
    """(R, 4): μ_bs, μ_ue, μ and ψ in radians an element, modulo 2π; 0 on an axis of length 1."""
    gains: Complex
    """(R,) in the newest frame."""
    rms_gains: Real
    """(R,) over the remembered frames."""
    unmodelled: float
    """The share of the estimate's energy that the paths do not explain."""
    acquired: bool
    """True if the earlier frames were dropped, on a first frame or a jump of the geometry."""

    @property
    def bs_angles_deg(self) -> Real:
        """φ from 0 to 180° at the base station, for antennas half a wavelength apart."""
        return np.degrees(np.arccos(self._wrapped(0) / np.pi))

    @property
    def ue_angles_deg(self) -> Real:
        return np.degrees(np.arccos(self._wrapped(1) / np.pi))

    def _wrapped(self, axis: int) -> Real:
        return np.angle(np.exp(1j * self.frequencies[:, axis]))


@dataclass(slots=True)
class WideEstimate:
    """The channel on each of OFDM's F data subcarriers, from the lowest up.

    A slow surface's estimate has the precoders' sub-bands in their place.
    """

    cascaded: Complex
    """(F, M, Q, N)."""
    direct: Complex | None = None
    """(F, M, Q), with `frame.direct_path`."""

    def at_centre(self) -> "Estimate":
        """An estimate of the carrier itself, which keeps this one."""
        middle = slice(len(self.cascaded) // 2 - 1, len(self.cascaded) // 2 + 1)
        direct = None if self.direct is None else self.direct[middle].mean(axis=0)
        return Estimate(self.cascaded[middle].mean(axis=0), direct=direct, wide=self)


@dataclass(slots=True)
class Estimate:
    """The result of training on one frame."""

    cascaded: Complex
    """(M, Q, N): G[m, n]·H[n, q] of the newest frame. Grouped elements share their sum equally."""
    feedback: Feedback = field(default_factory=lambda: Suggestion(np.zeros(0, complex)))
    """From `Receiver.train`, the beamformer's choice. An estimator may leave it out."""
    valid: bool = True
    """False for zero, non-finite or burst-hit samples. The rest is then the last good estimate."""
    iterations: int = 0
    factors: Factors | None = None
    """From the paper algorithm."""
    paths: Paths | None = None
    """From the enhanced algorithm."""
    direct: Complex | None = None
    """(M, Q): the path from user to base station, with `frame.direct_path`."""
    noise_variance: float | None = None
    """σ² per antenna during training, from the enhanced algorithm."""
    correlation: float | None = None
    """|ρ|, how much of the channel lasts from block to block, if the tracker learns that."""
    wide: WideEstimate | None = None
    """With OFDM. The fields above are then those at the carrier."""

    def under(self, phases: Complex) -> Complex:
        """W for these (N,) phases: (M, Q), or with OFDM (F, M, Q)."""
        parts = self.wide or self
        return np.array(parts.cascaded @ phases + (0 if parts.direct is None else parts.direct))

    def require_shape(self, shape: tuple[int, ...]) -> None:
        """Raise `InputError` unless it is of a link with this (M, Q, N)."""
        parts = [("cascaded", self.cascaded, shape), ("direct", self.direct, shape[:2])]
        if (wide := self.wide) is not None:
            band = np.shape(wide.cascaded)[:1]
            parts += [("wide.cascaded", wide.cascaded, band + shape)]
            parts += [("wide.direct", wide.direct, band + shape[:2])]
        for name, values, wanted in parts:
            if values is not None and np.shape(values) != wanted:
                raise InputError(
                    f"estimate.{name} must have shape {wanted}, not {np.shape(values)}"
                )

    @classmethod
    def blank(cls, config: LinkConfig) -> "Estimate":
        """One that knows nothing, and is not valid."""
        arrays, elements = config.arrays, config.elements
        cascaded = np.zeros((arrays.bs_antennas, arrays.ue_antennas, elements), complex)
        return cls(cascaded, Suggestion(np.ones(elements, complex)), valid=False)

    def copy(self) -> "Estimate":
        """With the same arrays."""
        return Estimate(*_fields_of_estimate(self))


_fields_of_estimate = attrgetter(*(each.name for each in fields(Estimate)))


class Delivery(NamedTuple):
    """The payload of a coded frame, which may come some frames later."""

    frame: int
    kind: int
    """0 for the test sequence, 1 for a file, 2 for datagrams."""
    bits: Bits
    is_whole: bool
    """Whether its CRCs hold. If not, the receiver has given up, and this is its best guess."""


@dataclass(slots=True)
class CodedFrame:
    """What one frame of a coded link has brought."""

    scheme: Mcs | None
    """Its MCS. None if its header could not be read, which loses the frame."""
    deliveries: list[Delivery] = field(default_factory=list)
    settled: int = 0
    """No frame before this one will be delivered any more."""
    codewords: int = 0
    codeword_errors: int = 0
    """Of its new codewords, before any retransmission: the numerator of the BLER."""
    repeats: int = 0
    """HARQ retransmissions that it carried."""
    channel_bits: int = 0
    channel_errors: int = 0
    """Before decoding, in the first tries of the whole `deliveries`."""
    bits_a_vector: float = 0.0
    """The information that the LLRs of an instant carried."""
    is_smoothed: bool = False
    """Whether W is the smoothed pilots' alone, since not all of the frame's symbols are known."""
    unforeseen: bool = False
    """Whether codewords failed although the LLRs promised more than enough."""
    is_lost: bool = False
    """Whether it never reached the decoder. Its new codewords then all count as errors."""

    @property
    def has_failed(self) -> bool:
        return self.scheme is None or self.codeword_errors > 0

    @property
    def abandoned(self) -> int:
        """The frames that it has given up."""
        return sum(not each.is_whole for each in self.deliveries)

    @property
    def good_bits(self) -> int:
        return sum(len(each.bits) for each in self.deliveries if each.is_whole)


@dataclass(slots=True)
class Detection:
    """The result of tracking. For B blocks every array has a leading axis of length B."""

    bits: Bits
    """(bits_per_block,) channel bits, as zeros and ones."""
    channel: Complex
    """(M, Q): W, times the precoder if there is one."""
    symbols: Complex
    """(Q, Td) equalised data symbols."""
    quality: Real
    """(4,): the next four properties, as the kernels write them."""
    llrs: Real | None = None
    """(bits_per_block,) ln(P(0)/P(1)), within ±30. From the enhanced algorithm."""
    payload: Payload | None = None
    """What the channel bits of a whole frame decode to. `StreamReceiver` fills this in."""
    coded: CodedFrame | None = None
    """In the place of `payload`, on a coded link."""
    mcs: Mcs | None = None
    """What `bits` were detected as, on an adaptive link. None is `config.modulation`."""
    bursts: Real | None = None
    """(Td,) the chance that interference has hit each symbol, from the linear detector."""
    second_fits: int = 0
    hurried_blocks: int = 0
    """Those that needed a second fit, and got none for lack of time."""

    @classmethod
    def blank(
        cls, config: LinkConfig, count: int, soft: bool = False, mcs: Mcs | None = None
    ) -> "Detection":
        """Zeroed results for `count` blocks, for a tracker to fill in."""
        antennas, streams = config.arrays.bs_antennas, config.arrays.ue_antennas
        bits = config.bits_per_block if mcs is None else mcs.vector_bits * config.frame.data_symbols
        return cls(
            bits=np.zeros((count, bits), np.uint8),
            channel=np.zeros((count, antennas, streams), complex),
            symbols=np.zeros((count, streams, config.frame.data_symbols), np.complex64),
            quality=np.zeros((count, 4)),
            llrs=np.zeros((count, bits), np.float32) if soft else None,
            mcs=mcs,
        )

    @property
    def valid(self) -> Flags:
        """False for a block that was all zero or not finite. Its other results mean nothing."""
        return self.quality[..., VALID] > 0

    @property
    def noise_variance(self) -> Real:
        """σ² per antenna, from what the fit leaves of the pilots."""
        return self.quality[..., NOISE_VARIANCE]

    @property
    def evm(self) -> Real:
        """RMS distance from `symbols` to the decisions, on a constellation of unit power."""
        return self.quality[..., EVM]

    @property
    def iterations(self) -> Integers:
        return self.quality[..., ITERATIONS].astype(int)

    @property
    def snr_db(self) -> Real:
        """Received SNR per antenna, the surface's gain included. NaN for a bad block."""
        with np.errstate(all="ignore"):
            signal = np.sum(np.abs(self.channel) ** 2, axis=(-2, -1)) / self.channel.shape[-2]
            decibels: Real = 10 * np.log10(signal / self.noise_variance)
        return decibels

    def single(self) -> "Detection":
        """The first block's results, without the leading axis."""
        llrs = None if self.llrs is None else self.llrs[0]
        return Detection(self.bits[0], self.channel[0], self.symbols[0], self.quality[0], llrs)
