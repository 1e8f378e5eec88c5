"""What the receiver asks of the surface and the transmitter."""

from dataclasses import dataclass

from irs_link.arrays import Complex


@dataclass(slots=True)
class Feedback:
    """The receiver's choice for the blocks of one frame.

    Attributes:
        phases: (N,) reflection coefficients s_opt, of unit modulus.
        precoder: (Q, Q) matrix P with ‖P‖² = Q, applied to pilots and data; None for the identity.
    """

    phases: Complex
    precoder: Complex | None = None
