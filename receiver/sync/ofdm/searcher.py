"""Searches for an OFDM preamble where it should be, and wherever else the spectrum points."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from irs_link import LinkConfig
from irs_link.phy.layout import FrameLayout
from receiver.sync.conditioner import Conditioner
from receiver.sync.guesses import Guess, Scout, sweep
from receiver.sync.interface import Band
from receiver.sync.ofdm.acquisition import Acquisition
from receiver.sync.ofdm.analysis import Timing
from receiver.sync.ofdm.survey import has_neighbour, ofdm_rate_in
from receiver.sync.sample_buffer import SampleBuffer

# A round holds enough prefixes to show their rate.
_ROUND_PERIODS, _ROUND_SYMBOLS, _LOOK_BACK_ROUNDS = 1 << 13, 8, 3
_SPARE_ROUNDS, _SIDE_LANES = 32, 3
# In symbol rates: a guess this near to another adds nothing.
_COVERED = 0.04


@dataclass
class _Lane:
    samples: Conditioner
    searched: int
    """In its own samples."""
    until: float = math.inf
    """In raw samples."""


class OfdmSearcher:
    """As `Searcher`. A preamble's halves are alike at any carrier and with I and Q swapped, so
    side lanes are needed only for another rate, or beside another signal.

    Args:
        attempt: tries to lock on a candidate.
    """

    def __init__(
        self,
        config: LinkConfig,
        raw: SampleBuffer,
        home: Conditioner,
        acquisition: Acquisition,
        attempt: Callable[[Conditioner, Timing], bool],
    ) -> None:
        self._raw, self._acquisition, self._attempt = raw, acquisition, attempt
        self._subcarriers, self._frame = (
            config.waveform.subcarriers or 0,
            FrameLayout(config).longest,
        )
        periods, step = max(_ROUND_PERIODS, _ROUND_SYMBOLS * config.symbol_length), home.guess.step
        self._round = round(periods * step)
        rest = _SPARE_ROUNDS + 8 * self._frame // periods
        self._scout = Scout(step, rest, partial(ofdm_rate_in, self._subcarriers))
        self._sweep = (guess for guess in sweep(step) if not guess.mirrored)
        self.restart(home, 0)

    @property
    def band(self) -> Band | None:
        return self._scout.band

    def restart(self, home: Conditioner, position: int) -> None:
        """From this one of `home`'s samples on."""
        self._home, self._sides = _Lane(home, position), list[_Lane]()
        self._start = self._round_start = math.floor(home.to_raw(position))
        self._scout.forget()

    def oldest_needed(self) -> int:
        lanes = (self._home, *self._sides)
        reach = self._acquisition.reach
        return math.floor(
            min(
                self._look_back,
                *(
                    lane.samples.to_raw(lane.searched - reach) - lane.samples.margin
                    for lane in lanes
                ),
            )
        )

    def search(self, is_over: bool) -> bool:
        """True on a lock."""
        while True:
            end = min(self._round_start + self._round, self._raw.end)
            if self._search_lane(self._home, end):
                return True
            if end < self._round_start + self._round and not (is_over and end > self._round_start):
                return False
            self._follow_spectrum(end)
            self._round_start = end
            if any(self._search_lane(lane, end) for lane in self._sides):
                return True
            self._sides = [lane for lane in self._sides if lane.until > end]

    @property
    def _look_back(self) -> int:
        return max(self._round_start - _LOOK_BACK_ROUNDS * self._round, self._start)

    def _follow_spectrum(self, end: int) -> None:
        home = self._home.samples.guess
        newest, recent = (self._raw.view(at, end)[0] for at in (self._round_start, self._look_back))
        guesses = [g for g in self._scout.look(newest, recent, home.step) if not g.mirrored]
        if has_neighbour(newest, home, self._subcarriers):
            guesses.insert(0, home)
            if len(self._sides) < _SIDE_LANES:
                guesses.append(next(self._sweep))
        else:
            guesses = [guess for guess in guesses if guess.step != home.step]
        for guess in guesses:
            self._open_lane(guess, end)

    def _open_lane(self, guess: Guess, end: int) -> None:
        """For a whole frame, which must hold a preamble."""
        until = end + self._frame * guess.step
        for lane in (self._home, *self._sides):
            if lane.samples.is_narrow and guess.is_near(lane.samples.guess, _COVERED):
                lane.until = max(lane.until, until)
                return
        samples = Conditioner(self._raw, self._acquisition.step, guess, is_narrow=True)
        samples.image, samples.dc = (
            self._home.samples.image,
            self._raw.view(self._round_start, end)[0].mean(axis=0),
        )
        lane = _Lane(samples, math.floor(samples.from_raw(self._look_back)), until)
        self._sides = [*self._sides[-_SIDE_LANES:], lane]

    def _search_lane(self, lane: _Lane, raw_end: int) -> bool:
        """In stretches that overlap, so that any preamble's peak lies well within one."""
        acquisition, end = self._acquisition, math.ceil(lane.samples.from_raw(raw_end))
        while (left := end - lane.searched - acquisition.reach + 1) > 0:
            start, count = lane.searched, min(8 * acquisition.stride, left)
            for timing in acquisition.candidates(lane.samples, start, count + acquisition.stride):
                if timing.position < start + count and self._attempt(lane.samples, timing):
                    return True
            lane.searched += count
        return False
