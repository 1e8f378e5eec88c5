"""What the receiver asks of a beamformer. A user's class needs only `choose(estimate)`."""

from irs_link import Feedback
from irs_link.arrays import Complex
from receiver.results import Estimate


class Beamformer:
    defers = False
    """Whether it stands back for feedback that a user's estimator or tracker has chosen. Only a
    beamformer that nobody asked for does."""
    owns_precoder = False
    """Whether an adaptive link must keep its precoder, as it does a user's."""
    uses_estimate = True
    """If not, it needs no search for a slow surface's beam, and chooses from the start."""
    hears_blocks = False
    """Whether it learns from `hear`."""
    steers_early = True
    """False while its next choice should wait for the blocks of the frame before."""

    def choose(self, estimate: Estimate) -> Feedback:
        """(N,) phases and any (Q, Q) precoder, for the blocks of the estimate's frame."""
        raise NotImplementedError

    def hear(self, blocks: Complex) -> None:
        """See the (B, M, Tp + Td) blocks that the tracker is given."""

    def reset(self) -> None:
        """Forget all frames."""

    def warm_up(self, estimate: Estimate) -> None:
        """Run every kernel once."""
        self.choose(estimate)
