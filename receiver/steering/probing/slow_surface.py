"""Steers a slow surface: samples and blocks in, feedback out."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex
from irs_link.config.advice import warn_of_idle_keys
from irs_link.phy.bands import Bands
from irs_link.phy.cadence import Cadence
from irs_link.phy.layout import FrameLayout
from irs_link.phy.pilots import pilot_matrix
from irs_link.surface.quantiser import Quantiser
from receiver.frame import Frame
from receiver.results import Detection, Estimate, WideEstimate
from receiver.steering.interface import (
    PrecoderChoice,
    ReceiverStages,
    SteeringMethod,
    SteeringStatus,
)
from receiver.steering.probing.history import History, Hold
from receiver.steering.probing.jumps import find_jump
from receiver.steering.probing.latency import is_rest
from receiver.steering.probing.precoder import PrecoderRemoval, SteadyPrecoder
from receiver.steering.searches.interface import Measurement, Search
from receiver.surface_reports import Command, SurfaceState
from receiver.sync.interface import Body, Framer, Head

# A radio delivers up to this much at once, and the patterns for it are then made together.
_BACKLOG_SECONDS = 0.1
# With OFDM, W is followed as the means over this many parts of the band.
_BAND_PARTS = 8
_TIMED_SLOTS = 24


class SlowSurface(SteeringMethod):
    """Gives a `search` a measurement for each of its patterns, from the blocks that met them.

    Args:
        commands: gives those that the surface was sent before a chunk; None if just as asked.
        step: the input's samples a symbol.
    """

    def __init__(
        self,
        config: LinkConfig,
        search: Search,
        stages: ReceiverStages,
        framer: Framer,
        commands: Callable[[int, int], Iterable[Command]] | None,
        step: float,
        events: Counter[str],
    ) -> None:
        self._config, self._stages, self._framer, self._events = config, stages, framer, events
        self._commands, self._asked = commands or self._as_asked, list[Command]()
        self._quantiser, self._cadence = Quantiser(config.irs), Cadence.of(config)
        self._tick, layout = self._cadence.symbol / step, FrameLayout(config)
        middles = np.arange(layout.blocks) * layout.block_stride + layout.block / 2
        self._middles = middles * self._cadence.symbol
        pilots = pilot_matrix(config.arrays.ue_antennas, config.frame.pilot_symbols)
        self._pilot_inverse = np.linalg.pinv(pilots)
        self._precodes = layout.waveform.has_carrier
        warn_of_idle_keys(config)
        self._history, self.search = History(self._cadence, self._tick), search
        self._precoder, self._removal = SteadyPrecoder(), PrecoderRemoval(Bands(config))
        self._due, self._slots, self._is_bypassed = -math.inf, 0, False
        self._unseen: deque[int] = deque()
        """The positions of blocks that are still being decoded."""
        self.feedback = Feedback(self._quantiser.nearest(np.ones(config.elements)))
        """The newest."""
        self.estimate = Estimate.blank(config)
        """Of rank one: W as it is now, times each element's share in it."""
        self.commanded: Complex | None = None
        """(N,) the newest state that the surface is known to have been sent."""
        self.unanswered = 0
        """Patterns asked for since the surface was last sent a new one."""

    def warm_up(self) -> None:
        find_jump(np.arange(8.0), np.arange(1, 9)[:, None] + 0j, 0.0)

    def status(self) -> SteeringStatus:
        return SteeringStatus(
            state="searching" if self.search.is_searching else "tracking",
            patterns=self.search.patterns,
            phases=self.feedback.phases,
            posterior=self.search.posterior(),
        )

    def hear(self, samples: Complex, first: int) -> None:
        groups = self._quantiser.groups
        self._history.add_samples(samples, first)
        for sample, sent in self._commands(first, first + len(samples)):
            phases = self._quantiser.nearest(sent)
            state = groups.sum_over_groups(phases) / groups.size
            self._history.add_command(sample * self._tick, state)
            self.commanded, self.unanswered = phases, 0

    def answer(self, head: Head) -> None:
        self._see_preamble()
        self._learn(head.position)

    def frame_of(self, body: Body, state: SurfaceState | None) -> Frame:
        self._unseen.append(body.position)
        return Frame(body, may_switch=True)

    def before_tracking(self) -> None:
        self._stages.expect(self.estimate)

    def state_during(self, frame: Frame) -> tuple[bool, Complex | None]:
        return False, self.commanded

    def see_decoded(self, frame: Frame, found: Detection) -> None:
        self._see_blocks(frame.body, found)
        self._unseen.popleft()

    def idle_feedback(self, end: int) -> Feedback:
        return self.feedback

    def due_feedback(self, end: int, choose_precoder: PrecoderChoice) -> Iterator[Feedback]:
        """Patterns go by the clock, with or without frames."""
        if self._framer.symbol_at(end) is None:
            self._learn(end)
        cadence, now = self._cadence, end * self._tick
        self._due = max(self._due, now - _BACKLOG_SECONDS) if self._due > -math.inf else now
        while self._due <= now + cadence.frame / 2:
            self._due += cadence.period
            delay = self._history.latency + (cadence.switch - cadence.period) / 2
            self._slots += 1
            if not self._rests():
                self.feedback = self._choose(self._due + delay, choose_precoder)
            self._removal.asked_for(self.feedback.precoder if self._precodes else None)
            self._asked = [*self._asked[-8:], Command(end, self.feedback.phases)]
            self.unanswered += 1
            yield self.feedback

    def _rests(self) -> bool:
        """Evenly spaced switches would not show the latency, so a few are left out."""
        return is_rest(self._slots - 1) and (
            self._slots <= _TIMED_SLOTS or self.search.is_searching
        )

    def _as_asked(self, first: int, end: int) -> list[Command]:
        asked, self._asked = self._asked, []
        return asked

    def _see_blocks(self, body: Body, found: Detection) -> None:
        channels, valid = found.channel, found.valid
        # A user's tracker need not say what W was, and a smoothed W has lost its step.
        if not np.isfinite(channels[valid]).all() or (found.coded and found.coded.is_smoothed):
            channels = body.blocks[..., : len(self._pilot_inverse)] @ self._pilot_inverse
        count = len(self._middles)
        if not (valid := np.array(valid.reshape(count, -1).all(axis=1))).any():
            return
        channels = channels.reshape(count, -1, *channels.shape[-2:])[valid]
        if not self._precodes:
            self._precoder.see(channels[-1, 0])
        channels = self._removal.remove(channels)
        if body.turns is not None:
            starts = np.arange(_BAND_PARTS) * channels.shape[1] // _BAND_PARTS
            means = np.add.reduceat(channels, starts, axis=1) * (
                _BAND_PARTS**0.5 / channels.shape[1]
            )
            channels = means * np.exp(1j * body.turns[valid])[:, None, None, None]
        times = body.position * self._tick + self._middles[valid]
        self._history.add_blocks(times, channels.reshape(len(times), -1))

    def _see_preamble(self) -> None:
        """Only a preamble shows W without the precoder."""
        status = self._framer.status()
        if status.wide is not None:
            self._precoder.see(status.wide.channels)
        elif status.preamble is not None:
            received, sent = status.preamble
            self._precoder.see(received @ sent.conj().T / sent.shape[1])

    def _learn(self, position: float) -> None:
        """All blocks that end before `position` have arrived."""
        search = self.search
        for hold in self._history.holds(min([position, *self._unseen]) * self._tick):
            is_bypassed, losses = not self._stages.beamformer.uses_estimate, search.losses
            if self._history.finds_new_latency():
                self._events["latency_changed"] += 1
                search.search_again()
            elif not is_bypassed:
                search.observe(self._measurement(hold))
                self.estimate = self._present_estimate()
            elif not self._is_bypassed:
                search.search_again()
            self._is_bypassed = is_bypassed
            if search.losses > losses:
                self._events["beam_lost"] += search.losses - losses

    def _measurement(self, hold: Hold) -> Measurement:
        channel = None
        if hold.jump is not None:
            parts = hold.jump.channel.reshape(-1, *self._config.channel_shape[:2])
            # With OFDM, those on either side of the carrier.
            channel = parts[(len(parts) - 1) // 2 : len(parts) // 2 + 1].mean(0) * len(parts) ** 0.5
        phases = self._quantiser.groups.copy_to_elements(hold.after)
        return Measurement(
            phases, hold.seconds, 10 * math.log10(hold.power + 1e-30), channel, hold=hold
        )

    def _choose(self, seconds: float, choose_precoder: PrecoderChoice) -> Feedback:
        beamformer, groups = self._stages.beamformer, self._quantiser.groups
        if not beamformer.uses_estimate:
            return beamformer.choose(self.estimate)
        phases = self.search.pattern_at(seconds)
        if self.search.is_searching or not self.estimate.valid:
            return Feedback(phases)
        if not beamformer.defers and (beam := self.search.beam()) is not None:
            # A named beamformer sets the beam, and only the probe is ours.
            chosen = beamformer.choose(self.estimate)
            probed = phases != groups.copy_to_elements(beam.unprobed)
            phases = self._quantiser.nearest(np.where(probed, phases, chosen.phases))

        def offer() -> Complex | None:
            return beamformer.choose(self.estimate).precoder

        self._precoder.offer(lambda channel: choose_precoder(self._stages, channel, offer))
        return Feedback(phases, self._precoder.chosen if self._precodes else None)

    def _present_estimate(self) -> Estimate:
        if (beam := self.search.beam()) is None:
            self._precoder.forget()
            return Estimate.blank(self._config)
        if (channel := self._precoder.channel) is None:
            return self.estimate
        cascaded = channel[..., None] * self._quantiser.groups.share_among_elements(beam.shares)
        direct = channel * (1 - beam.shares @ beam.state)
        if channel.ndim == 3:
            return WideEstimate(cascaded, direct).at_centre()
        return Estimate(cascaded, direct=direct)
