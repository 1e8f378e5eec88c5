"""Keeps a state that is known to work while trainings are too noisy to give a better one."""

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.pilots import pilot_matrix
from irs_link.surface.quantiser import Quantiser
from receiver.steering.acquisition.powers import signal_and_noise
from receiver.surface_reports import SurfaceState

# The newest frame's weight in a mean power.
_WEIGHT = 0.15
# A state was kept because it measured well, which flatters it. So trainings need only come near.
_NEAR = 0.5
_HELD_BETWEEN_TRIALS = 3
# A steered SNR is about the energy in a training over the noise, on a surface of any size.
_TRUSTED_SNR = 20.0


class HeldBeam:
    """Compares the pilot power under the kept state with that under the trainings' feedback.

    The better of the two steers. Trainings get a trial now and then, and a state of theirs that
    beats the kept one takes its place.
    """

    def __init__(self, config: LinkConfig, phases: Complex) -> None:
        self._quantiser = Quantiser(config.irs)
        self._pilots = pilot_matrix(config.arrays.ue_antennas, config.frame.pilot_symbols)
        self.kept = self.asked = Feedback(phases)
        self.trusts_trainings = False
        """Once true, there is nothing more to keep."""
        self._kept_power: float | None = None
        self._trained_power: float | None = None
        self._held_frames = 0

    def choose(self, trained: Feedback, is_clear: bool = False) -> Feedback:
        """The feedback on a frame whose training gave `trained`. A clear one is always followed."""
        kept, rival = self._kept_power, self._trained_power
        keeps_up = kept is not None and (rival is None or rival >= _NEAR * kept)
        if is_clear or keeps_up or self._held_frames >= _HELD_BETWEEN_TRIALS:
            self.asked, self._held_frames = trained, 0
        else:
            self.asked, self._held_frames = self.kept, self._held_frames + 1
        return self.asked

    def see_blocks(self, blocks: Complex, state: SurfaceState) -> None:
        """Take a frame's (K, M, ·) blocks. Feedback may come late, so the report says whose."""
        power, noise = signal_and_noise(blocks[..., : self._pilots.shape[1]], self._pilots)
        applied = Feedback(
            self.asked.phases if state.phases is None else state.phases,
            self.asked.precoder if state.precoder is None else state.precoder,
        )
        if self._is_kept(applied):
            self._kept_power = _mean(self._kept_power, power)
            return
        self._trained_power = _mean(self._trained_power, power)
        self.trusts_trainings = self._trained_power > _TRUSTED_SNR * noise > 0
        if power > (self._kept_power or 0):
            # One frame may be the peak of a fade, so it only raises the mean.
            self.kept, self._kept_power = applied, _mean(self._kept_power, power)

    def miss_blocks(self) -> None:
        """The last frame was too weak to be seen."""
        if self._is_kept(self.asked):
            self._kept_power = _mean(self._kept_power, 0)
        else:
            self._trained_power = _mean(self._trained_power, 0)

    def _is_kept(self, feedback: Feedback) -> bool:
        nearest = self._quantiser.nearest
        return np.allclose(nearest(feedback.phases), nearest(self.kept.phases))


def _mean(mean: float | None, newest: float) -> float:
    return newest if mean is None else mean + _WEIGHT * (newest - mean)
