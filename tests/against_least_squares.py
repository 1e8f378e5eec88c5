"""The `paths` estimator beside least squares, on the very same trainings of a closed loop."""

import numpy as np

from irs_lab.accuracy import Accuracy
from irs_lab.channel import FadingChannel, FrameChannel, inform_receiver
from irs_lab.channel.air import Air
from irs_lab.closed_loop import ClosedLoop
from receiver import Receiver
from receiver.estimation.least_squares import LeastSquares
from receiver.estimation.paths.estimator import PathEstimator
from tests.scenes import miscalibrated


class Witnessed(PathEstimator):
    """Keeps each training."""

    def reset(self):
        super().reset()
        self.trainings = {}

    def estimate(self, samples, windows=None):
        estimate = super().estimate(samples, windows)
        self.trainings[id(estimate)] = samples, estimate
        return estimate


class Miscalibrated:
    def __init__(self, fading, seed, degrees):
        self._fading, self._seed, self._degrees = fading, seed, degrees

    def next_frame(self):
        frame, rng = self._fading.next_frame(), np.random.default_rng(self._seed)
        return FrameChannel(miscalibrated(rng, frame.bs_link, self._degrees), frame.ue_link)


def gains_over_least_squares(config, frames, draws, degrees=0):
    """(2, frames) in dB of mean NMSE: in the closed loop, and from the trainings alone.

    Each draw has its own phase errors of `degrees`. A frame before the lock counts for neither.
    """
    errors, accuracy, plain = np.zeros((3, frames)), Accuracy(config), LeastSquares(config)
    loop, view = ClosedLoop(config), inform_receiver(config)
    for seed in range(draws):
        air, witnessed, alone = Air(config, seed), Witnessed(view), PathEstimator(view)
        if degrees:
            fading = Miscalibrated(air.channel.fading, seed, degrees)
            air.restart(FadingChannel(config, seed, fading), seed)
        receiver = Receiver(view)
        receiver.estimator = witnessed
        for decoded, _, truth in loop.run(air, receiver, frames):
            if decoded.trained:
                samples, ours = witnessed.trainings[id(decoded.estimate)]
                found = plain.estimate(samples), ours.cascaded, alone.estimate(samples).cascaded
                errors[:, decoded.frame] += [accuracy.of_cascaded(r, truth.cascaded) for r in found]
    errors += 1e-300
    return 10 * np.log10(errors[0] / errors[1:])
