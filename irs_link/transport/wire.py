"""Messages as bytes: `topic {json header}`, a newline, then the raw payload, in one frame."""

import secrets
from collections import Counter, defaultdict
from collections.abc import Iterable

import msgspec
import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.config import LinkConfig
from irs_link.feedback import Feedback
from irs_link.phy.digest import layout_digest
from irs_link.transport.messages import FORMAT_VERSION, Control, Envelope, Status, Steering

MAX_HEADER_BYTES = 1 << 20
_SAMPLE, _PHASE = np.dtype("<c8"), np.dtype("<c16")
_CHANCE = np.dtype("<f4")


class Message(msgspec.Struct):
    header: Envelope
    payload: memoryview


def random_id() -> int:
    """A fresh epoch or sender number, small enough to be exact in any JSON parser."""
    return 1 + secrets.randbits(48)


class Encoder:
    """Stamps and serialises the messages of one sender."""

    def __init__(self, config: LinkConfig) -> None:
        self._layout = layout_digest(config)
        self._sender = random_id()
        self._sent: dict[bytes, int] = defaultdict(int)

    def encode(self, header: Envelope, payload: bytes = b"") -> bytes:
        """Serialise a message. One marked `resent` keeps the sequence number that it had."""
        if not header.resent:
            header.version, header.layout = FORMAT_VERSION, self._layout
            header.sender, header.sequence = self._sender, self._sent[header.topic]
            self._sent[header.topic] += 1
        return b"".join((header.topic, b" ", msgspec.json.encode(header), b"\n", payload))


class _VersionOnly(msgspec.Struct):
    version: int


class Decoder:
    """Parses messages, and counts by cause in `dropped` each one that it refuses or misses."""

    def __init__(self, config: LinkConfig, kinds: Iterable[type[Envelope]]) -> None:
        self.dropped: Counter[str] = Counter()
        self.expect(config)
        self._parsers = {kind.topic: msgspec.json.Decoder(kind) for kind in kinds}
        self._latest: dict[bytes, tuple[int, int]] = {}

    def expect(self, config: LinkConfig) -> None:
        self._config, self._layout = config, layout_digest(config)

    def decode(self, data: bytes) -> Message | None:
        """Return the message, or None if it is refused. Never raises on bad input."""
        end = data.find(b"\n", 0, MAX_HEADER_BYTES)
        topic, _, text = data[: max(end, 0)].partition(b" ")
        try:
            header = self._parsers[topic].decode(text)
        except (KeyError, ValueError, RecursionError, msgspec.DecodeError):
            self.dropped["wrong_version" if _has_other_version(text) else "malformed"] += 1
            return None
        fault = self._find_fault(header, len(data) - end - 1)
        if fault is None:
            return Message(header, memoryview(data)[end + 1 :])
        # A deliberate resend of something already seen is routine.
        if not (header.resent and fault == "repeated"):
            self.dropped[fault] += 1
        return None

    def _find_fault(self, header: Envelope, payload_bytes: int) -> str | None:
        if header.version != FORMAT_VERSION:
            return "wrong_version"
        # Heartbeats pass with any layout: they carry the keys that explain a mismatch.
        # Controls do not depend on it.
        if isinstance(header, (Status, Control)):
            return None
        if header.layout != self._layout:
            return "wrong_layout"
        if payload_bytes != (expected := header.payload_bytes(self._config)):
            return "truncated" if payload_bytes < expected else "oversized"
        sender, sequence = self._latest.get(header.topic, (-1, 0))
        if header.sender == sender:
            if header.sequence <= sequence:
                return "repeated" if header.sequence == sequence else "reordered"
            if header.sequence > sequence + 1:
                self.dropped["missing"] += header.sequence - sequence - 1
        self._latest[header.topic] = (header.sender, header.sequence)
        return None


def _has_other_version(text: bytes) -> bool:
    try:
        return msgspec.json.decode(text, type=_VersionOnly).version != FORMAT_VERSION
    except (ValueError, RecursionError, msgspec.DecodeError):
        return False


def pack_samples(samples: Complex) -> bytes:
    """(T, antennas) samples as interleaved complex64."""
    return samples.astype(_SAMPLE, copy=False).tobytes()


def unpack_samples(payload: memoryview, antennas: int) -> Complex:
    """A read-only (T, antennas) view of interleaved complex64."""
    return np.ndarray((len(payload) // (8 * antennas), antennas), _SAMPLE, payload)


def pack_feedback(feedback: Feedback) -> bytes:
    precoder = b"" if feedback.precoder is None else feedback.precoder.tobytes()
    return feedback.phases.tobytes() + precoder


def unpack_phases(payload: memoryview, count: int) -> Complex:
    """The first `count` complex128, as a copy."""
    return np.ndarray(count, _PHASE, bytearray(payload))


def unpack_feedback(payload: memoryview, config: LinkConfig) -> Feedback:
    elements = config.elements
    phases, rest = unpack_phases(payload, elements), bytearray(payload[16 * elements :])
    return Feedback(phases, np.ndarray(config.precoder_shape, _PHASE, rest) if rest else None)


def pack_steering(phases: Complex | None, belief: Real | None) -> bytes:
    parts = (phases, _SAMPLE), (belief, _CHANCE)
    return b"".join(part.astype(kind).tobytes() for part, kind in parts if part is not None)


def unpack_steering(header: Steering, payload: memoryview) -> tuple[Complex | None, Real | None]:
    """The (N,) phases and the (A, B) belief. Raises `ValueError` if they can be no such thing."""
    rows, cols = header.belief_shape
    split = len(payload) - _CHANCE.itemsize * rows * cols
    phases, belief = (
        np.frombuffer(payload[:split], _SAMPLE),
        np.frombuffer(payload[split:], _CHANCE),
    )
    if not (np.isfinite(phases).all() and np.isfinite(belief).all()):
        raise ValueError("not finite")
    if belief.size and (belief.min() < 0 or not belief.any()):
        raise ValueError("not chances")
    return (
        phases.astype(complex) if phases.size else None,
        belief.astype(float).reshape(rows, cols) if belief.size else None,
    )
