"""Lines up the surface's commands with the blocks and the power that followed each."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Real
from irs_link.phy.cadence import Cadence
from receiver.steering.probing.jumps import Jump, find_jump
from receiver.steering.probing.latency import LONGEST_PERIODS, find_latency

_POWER_BINS = 16
_KEPT_PERIODS, _TIMED_PERIODS = 64, 24
# Only a search's switches are large enough to be timed.
_LARGE_CHANGE = 0.8
# A surface may switch at once, so a few blocks from before the command are needed.
_LEAD_SHARE = 0.15
# Of the switching time: from here on the new state is mostly in force.
_MOSTLY_SWITCHED = 0.7


class Hold(NamedTuple):
    """What one command led to, or a period without one."""

    seconds: float
    before: Complex
    after: Complex
    jump: Jump | None
    """None if the blocks around the switch were not decoded."""
    power: float
    """Of the samples of all antennas, noise included."""


class History:
    """Times are seconds of the receiver's own samples, which need no lock."""

    def __init__(self, cadence: Cadence, sample_seconds: float) -> None:
        self._cadence, self._sample_seconds = cadence, sample_seconds
        self._bin = max(round(cadence.period / sample_seconds / _POWER_BINS), 1)
        self._commands: deque[tuple[float, Complex]] = deque(maxlen=_KEPT_PERIODS)
        self._state: Complex | None = None
        self._energies: dict[int, tuple[float, int]] = {}
        self._times: Real = np.zeros(0)
        self._channels: Complex = np.zeros((0, 0), complex)
        self._settled = -math.inf
        self._command_times: deque[float] = deque(maxlen=2 * _TIMED_PERIODS)
        self._last_large = -math.inf
        self._last_jump: Jump | None = None
        self._held_until = math.inf
        self.latency = 0.0
        """Seconds that the samples add between a command and its switch."""

    def add_command(self, seconds: float, state: Complex) -> None:
        latest = self._commands[-1][1] if self._commands else self._state
        if latest is None:
            self._state = state
        elif not np.array_equal(latest, state):
            self._commands.append((seconds, state))
            self._command_times.append(seconds)
            swing = np.mean(np.abs(state - state.mean()) ** 2)
            if np.mean(np.abs(state - latest) ** 2) > _LARGE_CHANGE * swing:
                self._last_large = seconds

    def add_samples(self, samples: Complex, first: int) -> None:
        if not len(samples):
            return
        bins = np.arange(first // self._bin, (first + len(samples) - 1) // self._bin + 1)
        starts = np.maximum(bins * self._bin - first, 0)
        with np.errstate(all="ignore"):
            for number, part in zip(bins.tolist(), np.split(samples, starts[1:]), strict=True):
                if (energy := float(np.vdot(part, part).real)) < math.inf:
                    total, count = self._energies.get(number, (0.0, 0))
                    self._energies[number] = total + energy, count + len(part)
        while len(self._energies) > _KEPT_PERIODS * _POWER_BINS:
            del self._energies[next(iter(self._energies))]

    def add_blocks(self, times: Real, channels: Complex) -> None:
        """The middles of good blocks, and their (B, M·Q) channels."""
        if len(times):
            oldest = times[0] - _TIMED_PERIODS * self._cadence.period
            kept = (self._times > oldest) & (self._times < times[0])
            self._times = np.append(self._times[kept], times)
            self._channels = np.vstack(
                [self._channels[kept].reshape(-1, channels.shape[1]), channels]
            )

    def finds_new_latency(self) -> bool:
        """If so, the holds so far were misread."""
        reach, before = (LONGEST_PERIODS + 2) * self._cadence.period, self.latency
        if len(self._times) > 1 and self._times[-1] < self._last_large + reach:
            commands = np.array(self._command_times)
            self.latency = find_latency(
                self._cadence, commands, self._times, self._channels, before
            )
        return self.latency != before

    def holds(self, now: float) -> Iterator[Hold]:
        """Those that are over, given that all blocks before `now` have been added."""
        cadence = self._cadence
        while self._commands or now - self._held_until > 2 * cadence.period:
            if not self._commands:
                yield from self._unchanged(now)
                continue
            start, state = self._commands[0]
            start += self.latency
            end = start + cadence.period
            if len(self._commands) > 1:
                end = min(end, self._commands[1][0] + self.latency)
            if now < end - 0.05 * cadence.period:
                return
            self._commands.popleft()
            before, self._state = self._state, state
            assert before is not None
            power = self._power(start + _MOSTLY_SWITCHED * cadence.switch, end)
            jump = self._jump(start, end)
            self._settled = jump.time if jump and jump.is_clear else start + cadence.switch
            if jump is not None and self._last_jump is not None:
                jump = jump.following(self._last_jump)
            self._last_jump, self._held_until = jump, end
            if power is not None:
                yield Hold(start + cadence.switch / 2, before, state, jump, power)

    def _unchanged(self, now: float) -> Iterator[Hold]:
        """A period without a command."""
        period, state = self._cadence.period, self._state
        start = max(self._held_until, now - _TIMED_PERIODS * period)
        self._held_until, jump = start + period, None
        if (inside := (self._times > start) & (self._times < start + period)).any():
            blocks = self._channels[inside]
            channel = np.exp(1j * np.angle(blocks.conj() @ blocks[0])) @ blocks / len(blocks)
            jump = Jump.between(channel, channel)
        if jump is not None and self._last_jump is not None:
            jump = jump.following(self._last_jump)
        self._last_jump = jump
        if state is not None and (power := self._power(start, start + period)) is not None:
            yield Hold(start + period / 2, state, state, jump, power)

    def _jump(self, start: float, end: float) -> Jump | None:
        lead, times = _LEAD_SHARE * self._cadence.period, self._times
        settled = min(self._settled + lead / 4, start - lead / 2)
        chosen = (times > max(start - lead, settled)) & (times < end)
        inside = times[chosen]
        # Without blocks at either end, the switch may have passed unseen.
        if not len(inside) or inside[0] > start + 2 * lead or inside[-1] < end - 2 * lead:
            return None
        return find_jump(inside, self._channels[chosen], start)

    def _power(self, start: float, end: float) -> float | None:
        width = self._bin * self._sample_seconds
        numbers = range(round(start / width), round(end / width))
        total, count = np.sum([(0, 0), *(self._energies.get(n, (0, 0)) for n in numbers)], axis=0)
        return float(total / count) if count else None
