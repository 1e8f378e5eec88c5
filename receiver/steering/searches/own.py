"""A user's steering class, with all that it returns checked."""

from dataclasses import replace
from typing import Any

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.plugins import Guard, name_of
from receiver.steering.searches.interface import Measurement, Search


class OwnSearch(Search):
    is_searching = False

    def __init__(self, config: LinkConfig, inner: Any) -> None:
        super().__init__(config)
        self.inner, self._guard = inner, Guard("steering", name_of(inner))
        self._propose = self._guard.method(inner, "next_pattern")
        self._observe = self._guard.method(inner, "observe")
        self._shape, self._numbers_states = (config.irs.rows, config.irs.cols), False

    def next_pattern(self) -> Complex:
        return self._checked(self._guard.call(self._propose))

    def observe(self, measurement: Measurement) -> None:
        super().observe(measurement)
        channel = None if measurement.channel is None else measurement.channel.copy()
        own = replace(measurement, phases=measurement.phases.copy(), channel=channel)
        self._guard.call(self._observe, own)

    def best(self) -> Complex:
        chosen = self._guard.call(self.inner.best) if hasattr(self.inner, "best") else None
        return super().best() if chosen is None else self._checked(chosen)

    def _checked(self, pattern: Any) -> Complex:
        if getattr(pattern, "shape", None) == self._shape:
            pattern = pattern.reshape(-1)
        values = self._guard.array(pattern, (self._shape[0] * self._shape[1],), "a pattern", "(N,)")
        # No element can absorb, so a 0 shows that this class numbers its states.
        self._numbers_states |= not values.all() or values.dtype == bool
        if not self._numbers_states or (
            values.all() and (values.real.min() < 0 or values.imag.any())
        ):
            return self._quantiser.nearest(values)
        states = self._phase_set.states
        if not np.isin(values, np.arange(len(states))).all():
            numbers = f", or as state numbers from 0 to {len(states) - 1}" if len(states) else ""
            raise self._guard.blame(f"must return a pattern as nonzero coefficients{numbers}")
        return self._quantiser.nearest(states[values.real.astype(int)])
