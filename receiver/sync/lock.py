"""The lock: from searching, through each frame's preamble, training and blocks, and back."""

import math
from collections import Counter
from collections.abc import Iterator
from enum import Enum, auto

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.layout import FrameLayout
from receiver.sync.image import ImageEstimate
from receiver.sync.interface import Body, Head
from receiver.sync.sample_buffer import SampleBuffer
from receiver.sync.tones import ToneCanceller


class State(Enum):
    """What the framer is waiting for."""

    SEARCH = auto()
    PREAMBLE = auto()
    TRAINING = auto()
    BLOCKS = auto()


class LockingFramer:
    """What the `Framer`s of all waveforms with preambles share.

    Blocks are passed on only once the next header has had its say. A gap of whole frames, or a
    false number, leaves every pilot in place, and shows only in the frame numbers.
    """

    _largest_sample = math.inf
    """From this magnitude on, a sample counts as not finite."""
    least_distortion = 0.0

    def __init__(self, config: LinkConfig, events: Counter[str] | None, step: float) -> None:
        self._config, self._layout = config, FrameLayout(config)
        self._events: Counter[str] = Counter() if events is None else events
        self._buffer = SampleBuffer(config.arrays.bs_antennas, 1 << 16)
        self._tones = ToneCanceller(self._buffer, self._layout.mean_length * step)
        self._state, self._frame = State.SEARCH, 0
        self._unconfirmed: Body | None = None
        self.image, self.noise_variance = ImageEstimate(self._layout.mean_length), math.inf

    def push(self, samples: Complex, first: int) -> Iterator[Head | Body]:
        if first != self._buffer.end:
            yield from self.flush()
            self._restart(first)
        self._tones.append(self._without_wild_values(samples), self._oldest_needed())
        yield from self._run()

    def flush(self) -> Iterator[Head | Body]:
        if self._state is State.SEARCH and self._search(is_over=True):
            yield from self._run()
        if self._state is State.BLOCKS:
            self._pass_blocks()
        yield from self._confirm()
        self._restart(self._buffer.end)

    def symbol_at(self, sample: int) -> float | None:
        if self._state is State.SEARCH:
            return None
        return self._layout.frame_start(self._frame) + self._symbols_into_frame(sample)

    def _run(self) -> Iterator[Head | Body]:
        """Go from state to state, as far as the samples allow."""
        while True:
            match self._state:
                case State.SEARCH if self._search():
                    pass
                case State.PREAMBLE if self._has_arrived():
                    yield from self._pass_preamble()
                case State.TRAINING if self._has_arrived():
                    yield self._pass_training()
                case State.BLOCKS if self._has_arrived():
                    self._pass_blocks()
                case _:
                    return

    def _restart(self, first: int) -> None:
        self._buffer.restart(first)
        self._tones.restart(first)
        self._state = State.SEARCH

    def _take_number(self, number: int) -> None:
        if number != self._frame:
            # Some of the last blocks belong to another frame, and nothing says which.
            self._frame, self._unconfirmed = number, None

    def _confirm(self) -> Iterator[Body]:
        body, self._unconfirmed = self._unconfirmed, None
        if body is not None:
            yield body

    def _without_wild_values(self, samples: Complex) -> Complex:
        with np.errstate(all="ignore"):
            if abs(np.vdot(samples, samples)) < self._largest_sample**2:  # the quicker test
                return samples
            usable = np.abs(samples) < self._largest_sample
        if wild := int(usable.size - usable.sum()):
            self._events["non_finite_samples"] += wild
        return np.where(usable, samples, 0)

    def _search(self, is_over: bool = False) -> bool:
        """Look through the new samples. True on a lock. No more will come if it `is_over`."""
        raise NotImplementedError

    def _has_arrived(self) -> bool:
        """Whether the buffer holds all of what the state waits for."""
        raise NotImplementedError

    def _pass_preamble(self) -> Iterator[Body]:
        raise NotImplementedError

    def _pass_training(self) -> Head:
        raise NotImplementedError

    def _pass_blocks(self) -> None:
        """Leave those that are whole in `_unconfirmed`."""
        raise NotImplementedError

    def _oldest_needed(self) -> int:
        raise NotImplementedError

    def _symbols_into_frame(self, sample: int) -> float:
        raise NotImplementedError
