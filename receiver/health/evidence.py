"""All that is known of the last few seconds."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Real
from irs_link.phy.waveform import Waveform
from receiver.health.levels import Levels
from receiver.health.probes import BlockProbe, PreambleProbe, TrainingProbe
from receiver.health.wideband import DelayProbe
from receiver.sync.interface import SyncStatus

POOR_BER = 0.01
_POOR_LOSS = 0.1
# HARQ may still mend fewer.
_FRAMES_TO_DELIVER = 3


@dataclass
class Span:
    """What was measured and counted over some time."""

    seconds: float = 0.0
    busy_seconds: float = 0.0
    counts: Counter[str] = field(default_factory=Counter)
    """samples, blocks, lost, bits, errors, good_bits, codewords, codeword_errors, overload,
    and all events."""
    levels: list[Levels] = field(default_factory=list)
    preambles: list[PreambleProbe] = field(default_factory=list)
    blocks: list[BlockProbe] = field(default_factory=list)
    trainings: list[TrainingProbe] = field(default_factory=list)
    delays: list[DelayProbe] = field(default_factory=list)
    antenna_delays: list[Real] = field(default_factory=list)
    """With OFDM, (Q,) from each training that shows them."""
    subcarrier_powers: list[Real] = field(default_factory=list)

    def __add__(self, other: "Span") -> "Span":
        return Span(*(value + getattr(other, name) for name, value in vars(self).items()))


@dataclass
class Evidence:
    config: LinkConfig
    span: Span
    sync: SyncStatus
    samples_per_symbol: float
    """As the input should have them."""
    sample_rate: float | None
    retuned_hz: float
    searched_frames: float
    """How long it has been without a lock, in the longest frames."""
    missed_trainings: int
    """In a row, for want of the controller's report."""
    expects_samples: bool
    waveform: Waveform
    adapts_rate: bool
    layout_mismatch: str | None
    is_recording: bool
    unsent_patterns: int = 0
    """For a slow surface: in a row, that the controller has not reported."""
    vain_patterns: int = 0
    """Those that the present search has tried."""

    @property
    def has_carrier(self) -> bool:
        return self.waveform.has_carrier

    @property
    def decodes(self) -> bool:
        return self.span.counts["blocks"] > 0

    @property
    def finds_nothing(self) -> bool:
        return not self.decodes and self.sync.state != "locked"

    @property
    def ber(self) -> float:
        return self.span.counts["errors"] / max(self.span.counts["bits"], 1)

    @property
    def loss(self) -> float:
        counts = self.span.counts
        return counts["lost"] / max(counts["lost"] + counts["blocks"], 1)

    @property
    def unread(self) -> float:
        """The share of a coded link's frames whose header could not be read."""
        return min(self.span.counts["unread_header"] / max(self._frames, 1), 1)

    @property
    def undelivered(self) -> float:
        """The share of a coded link's frames that brought no payload, even with HARQ."""
        counts = self.span.counts
        if counts["codewords"] and not counts["good_bits"] and self._frames >= _FRAMES_TO_DELIVER:
            return 1.0
        return min(self.unread + counts["abandoned_frame"] / max(self._frames, 1), 1)

    @property
    def fails_to_deliver(self) -> bool:
        return self.undelivered > _POOR_LOSS

    @property
    def _frames(self) -> float:
        return self.span.counts["blocks"] / self.config.blocks

    @property
    def is_poor(self) -> bool:
        loses = self.loss > _POOR_LOSS or self.fails_to_deliver
        return self.finds_nothing or self.ber > POOR_BER or loses

    @property
    def feels_interference(self) -> bool:
        """A code hides it: by HARQ, or on an adaptive link by a lower rate."""
        counts = self.span.counts
        fails = counts["codeword_errors"] > _POOR_LOSS * counts["codewords"]
        return self.is_poor or self.adapts_rate or fails

    @property
    def carrier_offset(self) -> float | None:
        """As a share of the symbol rate, from where the radio was told to listen."""
        if self.sync.carrier_offset is None:
            return None
        retuned = self.retuned_hz / self.sample_rate if self.sample_rate else 0.0
        step = self.sync.samples_per_symbol or self.samples_per_symbol
        return (self.sync.carrier_offset + retuned) * step


def mean_of(probes: Sequence[Any], name: str) -> Any:
    return np.mean([getattr(probe, name) for probe in probes], axis=0)


def median_of(probes: Sequence[Any], name: str) -> float:
    return float(np.median([getattr(probe, name) for probe in probes]))


def decibels(power: Any) -> Any:
    """No lower than −300, so that silence stays a number."""
    return 10 * np.log10(np.maximum(power, 1e-30))
