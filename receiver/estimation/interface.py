"""What the receiver asks of an estimator. A user's class needs only `estimate(samples)`."""

import math
from collections.abc import Sequence

from irs_link.arrays import Complex, Integers
from receiver.results import Estimate


class Estimator:
    """Sees the frames of one link in order."""

    noise_hint = math.inf
    """σ² as the tracker or the front end has measured it. It is set before each frame."""
    uses_noise_hint = False
    """Without it, estimates depend on the training alone."""

    def estimate(self, samples: Complex, windows: Integers | None = None) -> Estimate:
        """From a frame's finite (M, T0) training. `windows` is as for `Receiver.train`."""
        raise NotImplementedError

    def reset(self) -> None:
        """Forget all frames."""

    def catch_up(self) -> None:
        """Do now what the next `estimate` would have to do first. It changes no result."""

    def warm_up(self, trainings: Sequence[Complex]) -> None:
        """Run every kernel once, on these frames of noise. A `reset` follows."""
        for samples in trainings:
            self.estimate(samples)
