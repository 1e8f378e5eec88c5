"""What the stream asks of its steering, and what that tells observers."""

from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple, Protocol

import msgspec
from numpy.typing import ArrayLike

from irs_link import Feedback
from irs_link.arrays import Complex, Integers, Real
from receiver.frame import Frame
from receiver.results import Detection, Estimate
from receiver.steering.beamforming.interface import Beamformer
from receiver.surface_reports import SurfaceState
from receiver.sync.interface import Body, Head
from receiver.tracking.interface import Tracker


class SteeringStatus(msgspec.Struct, kw_only=True):
    state: Literal["searching", "tracking"]
    patterns: int
    """How many it has tried since it entered this state."""
    phases: Complex
    """(N,) the state that it asked for last."""
    posterior: Real | None = None
    """While searching, the chance that the strongest path lies at each spatial frequency.

    Entry (i, j) of the (A, B) grid is the path that reaches group (row, col) with the phase
    exp(−2πi·(row·i/A + col·j/B)), as in a two-dimensional DFT.
    """

    @property
    def belief(self) -> Real | None:
        """`posterior`, by the name that it has in messages."""
        return self.posterior


class ReceiverStages(Protocol):
    """What steering and link layer use of a `Receiver`."""

    beamformer: Beamformer
    tracker: Tracker
    steering: Any
    steered_by: str
    noise_hint: float

    @property
    def estimate(self) -> Estimate: ...
    @property
    def steers_early(self) -> bool: ...
    @property
    def has_own_precoder(self) -> bool: ...
    def steer(self, samples: ArrayLike, windows: ArrayLike | None = None) -> Estimate: ...
    def begin_frame(self) -> None: ...
    def expect(self, estimate: Estimate) -> None: ...


PrecoderChoice = Callable[[ReceiverStages, Complex, Callable[[], Complex | None]], Complex | None]
"""`LinkLayer.precoder_for`."""


class Choice(NamedTuple):
    feedback: Feedback
    estimate: Estimate
    """That it rests on."""


class SteeringMethod:
    """For one stream of samples. Positions are the receiver's own count of them."""

    answers_early = False
    """Whether its next answer to a head need not wait for the blocks that came before that."""
    last_training: tuple[Complex, Integers | None] | None = None
    """The newest good one that the surface has played, and its windows."""

    def warm_up(self) -> None:
        """Run every kernel once, leaving the state as it is."""

    def hear(self, samples: Complex, first: int) -> None:
        """Every (T, M) chunk, before the framer has it."""

    def answer(self, head: Head) -> Choice | None:
        """None if its patterns go by the clock, and not by the frames."""
        raise NotImplementedError

    def begin_frame(self) -> None:
        """The blocks that came before the last head have been tracked."""

    def frame_of(self, body: Body, state: SurfaceState | None) -> Frame:
        """As the blocks arrive, with any report on them."""
        raise NotImplementedError

    def before_tracking(self) -> None:
        pass

    def state_during(self, frame: Frame) -> tuple[bool, Complex | None]:
        """Whether the frame had a good training, and the surface's state if it is known."""
        raise NotImplementedError

    def see_decoded(self, frame: Frame, found: Detection) -> None:
        """For each `frame_of`, in order, though perhaps only after the next."""

    def due_feedback(self, end: int, choose_precoder: PrecoderChoice) -> Iterator[Feedback]:
        """After a chunk that ends here, and all that it has taught."""
        return iter(())

    def idle_feedback(self, end: int) -> Feedback:
        """For a frame whose head was not found."""
        raise NotImplementedError

    def status(self) -> SteeringStatus | None:
        raise NotImplementedError
