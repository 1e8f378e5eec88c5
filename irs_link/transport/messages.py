"""The messages of the link. docs/wire-format.md describes them for other programs."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

import msgspec

from irs_link.config import LinkConfig
from irs_link.feedback import Request

FORMAT_VERSION = 1

Role = Literal["transmitter", "channel", "controller", "receiver"]
ROLES: tuple[Role, ...] = ("transmitter", "channel", "controller", "receiver")
State = Literal["starting", "waiting", "running", "stopped"]
Index = Annotated[int, msgspec.Meta(ge=0, le=1 << 53)]
SteeringState = Literal["searching", "tracking"]

LONGEST_BELIEF_SIDE = 128
_BeliefSide = Annotated[int, msgspec.Meta(ge=0, le=LONGEST_BELIEF_SIDE)]
_Wavelengths = Annotated[float, msgspec.Meta(ge=1e-6, le=1e6)]
_Point = tuple[float, float, float]


class Envelope(msgspec.Struct, kw_only=True):
    """Fields of every message. The publisher fills in all but `epoch`."""

    topic: ClassVar[bytes]

    epoch: Index
    version: int = 0
    layout: str = ""
    sender: Index = 0
    sequence: Index = 0
    resent: bool = False

    def payload_bytes(self, config: LinkConfig) -> int:
        """How many bytes must follow this header."""
        return 0


class Turn(Envelope, kw_only=True):
    """One turn: `count` samples from sample `first`, complex64, antennas interleaved."""

    turn: Index
    first: Index
    count: Index
    last: bool = False
    paced: bool = False
    due: float = 0.0


class Transmitted(Turn, kw_only=True):
    topic = b"transmitted"

    precoder: list[float] = []
    """The one applied, by rows and as real and imaginary parts, for the emulator's truth."""
    lead: float = 0.0
    """Seconds by which it has left before it is due. The emulator holds it for that long."""

    def payload_bytes(self, config: LinkConfig) -> int:
        return 8 * config.arrays.ue_antennas * self.count


class Received(Turn, kw_only=True):
    """If `reported`, the N phases of the controller's report on this turn follow the samples.

    Relaying it saves the receiver a message a frame, and the two can never disagree on lateness.
    """

    topic = b"received"

    reported: bool = False
    feedback_frame: Index | None = None

    def payload_bytes(self, config: LinkConfig) -> int:
        return 8 * config.arrays.bs_antennas * self.count + 16 * config.elements * self.reported


class Clock(Envelope, kw_only=True):
    """Tells the controller that a turn is leaving, so the surface's states for it are final."""

    topic = b"clock"

    turn: Index
    last: bool = False
    feedback_frame: Index | None = None
    """The feedback whose precoder the turn's blocks have, and whose phases they therefore need."""


class FeedbackMessage(Envelope, kw_only=True):
    """Feedback on a frame: N phases and, if `precoded`, a Q × Q precoder, in complex128."""

    topic = b"feedback"

    frame: Index
    paced: bool = False
    precoded: bool = False
    request: Request | None = None

    def payload_bytes(self, config: LinkConfig) -> int:
        return 16 * (config.elements + self.precoded * math.prod(config.precoder_shape))


class SurfaceReport(Envelope, kw_only=True):
    """What the surface does during a turn. The N complex128 phases hold from `phases_from`."""

    topic = b"surface"

    turn: Index
    phases_from: Index
    training_from: Index
    feedback_frame: Index | None = None
    """The frame that the phases were chosen for: an earlier one if the feedback is late."""

    def payload_bytes(self, config: LinkConfig) -> int:
        return 16 * config.elements


class Position(Envelope, kw_only=True):
    """From a receiver on a radio: the transmitter's sample count that it read `age` seconds ago.

    With `irs.switch_seconds` it is the receiver's own count, which needs no lock.
    """

    topic = b"position"

    sample: Annotated[float, msgspec.Meta(ge=-1e6, le=2.0**53)]
    age: Annotated[float, msgspec.Meta(ge=-1e6, le=1e6)]
    symbol_rate: Annotated[float, msgspec.Meta(ge=1, le=1e10)] | None = None


class Played(Envelope, kw_only=True):
    """From a real surface: the samples between which each slot's pattern held."""

    topic = b"played"

    frame: Index
    spans: list[tuple[Index, Index]]


class Switched(Envelope, kw_only=True):
    """A slow surface has taken these N complex128 phases, from the receiver's `sample` or later."""

    topic = b"switched"

    sample: Index

    def payload_bytes(self, config: LinkConfig) -> int:
        return 16 * config.elements


class Finished(Envelope, kw_only=True):
    """The receiver has handled the last turn."""

    topic = b"finished"


class DetectedBits(Envelope, kw_only=True):
    """The payload of a frame, packed eight to a byte, with the quality of each block."""

    topic = b"bits"

    frame: Index
    bit_count: Index
    valid: list[bool]
    snr_db: list[float | None]
    evm: list[float | None]

    def payload_bytes(self, config: LinkConfig) -> int:
        return -(-self.bit_count // 8)


class SoftBits(Envelope, kw_only=True):
    """ln(P(0)/P(1)) of each bit that `DetectedBits` has for this frame, as float32."""

    topic = b"llrs"

    frame: Index
    bit_count: Index
    valid: list[bool]

    def payload_bytes(self, config: LinkConfig) -> int:
        return 4 * self.bit_count


class Receipt(Envelope, kw_only=True):
    """Which packets of a file the receiver has, after the first `slot` that were sent."""

    topic = b"receipt"

    slot: Index
    have: Index
    highest: Index
    """One more than the highest number received."""
    missing: list[Index]
    complete: bool = False
    file: str = ""
    """The digest of the file that this is about, once its header has arrived."""
    gaps: list[tuple[Index, Index]] = []
    """On a coded link, the ranges that it lacks. `slot` then counts frames, and `have` bytes."""


class Snapshot(Envelope, kw_only=True):
    """For the eye: some equalised symbols of each stream as I, Q, I, Q…, and the applied phases."""

    topic = b"snapshot"

    symbols: list[list[float]]
    phases_deg: list[int]


class Spectrum(Envelope, kw_only=True):
    """For the eye: each antenna's power in dBFS a bin, from the lowest frequency up."""

    topic = b"spectrum"

    decibels: list[list[float]]
    sample_rate: float | None = None


class Wideband(Envelope, kw_only=True):
    """For the eye: what an OFDM link sees over frequency and over delay."""

    topic = b"wideband"

    subcarriers: list[int]
    """Those that carry data, counted from the carrier."""
    snr_db: list[float]
    """On each, per antenna."""
    delays: list[float]
    """In periods of the symbol rate, from the start of the prefix."""
    profile_db: list[float]
    """The power at each, under the strongest."""
    prefix: int
    symbol_rate: float | None = None


class Steering(Envelope, kw_only=True):
    """For the eye: where the surface points, and how any search for the signal is going.

    N complex64 reflection coefficients follow if there are `phases`, then the belief as float32.
    """

    topic = b"steering"

    state: SteeringState | None = None
    patterns: Index | None = None
    phases: Literal["applied", "asked"] | None = None
    pitch_wavelengths: tuple[_Wavelengths, _Wavelengths] | None = None
    """(down, across). None if the receiver does not know the carrier."""
    belief_shape: tuple[_BeliefSide, _BeliefSide] = (0, 0)

    def payload_bytes(self, config: LinkConfig) -> int:
        rows, cols = self.belief_shape
        return 8 * config.elements * (self.phases is not None) + 4 * rows * cols


class Room(Envelope, kw_only=True):
    """For the eye: the emulator's room, as [x, y, z] in metres. The receiver never subscribes.

    The surface's N reflection coefficients at that moment follow, as complex64.
    """

    topic = b"room"

    seconds: float
    """Of signal, since the stream began."""
    surface: _Point
    surface_azimuth_deg: float
    pitch_wavelengths: tuple[_Wavelengths, _Wavelengths]
    base_station: _Point
    user: _Point
    walk_centre: _Point
    """Of the circle on which the user walks."""

    def payload_bytes(self, config: LinkConfig) -> int:
        return 8 * config.elements


class Signal(msgspec.Struct, kw_only=True):
    """What arrives at the receiver, with or without lock. Lists go by antenna."""

    level_dbfs: list[float]
    peak_dbfs: list[float]
    clipped_share: list[float]
    has_full_scale: bool
    """If not, as in simulation, levels are over a sample of magnitude 1, and may be above it."""
    lock: Literal["searching", "locked", "coasting"]
    carrier_offset: float | None = None
    """As a share of the symbol rate."""
    carrier_offset_hz: float | None = None
    clock_offset_ppm: float | None = None
    delay_spread: float | None = None
    """With OFDM: RMS, in periods of the symbol rate."""
    delay_spread_ns: float | None = None


class Finding(msgspec.Struct, frozen=True):
    """The likely reason for a poor link, or a fault that the receiver has `corrected`."""

    cause: str
    text: str
    """What was measured, and what to change."""
    corrected: bool = False


class Adjustment(msgspec.Struct, forbid_unknown_fields=True):
    """Changes from the monitor's page. None leaves a setting alone."""

    snr_db: Annotated[float, msgspec.Meta(ge=-200, le=400)] | None = None
    ue_correlation: Annotated[float, msgspec.Meta(ge=0, le=1)] | None = None
    random_phases: bool | None = None


class Control(Envelope, kw_only=True):
    topic = b"control"

    wishes: Adjustment


class Counts(msgspec.Struct, kw_only=True):
    """What a process has handled since it started."""

    frames: int = 0
    blocks: int = 0
    bits: int = 0
    bit_errors: int = 0
    unchecked_bits: int = 0
    """Of `bits`, those in packets, whose errors can only be estimated."""
    expected_errors: float | None = None
    packets: int = 0
    packet_errors: int = 0
    datagrams_sent: int = 0
    """Those that reached the transmitter's socket."""
    datagrams_transmitted: int = 0
    datagrams_delivered: int = 0
    datagrams_dropped: dict[str, int] = {}
    good_bits: int = 0
    """Of a coded link, like the next six: those of the payloads whose CRCs held."""
    codewords: int = 0
    codeword_errors: int = 0
    """At their first try."""
    repeats: int = 0
    channel_bits: int = 0
    channel_errors: int = 0
    """Before decoding."""
    scheme: str | None = None
    """How the newest frame was sent, in words."""
    first_frame: int = 0
    next_frame: int | None = None
    """The frames of this stream that the receiver has decoded or counted lost."""
    seconds: float = 0.0
    lost_blocks: dict[str, int] = {}
    dropped_messages: dict[str, int] = {}
    events: dict[str, int] = {}
    signal: Signal | None = None
    findings: list[Finding] = []


class ReceiverCounts(Counts, kw_only=True):
    """For summaries: a heartbeat's counts, and the state that `Steering` carries apart."""

    steering: SteeringState | None = None
    steering_patterns: int | None = None

    @classmethod
    def of(cls, counts: Counts, state: SteeringState | None, patterns: int | None) -> Self:
        return cls(**msgspec.structs.asdict(counts), steering=state, steering_patterns=patterns)


class Status(Envelope, kw_only=True):
    """The heartbeat of a process."""

    topic = b"status"

    role: Role
    state: State
    counts: Counts
    layout_keys: dict[str, Any]
    settings: dict[str, float | bool | None] = {}
