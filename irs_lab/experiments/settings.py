"""What the surface can be held at: off, random, an angle, or a pattern."""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from irs_lab.experiments.angles import parse_direction
from irs_lab.experiments.bench import Bench
from irs_lab.experiments.pattern_file import UNITS, read_pattern
from irs_lab.experiments.power import PowerReading, measure
from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex
from irs_link.config.reading import user_path
from irs_link.surface.codebook import BROADSIDE, Codebook, Direction
from irs_link.surface.phase_set import PhaseSet
from irs_link.surface.quantiser import Quantiser

log = logging.getLogger(__name__)

COMMON_PHASES = 4
_NOTICED_LOSS_DB = 4
# The power under one random pattern is a matter of luck. The mean of these is good to 0.8 dB.
_RANDOM_PATTERNS = 32
_MOST_RANDOM_PATTERNS = 1000
_TAKE_A_VALUE = ("angle", "file", *UNITS)


@dataclass(frozen=True)
class Setting:
    name: str
    states: Sequence[Complex]
    takes_best: bool = False
    """Whether the strongest of the states counts, and not their mean."""

    def measure(self, bench: Bench, seconds: float) -> PowerReading:
        """The surface stays in the state that was measured last."""
        tried = [measure(bench, state, seconds / len(self.states)) for state in self.states]
        if not self.takes_best:
            return PowerReading.across(tried)
        best = int(np.argmax([each.total for each in tried]))
        return measure(bench, self.states[best], seconds)


def off_state(config: LinkConfig) -> Complex:
    """Every element in state 0."""
    return np.full(config.elements, (PhaseSet.of(config.irs).measured or (1,))[0], complex)


def common_phases(count: int) -> list[float]:
    return [360 * index / count for index in range(count)]


def parse_settings(
    config: LinkConfig, words: Sequence[str], incoming: Direction = BROADSIDE
) -> list[Setting]:
    """Reads any files, so that every mistake is found before the hardware is opened."""
    return [_setting(config, text, incoming) for text in _joined(words)]


def _joined(words: Sequence[str]) -> Iterator[str]:
    """`angle 30` may come as two words."""
    rest = iter(words)
    for word in rest:
        yield f"{word}={next(rest, '')}" if word.lower() in _TAKE_A_VALUE else word


def _setting(config: LinkConfig, text: str, incoming: Direction) -> Setting:
    kind, value = [*re.split(r"[=: ]", text, maxsplit=1), ""][:2]
    kind, quantiser = kind.lower(), Quantiser(config.irs)
    if text.lower() == "off":
        return Setting(text, [off_state(config)])
    if kind == "random":
        if value and not (value.isdecimal() and 0 < float(value) <= _MOST_RANDOM_PATTERNS):
            raise InputError(f"{text}: random= takes 1 to {_MOST_RANDOM_PATTERNS} patterns")
        rng, count = np.random.default_rng([config.channel.seed, 1]), int(value or _RANDOM_PATTERNS)
        return Setting(text, [quantiser.at_random(rng) for _ in range(count)])
    if kind == "angle":
        codebook, direction = Codebook(config, incoming), parse_direction(value, "angle=")
        if (loss := codebook.grouping_loss_db(direction)) > _NOTICED_LOSS_DB:
            log.warning("%s loses %.0f dB to irs.group_rows and irs.group_cols", text, loss)
        beams = [codebook.beam(direction, phase) for phase in common_phases(COMMON_PHASES)]
        return Setting(text, beams, takes_best=True)
    if kind in _TAKE_A_VALUE:
        return Setting(text, [read_pattern(config, value, None if kind == "file" else kind)])
    if os.path.lexists(user_path(text)) or re.fullmatch(r"[!#]?0x.*|[0-9a-f]{8,}", text, re.I):
        return Setting(text, [read_pattern(config, text)])
    raise InputError(f"{text!r} is not off, random, angle=DEGREES, a hex string or a file")
