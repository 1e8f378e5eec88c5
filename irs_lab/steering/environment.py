"""A Gymnasium environment, in which an agent stands where a steering class does."""

from collections import deque
from contextlib import suppress
from typing import Any, cast

import gymnasium
import numpy as np
from numpy.typing import NDArray

from irs_lab.simulation import Link
from irs_lab.steering.meters import checked_level
from irs_lab.steering.rig import Rig, open_rig
from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex
from irs_link.surface.quantiser import Quantiser
from receiver import Receiver
from receiver.steering.searches.baselines import candidate_states
from receiver.steering.searches.interface import Measurement

Observation = dict[str, NDArray[Any]]
_TRIES, _LIMIT_DB = 5, 400.0


class _Agent:
    """As the link sees it."""

    def __init__(self, pattern: Complex) -> None:
        self.pattern, self.seen = pattern, deque[Measurement]()

    def next_pattern(self) -> Complex:
        return self.pattern

    def observe(self, measurement: Measurement) -> None:
        self.seen.append(measurement)


class SteeringEnv(gymnasium.Env[Observation, NDArray[np.int64]]):
    """An action is a state number for each group, and the reward is the measured power in dB.

    An observation has that `power_db`, and the `states` that it belongs to. Each `reset` draws
    another room.

    Args:
        steps: in an episode.
        meter: as for `steer`, or "link" for our own link, whose measurements trail the actions by
            a few steps and also have the `channel`, as (M, Q, 2) real and imaginary parts.
    """

    def __init__(self, config: LinkConfig, steps: int = 300, meter: str = "emulator") -> None:
        if meter == "link" and not config.probes:
            raise InputError("an agent in the link needs a slow surface; set irs.switch_seconds")
        self._config, self._steps, self._meter, self._left = config, steps, meter, 0
        quantiser, spaces = Quantiser(config.irs), gymnasium.spaces
        self._groups, self._states = quantiser.groups, candidate_states(quantiser.phase_set)
        counts = np.full(self._groups.count, len(self._states))
        self.action_space = spaces.MultiDiscrete(counts)
        parts: dict[str, Any] = {
            "power_db": spaces.Box(-_LIMIT_DB, _LIMIT_DB, (1,)),
            "states": spaces.MultiDiscrete(counts),
        }
        if meter == "link":
            most = float(np.finfo(np.float32).max)
            parts["channel"] = spaces.Box(-most, most, (*config.channel_shape[:2], 2))
        self.observation_space = cast(Any, spaces.Dict(parts))
        self._rig: Rig | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self.close()
        config = self._config.replace({"channel.seed": int(self.np_random.integers(1 << 62))})
        first, self._left = (
            self._pattern(self.np_random.integers(len(self._states), size=self._groups.count)),
            self._steps,
        )
        if self._meter == "link":
            self._agent = _Agent(first)
            self._link = Link(config, receiver=Receiver(config, steering=self._agent))
        else:
            self._rig = open_rig(config, self._meter)
        return self._observation(self._measure(first)), {}

    def step(
        self, action: NDArray[np.int64]
    ) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if not self._left:
            raise InputError("reset the environment before its next step")
        if not self.action_space.contains(np.asarray(action)):
            raise InputError(
                f"an action is {self._groups.count} whole numbers from 0 to {len(self._states) - 1}"
            )
        measurement, self._left = self._measure(self._pattern(action)), self._left - 1
        return self._observation(measurement), measurement.power_db, False, not self._left, {}

    def close(self) -> None:
        if self._rig is not None:
            self._rig.close()
        self._rig = None

    def _pattern(self, action: NDArray[np.int64]) -> Complex:
        return self._groups.copy_to_elements(self._states[np.asarray(action, int)])

    def _measure(self, pattern: Complex) -> Measurement:
        if self._rig is None:
            self._agent.pattern = pattern
            self._link.step()
            while not self._agent.seen:
                self._link.step()
            return self._agent.seen.popleft()
        self._rig.apply(pattern)
        for _ in range(_TRIES - 1):
            with suppress(OSError):
                return Measurement(pattern, 0.0, checked_level(self._rig.read()))
        return Measurement(pattern, 0.0, checked_level(self._rig.read()))

    def _observation(self, measurement: Measurement) -> Observation:
        applied = self._groups.sum_over_groups(measurement.phases) / self._groups.size
        seen = {
            "power_db": np.array([measurement.power_db], np.float32),
            "states": np.abs(applied[:, None] - self._states).argmin(axis=1),
        }
        if self._meter == "link":
            channel = measurement.channel
            channel = np.zeros(self._config.channel_shape[:2]) if channel is None else channel
            seen["channel"] = np.stack([channel.real, channel.imag], axis=-1, dtype=np.float32)
        return seen
