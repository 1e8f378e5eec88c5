"""What the receiver asks of the surface and the transmitter."""

from dataclasses import dataclass
from typing import Annotated

import msgspec

from irs_link.arrays import Complex

_Count = Annotated[int, msgspec.Meta(ge=0, le=1 << 53)]


class Nack(msgspec.Struct, frozen=True):
    """Asks for a HARQ retransmission: more of the codewords of a `frame` that has not decoded."""

    frame: _Count
    vectors: _Count
    """How many instants it should take."""
    version: Annotated[int, msgspec.Meta(ge=0, le=3)]


class Request(msgspec.Struct, frozen=True):
    """What a coded link's receiver asks of the transmitter. The first three are an `Mcs`."""

    depths: tuple[int, ...]
    backoffs: tuple[int, ...]
    rate: float
    repeats: tuple[Nack, ...] = ()
    heard: int = -1
    """The newest frame that it had dealt with."""


@dataclass(slots=True)
class Feedback:
    """The receiver's choice for the blocks of one frame.

    Attributes:
        phases: (N,) reflection coefficients s_opt, of unit modulus.
        precoder: (Q, Q) matrix P with ‖P‖² = Q, applied to pilots and data; None for the identity.
            With OFDM it is (bands, Q, Q), as `config.precoder_shape` says.
        request: for a coded link, which the stream receiver adds.
    """

    phases: Complex
    precoder: Complex | None = None
    request: Request | None = None
