"""One random draw. It depends on the seed and its number alone, so any worker gives the same."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain, repeat
from typing import Any, TypeVar

import numpy as np

from irs_lab.channel import FrameChannel, GeometricFading, Geometry
from irs_lab.channel.fading import DirectPath
from irs_lab.channel.files.reading import ChannelFile
from irs_lab.channel.files.replay import ReplayedFading
from irs_lab.channel.noise import unit_noise
from irs_lab.channel.scattering import synthetic_fading
from irs_link import LinkConfig
from irs_link.arrays import Bits, Complex, Integers
from irs_link.phy.layout import FrameLayout
from irs_link.phy.prbs import PERIOD, prbs

Value = TypeVar("Value")

_STREAMS = ("fading", "training", "blocks", "retraining", "bits", "phases", "direct")


@dataclass(frozen=True)
class DrawnChannel:
    frames: list[FrameChannel]
    geometry: Geometry | None
    gains: list[tuple[Complex, Complex]]

    @property
    def cascaded(self) -> Complex:
        """R of the last frame."""
        return self.frames[-1].cascaded

    @cached_property
    def energy(self) -> float:
        return float(np.vdot(self.cascaded, self.cascaded).real)


class DrawnFading:
    """A `Fading` that plays drawn frames. The last one stays, for the tail of a waveform."""

    def __init__(self, drawn: DrawnChannel, first: int) -> None:
        self._frames = chain(drawn.frames[first:], repeat(drawn.frames[-1]))

    def next_frame(self) -> FrameChannel:
        return next(self._frames)


class Draw:
    """Makes each random part once, and hands it to every cell that asks for the same thing."""

    def __init__(self, seed: int, number: int, frames: int) -> None:
        self._seed, self._number, self.frames = seed, number, frames
        self.seed = seed, number
        """For a channel that draws its own."""
        self._made: dict[Hashable, Any] = {}

    def shared(self, key: Hashable, make: Callable[[], Value]) -> Value:
        if key not in self._made:
            self._made[key] = make()
        value: Value = self._made[key]
        return value

    def channel(self, key: Hashable, config: LinkConfig, links: ChannelFile | None) -> DrawnChannel:
        """A new geometry, or steps of the file's `links`."""

        def make() -> DrawnChannel:
            rng = self.rng("fading")
            if links is not None:
                replay = self._replay(config, links, rng)
                drawn = DrawnChannel([replay.next_frame() for _ in range(self.frames)], None, [])
            else:
                fading = synthetic_fading(config, rng)
                drawn = DrawnChannel([], getattr(fading, "geometry", None), [])
                for _ in range(self.frames):
                    drawn.frames.append(fading.next_frame())
                    if isinstance(fading, GeometricFading):
                        drawn.gains.append(fading.gains)
            if config.channel.direct_path_db is not None:
                drawn.frames[:] = map(DirectPath(config, self.rng("direct")).add_to, drawn.frames)
            return drawn

        return self.shared(key, make)

    def _replay(
        self, config: LinkConfig, links: ChannelFile, rng: np.random.Generator
    ) -> ReplayedFading:
        if not links.independent:
            return ReplayedFading(config, links, int(rng.integers(links.steps)))
        # The measured frame takes the file's draws in turn. Earlier frames play other draws.
        earlier = (self.frames - 1) // config.frame.training_interval
        order = _shuffled(self._seed, links.steps)
        return ReplayedFading(config, links, self._number - earlier, order)

    def noise(self, stream: str, index: int, samples: int, antennas: int) -> Complex:
        key = (stream, index, samples, antennas)
        return self.shared(key, lambda: unit_noise(self.rng(stream, index), samples, antennas))

    def noise_tape(self, layout: FrameLayout, antennas: int) -> Complex:
        """For a whole stream. Each head and each frame's blocks have the same in any layout."""
        step, parts = layout.waveform.samples_per_symbol, []
        for frame in range(self.frames):
            parts.append(self.noise("training", frame, layout.head(frame) * step, antennas))
            parts.append(self.noise("blocks", frame, layout.body * step, antennas))
        if layout.pause:
            parts.append(self.noise("training", self.frames, layout.pause * step, antennas))
        return np.concatenate(parts)

    def bits(self, frame: int, shape: tuple[int, int]) -> Bits:
        start = self.shared("payload", lambda: int(self.rng("bits").integers(PERIOD)))
        count = shape[0] * shape[1]
        return prbs(start + frame * count, count).reshape(shape)

    def rng(self, stream: str, index: int = 0) -> np.random.Generator:
        key = (self._number, _STREAMS.index(stream), index)
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=key))


@lru_cache(maxsize=8)
def _shuffled(seed: int, steps: int) -> Integers:
    """So that a short study is a fair sample of a file that is sorted, by position for example."""
    return np.random.default_rng(seed).permutation(steps)
