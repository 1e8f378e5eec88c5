"""An emulated surface that follows each command after a random delay."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from irs_lab.channel.interface import Channel, FrameTruth
from irs_lab.geometry import channel_seeds
from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers
from irs_link.phy.cadence import Cadence

# An OpenSourceRIS takes from 6 to 22 ms.
_SHORTEST_SHARE = 6 / 22


class SlowSwitch:
    """Each delay is uniform, up to `irs.switch_seconds`. Commands never overtake one another."""

    def __init__(
        self, config: LinkConfig, channel: Channel, seed: int | Sequence[int] | None
    ) -> None:
        cadence, self._channel = Cadence.of(config), channel
        self._longest = cadence.switch / cadence.symbol * config.waveform.samples_per_symbol
        self._rng = np.random.default_rng(channel_seeds(config, seed)[2].spawn(1)[0])
        self._pending: deque[tuple[int, Complex]] = deque()
        self.state: Complex | None = None
        """The one in force."""

    def carry(
        self, sent: Complex, phases: Complex, middles: Integers | None
    ) -> tuple[Complex, FrameTruth | None]:
        """As `Channel.carry_blocks`, with `phases` commanded now. A head alone has no `middles`."""
        channel, start = self._channel, self._channel.position
        if self.state is None:
            self.state = phases
        elif not np.array_equal(phases, self._pending[-1][1] if self._pending else self.state):
            delay = self._longest * self._rng.uniform(_SHORTEST_SHARE, 1)
            self._pending.append((start + int(delay), phases))
        parts, truth, done = [], None, 0
        while done < len(sent):
            while self._pending and self._pending[0][0] <= start + done:
                self.state = self._pending.popleft()[1]
            stop = min(self._pending[0][0] - start, len(sent)) if self._pending else len(sent)
            if middles is None or done > middles[-1]:
                parts.append(channel.carry(sent[done:stop], self.state))
            else:
                samples, since = channel.carry_blocks(sent[done:stop], self.state, middles - done)
                parts.append(samples)
                truth = truth or since
                if truth is not None and since is not None:
                    truth.channels[middles >= done] = since.channels[middles >= done]
            done = stop
        return np.concatenate(parts), truth
