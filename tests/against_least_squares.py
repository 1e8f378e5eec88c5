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
    def __init__(self, fading, errors):
        self._fading, self._errors = fading, errors

    def next_frame(self):
        frame = self._fading.next_frame()
        return FrameChannel(frame.bs_link * self._errors, frame.ue_link)


def miscalibrated_air(config, seed, degrees):
    air = Air(config, seed)
    errors = miscalibrated(np.random.default_rng(seed), np.ones(config.elements), degrees)
    if config.channel.model == "room":
        air.channel.scene.bs_paths = air.channel.scene.bs_paths * errors
    else:
        air.restart(FadingChannel(config, seed, Miscalibrated(air.channel.fading, errors)), seed)
    return air


def gains_over_least_squares(configs, frames, degrees=0):
    """(2, frames) in dB of mean NMSE: in the closed loop, and from the trainings alone.

    Each of `configs` is a draw, with its own phase errors of `degrees`. They may differ only in the
    channel. A frame before the lock counts for neither.
    """
    view, errors = inform_receiver(configs[0]), np.full((3, frames), 1e-300)
    loop, accuracy, plain = ClosedLoop(view), Accuracy(view), LeastSquares(view)
    for seed, config in enumerate(configs):
        receiver, witnessed, alone = Receiver(view), Witnessed(view), PathEstimator(view)
        receiver.estimator, air = witnessed, miscalibrated_air(config, seed, degrees)
        for decoded, _, truth in loop.run(air, receiver, frames):
            if decoded.trained:
                samples, ours = witnessed.trainings[id(decoded.estimate)]
                found = plain.estimate(samples), ours.cascaded, alone.estimate(samples).cascaded
                errors[:, decoded.frame] += [accuracy.of_cascaded(r, truth.cascaded) for r in found]
    return 10 * np.log10(errors[0] / errors[1:])
