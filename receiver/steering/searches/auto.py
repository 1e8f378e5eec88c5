"""The built-in search: `PowerFit` for powers alone, and `ChannelSearch` where W is measured."""

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from receiver.steering.probing.history import Hold
from receiver.steering.probing.jumps import Jump
from receiver.steering.searches.channel_search import ChannelSearch
from receiver.steering.searches.interface import KnownBeam, Measurement, Search
from receiver.steering.searches.power_fit import PowerFit

_FEWEST_READINGS = 3


class AutoSearch(Search):
    def __init__(self, config: LinkConfig) -> None:
        super().__init__(config)
        self._powers = PowerFit(self._groups, self._phase_set, self._rng)
        self._channels = ChannelSearch(config, self._rng)

    def next_pattern(self) -> Complex:
        if (last := self._channels.last) is not None:
            return self.pattern_at(last.seconds)
        return self._groups.copy_to_elements(self._powers.next_state())

    def pattern_at(self, seconds: float) -> Complex:
        return self._groups.copy_to_elements(self._channels.next_state(seconds))

    def observe(self, measurement: Measurement) -> None:
        super().observe(measurement)
        if (hold := measurement.hold or self._as_hold(measurement)) is not None:
            self._channels.see(hold)
            self._note_state()
        else:
            state = self._by_group(measurement.phases)
            self._powers.add(state, measurement.power_db, measurement.jitter_db)

    def best(self) -> Complex:
        state = (
            self._powers.best() if self._powers.count >= _FEWEST_READINGS else self._channels.best()
        )
        return super().best() if state is None else self._groups.copy_to_elements(state)

    def search_again(self) -> None:
        self._channels.search_again()
        self._note_state()

    def posterior(self) -> Real | None:
        return self._channels.paths.search.posterior if self.is_searching else None

    def beam(self) -> KnownBeam | None:
        return self._channels.beam()

    def _note_state(self) -> None:
        search = self._channels
        self.is_searching, self.patterns, self.losses = (
            search.is_searching,
            search.patterns,
            search.losses,
        )

    def _as_hold(self, measurement: Measurement) -> Hold | None:
        """For channels from outside the link, which are taken to share one phase reference."""
        if measurement.channel is None:
            return None
        state, channel = self._by_group(measurement.phases), np.ravel(measurement.channel)
        last, power = self._channels.last, 10 ** (measurement.power_db / 10)
        before, old = (
            (state, channel)
            if last is None or last.jump is None
            else (last.after, last.jump.channel)
        )
        return Hold(measurement.seconds, before, state, Jump.between(old, channel), power)
