"""Searches the whole sampled band for a frame to lock on."""

import math
from collections import deque
from functools import lru_cache, partial

import numpy as np

from irs_link import LinkConfig
from receiver.sync.acquire import SEARCH_SYMBOLS
from receiver.sync.demodulate import FREQUENCY, POSITION, STEP
from receiver.sync.demodulator import MAX_CARRIER_OFFSET, Demodulator, Sighting
from receiver.sync.guesses import Guess, Scout, known_step, sweep
from receiver.sync.interface import Band
from receiver.sync.sample_buffer import SampleBuffer

_ROUND_STRETCHES = 128
_LOOK_BACK_ROUNDS = 3
_POINTED_LANES = 4
# Between two pointers at the same band, beyond what long frames add.
_SPARE_ROUNDS = 32
_LOCKABLE_RATE_ERROR = 0.03
# In symbol rates: a guess this near to one that is being searched adds nothing.
_COVERED = 0.03
# A guess is kept while its sync words have this much of the best one's share. Aliases have less.
_PROMISING = 0.8
# No alias has this share, so there is nothing more to sweep for.
_UNMISTAKABLE = 0.6


class UnreadHeaders:
    """Counts sync words whose header failed, each once however many guesses show it."""

    def __init__(self) -> None:
        self.count, self.best_share = 0, 0.0
        self._positions: deque[float] = deque(maxlen=256)

    def add(self, sighting: Sighting, step: float) -> None:
        position = float(sighting.sync[POSITION])
        self.best_share = max(self.best_share, sighting.share)
        if all(abs(position - other) > SEARCH_SYMBOLS * step for other in self._positions):
            self._positions.append(position)
            self.count += 1


class Lane:
    """One guess, searched stretch after stretch from `origin`, up to `until`."""

    def __init__(
        self, demodulator: Demodulator, carrier: float, origin: float, until: float = math.inf
    ) -> None:
        self.demodulator, self.until = demodulator, until
        self.guess = Guess(demodulator.step, demodulator.mirrored, carrier)
        self.stretches, self.has_seen_sync = 0, False
        self._origin, self._stride = origin, SEARCH_SYMBOLS * demodulator.step

    @property
    def position(self) -> float:
        return self._origin + self.stretches * self._stride

    @property
    def is_over(self) -> bool:
        return self.position > self.until

    def next_sighting(self, end: int, most: int | None = None) -> Sighting | None:
        """Reads no samples from `end` on, and stops once `stretches` is `most`."""
        reach = self.demodulator.search_reach
        stop = math.floor((min(end - reach(0) + 1, self.until) - self._origin) / self._stride) + 1
        stop -= reach(self._origin + (stop - 1) * self._stride) > end
        if most is not None:
            stop = min(stop, most)
        if stop <= self.stretches:
            return None
        starts = self._origin + self._stride * np.arange(self.stretches, stop)
        searched, sighting = self.demodulator.find(starts, self.guess.carrier)
        self.stretches += searched
        return sighting


class Searcher:
    """Runs lanes over the samples, in rounds that depend on nothing but the stream.

    The home lane is where the signal was last, or should be, and takes samples as they arrive.
    After each round of it, side lanes go over the same samples: those that the spectrum points at,
    which also look further back, and one that sweeps through all carriers.
    """

    def __init__(self, config: LinkConfig, step: float, buffer: SampleBuffer) -> None:
        self._buffer, self._given_step = buffer, step
        self._demodulator_for = lru_cache(8)(partial(Demodulator, config, buffer=buffer))
        self.demodulator = self._demodulator_for(step, mirrored=False)
        """The one that has locked last."""
        self.unread = UnreadHeaders()
        frame_rounds = self.demodulator.layout.longest // (_ROUND_STRETCHES * SEARCH_SYMBOLS)
        self._scout, self._sweep = Scout(step, _SPARE_ROUNDS + 8 * frame_rounds), sweep(step)
        self._carrier = 0.0
        self._locks: deque[tuple[int, float]] = deque(maxlen=3)
        self.restart(0)

    @property
    def band(self) -> Band | None:
        return self._scout.band

    def restart(self, position: float) -> None:
        """Never look before `position` again."""
        self._start = self._round_start = self._sweep_resumes = position
        self._home = Lane(self.demodulator, self._carrier, position)
        self._pointed: list[Lane] = []
        self._sweeping: Lane | None = None
        self._round_end = _ROUND_STRETCHES

    def skip_to(self, position: float) -> None:
        """Take note of a preamble that was where the lock expected it, and ends at `position`."""
        carrier = self.demodulator.carrier
        self._carrier = carrier * (abs(carrier) * self.demodulator.step > MAX_CARRIER_OFFSET)
        self.restart(max(position, self._home.position))

    def oldest_needed(self) -> int:
        """The first sample that a search, or the frame that it has just found, may yet read."""
        step = max(lane.guess.step for lane in (self._home, *self._pointed))
        margin = (2 * SEARCH_SYMBOLS + self.demodulator.layout.preamble) * step
        return math.floor(self._look_back() - margin)

    def search(self, end: int) -> int | None:
        """Search the samples before `end`. On a lock, returns the frame's number."""
        while True:
            while sighting := self._home.next_sighting(end, self._round_end):
                if sighting.frame is not None:
                    return self._lock(self._home, sighting)
                self._note_unread(self._home, sighting)
            if self._home.stretches < self._round_end:
                return None
            if (frame := self.finish()) is not None:
                return frame

    def finish(self) -> int | None:
        """End the round here, with the side lanes' turn."""
        position = self._home.position
        if position == self._round_start:
            return None
        end = self.demodulator.search_reach(position - SEARCH_SYMBOLS * self._home.guess.step)
        self._follow_spectrum(end)
        swept, self._round_start = self._round_start, position
        self._round_end = self._home.stretches + _ROUND_STRETCHES
        for lane in self._pointed:
            if (frame := self._search_side(lane, end)) is not None:
                return frame
        self._pointed = [lane for lane in self._pointed if not lane.is_over]
        return self._go_on_sweeping(swept, end)

    def _go_on_sweeping(self, start: float, end: int) -> int | None:
        """Each carrier gets a frame, with as long a rest after it, which halves the cost."""
        while True:
            start = max(start, self._sweep_resumes)
            if self._sweeping is None and start >= end:
                return None
            self._sweeping = lane = self._sweeping or self._lane(self._next_of_sweep(), start)
            if (frame := self._search_side(lane, end)) is not None:
                return frame
            if lane.has_seen_sync:
                self._keep(lane)
            elif not lane.is_over:
                return None
            self._sweeping = None
            self._rest_sweep(lane.position + self.demodulator.layout.mean_length * lane.guess.step)

    def _rest_sweep(self, until: float) -> None:
        self._sweep_resumes = max(self._sweep_resumes, until)

    def _keep(self, lane: Lane) -> None:
        self._pointed = [lane, *self._pointed[: _POINTED_LANES - 1]]

    def _note_unread(self, lane: Lane, sighting: Sighting) -> None:
        self.unread.add(sighting, lane.guess.step)
        soon = lane.position + 2 * self.demodulator.layout.longest * lane.guess.step
        if sighting.share >= _PROMISING * self.unread.best_share:
            lane.until, lane.has_seen_sync = max(lane.until, soon), True
        if sighting.share >= _UNMISTAKABLE:
            self._rest_sweep(soon)

    def _look_back(self) -> float:
        one_round = _ROUND_STRETCHES * SEARCH_SYMBOLS * self._home.guess.step
        return max(self._round_start - _LOOK_BACK_ROUNDS * one_round, self._start)

    def _lane(self, guess: Guess, origin: float) -> Lane:
        demodulator = self._demodulator_for(guess.step, mirrored=guess.mirrored)
        frame = (demodulator.layout.mean_length + SEARCH_SYMBOLS) * guess.step
        return Lane(demodulator, guess.carrier, origin, origin + frame)

    def _next_of_sweep(self) -> Guess:
        return next(g for g in self._sweep if not self._is_covered(g))

    def _is_covered(self, guess: Guess) -> bool:
        return any(guess.is_near(lane.guess, _COVERED) for lane in (self._home, *self._pointed))

    def _follow_spectrum(self, end: int) -> None:
        origin, home = self._look_back(), self._home.guess
        newest, recent = (self._buffer.view(int(at), end)[0] for at in (self._round_start, origin))
        for guess in self._scout.look(newest, recent, home.step):
            if not self._is_covered(guess):
                lane = self._lane(guess, origin)
                # The signal may have begun only just now, and with the longest of frames.
                lane.until = end + self.demodulator.layout.longest * guess.step
                self._keep(lane)

    def _search_side(self, lane: Lane, end: int) -> int | None:
        guess = lane.guess
        while sighting := lane.next_sighting(end):
            found = guess._replace(carrier=sighting.sync[FREQUENCY] / (2 * math.pi))
            if found.is_near(self._home.guess, MAX_CARRIER_OFFSET):
                continue  # the home lane has had its say
            if sighting.frame is not None:
                return self._lock(lane, sighting)
            self._note_unread(lane, sighting)
        return None

    def _lock(self, lane: Lane, sighting: Sighting) -> int:
        assert sighting.frame is not None
        self.demodulator, self.unread = lane.demodulator, UnreadHeaders()
        position = float(sighting.sync[POSITION])
        self._locks.append((self.demodulator.layout.frame_start(sighting.frame), position))
        if (step := self._step_between_locks()) != self.demodulator.step:
            self.demodulator = self._demodulator_for(step, mirrored=lane.guess.mirrored)
            sighting.sync[STEP] = step
        self.demodulator.lock(sighting)
        self._scout.forget()
        self._home, self._sweep = lane, sweep(self._given_step)
        self.skip_to(position)
        return sighting.frame

    def _step_between_locks(self) -> float:
        """A rate that is only a little off allows a lock but not tracking, so locks repeat.

        Missing samples move a frame too, but not in proportion twice running.
        """
        step = self.demodulator.step
        symbols, samples = np.diff(np.array(self._locks), axis=0).T
        if len(symbols) < 2 or symbols.min() <= 0:
            return step
        measured = float(samples.sum() / symbols.sum())
        steady = np.abs(samples - measured * symbols).max() < 0.1 * step
        if not steady or abs(measured / step - 1) > _LOCKABLE_RATE_ERROR:
            return step
        return known_step(measured, step, self._given_step)
