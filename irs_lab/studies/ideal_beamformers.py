"""Beamformers that only a study can run: those told the true channel, and no surface at all."""

import numpy as np

from irs_controller import Controller
from irs_lab.channel.interface import Channel
from irs_link import ConfigError, Feedback, LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.ofdm.grid import Grid
from receiver import Estimate
from receiver.chain import make_stage
from receiver.results import WideEstimate
from receiver.steering.beamforming.interface import Beamformer

# Not zero, since a user's beamformer may divide by an element's channel.
NEGLIGIBLE = 1e-6


class TrueBeamformer(Beamformer):
    """A built-in beamformer, given the channel at the end of the training, and the true noise."""

    built_in: str
    channel: Channel
    """The study sets this for each draw."""

    def __init__(self, config: LinkConfig) -> None:
        self._inner: Beamformer = make_stage("beamformer", config, self.built_in)
        self._frequencies = Grid(config).frequencies if config.ofdm else None

    def choose(self, estimate: Estimate) -> Feedback:
        cascaded, direct = self.channel.truth()
        noise = self.channel.noise_variance
        if noise is None and self._inner.hears_blocks:
            raise ConfigError("true-max-rate needs a channel.model that has a noise_variance")
        truth = Estimate(np.ascontiguousarray(cascaded), direct=direct, noise_variance=noise)
        if self._frequencies is not None:
            truth.wide = WideEstimate(*self.channel.responses(self._frequencies))
        return self._inner.choose(truth)


class TrueSOpt(TrueBeamformer):
    built_in = "s-opt"


class TrueMaxPower(TrueBeamformer):
    built_in = "max-power"


class TrueMaxRate(TrueBeamformer):
    built_in = "max-rate"


class DirectOnly(Beamformer):
    """Lets any beamformer choose its precoder for the direct path alone.

    An adaptive link chooses its precoder and scheme from the estimate itself. With `hides_surface`,
    the estimate's R is therefore left multiplied by `NEGLIGIBLE`.
    """

    def __init__(self, inner: Beamformer, hides_surface: bool = False) -> None:
        self._hides_surface = hides_surface
        self._inner, self.hears_blocks = inner, inner.hears_blocks
        self.owns_precoder = inner.owns_precoder

    @property
    def steers_early(self) -> bool:  # type: ignore[override]
        return self._inner.steers_early

    def choose(self, estimate: Estimate) -> Feedback:
        nothing = np.zeros(estimate.cascaded.shape[-1], complex)
        faint = NEGLIGIBLE * estimate.cascaded
        wide = estimate.wide and WideEstimate(
            NEGLIGIBLE * estimate.wide.cascaded, estimate.wide.direct
        )
        if self._hides_surface:
            estimate.cascaded, estimate.wide = faint, wide
        if estimate.direct is None:
            return Feedback(nothing)
        alone = Estimate(
            faint,
            Feedback(nothing + 1),
            direct=estimate.direct,
            noise_variance=estimate.noise_variance,
            wide=wide,
        )
        return Feedback(nothing, self._inner.choose(alone).precoder)

    def hear(self, blocks: Complex) -> None:
        self._inner.hear(blocks)

    def reset(self) -> None:
        self._inner.reset()


class AbsentSurface(Controller):
    """Reflects nothing outside the training, whatever is asked of it."""

    def commit(self, frame: int, up_to: int | None = None) -> Complex:
        return np.zeros_like(self.phases)
