"""Where the paths of the synthetic channel lie, and how much of that a receiver is told."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Real
from irs_link.config.advice import warn_of_too_few_paths

_DEFAULTS = LinkConfig()


@dataclass(frozen=True, slots=True)
class Geometry:
    """Where the paths lie. Frequencies at the surface are (2, L): down the rows, then across."""

    bs_angles: Real
    """(L1,) φ at the base station, in radians."""
    ue_angles: Real
    """(L2,) φ at the user."""
    departure: Real
    arrival: Real

    @classmethod
    def draw(cls, config: LinkConfig, rng: np.random.Generator) -> Self:
        """Angles uniform on [−π, π] at the arrays, and on [−π/2, π/2] at the surface."""

        def at_surface(paths: int) -> Real:
            azimuth, elevation = rng.uniform(-np.pi / 2, np.pi / 2, (2, paths))
            return np.array(
                [np.pi * (np.cos(azimuth) * np.sin(elevation)), np.pi * np.cos(azimuth)]
            )

        paths = config.channel.bs_paths, config.channel.ue_paths
        bs_angles, ue_angles = (rng.uniform(-np.pi, np.pi, count) for count in paths)
        return cls(bs_angles, ue_angles, at_surface(paths[0]), at_surface(paths[1]))


def channel_seeds(
    config: LinkConfig, seed: int | Sequence[int] | None
) -> list[np.random.SeedSequence]:
    """For the geometry and its fading, for the noise, and for the direct path."""
    return np.random.SeedSequence(config.channel.seed if seed is None else seed).spawn(3)


def inform_receiver(config: LinkConfig, seed: int | Sequence[int] | None = None) -> LinkConfig:
    """The configuration for the receiver of `Emulator(config, seed)`; see `receiver_view`."""
    if config.stage("tracker") == "tbt":
        warn_of_too_few_paths(config, "channel")
    geometry = Geometry.draw(config, np.random.default_rng(channel_seeds(config, seed)[0]))
    return receiver_view(config, geometry.bs_angles)


def receiver_view(config: LinkConfig, bs_angles: Real | None) -> LinkConfig:
    """What a receiver may know: `config` with the `channel` and `room` keys at their defaults.

    The paper takes A_rx as known. So the true `bs_angles` go into `receiver.bs_angles_deg` for the
    `paper` algorithm on the geometric channel, if it assumes the true number of paths.
    """
    receiver, channel = config.receiver, config.channel
    geometric = channel.model == "geometric" and channel.file is None
    of_the_paper = receiver.algorithm == "paper" or receiver.estimator == "parkron"
    granted = geometric and of_the_paper and receiver.bs_paths == channel.bs_paths
    if granted and receiver.bs_angles_deg is None and bs_angles is not None:
        angles = tuple(np.degrees(bs_angles).tolist())
        receiver = receiver.model_copy(update={"bs_angles_deg": angles})
    return config.model_copy(
        update={"receiver": receiver, "channel": _DEFAULTS.channel, "room": _DEFAULTS.room}
    )
