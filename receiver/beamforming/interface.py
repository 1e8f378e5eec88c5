"""What the receiver asks of a beamformer. A user's class needs only `choose(estimate)`."""

from irs_link import Feedback
from receiver.results import Estimate


class Beamformer:
    defers = False
    """Whether it stands back for feedback that a user's estimator or tracker has chosen. Only a
    beamformer that nobody asked for does."""

    def choose(self, estimate: Estimate) -> Feedback:
        """(N,) phases and any (Q, Q) precoder, for the blocks of the estimate's frame."""
        raise NotImplementedError

    def reset(self) -> None:
        """Forget all frames."""

    def warm_up(self, estimate: Estimate) -> None:
        """Run every kernel once."""
        self.choose(estimate)
