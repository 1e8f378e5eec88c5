"""The whole receiver on streams of samples, with no I/O of its own."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from irs_link import Feedback, InputError, LinkConfig
from irs_link.arrays import Complex, Integers
from irs_link.workers import Workers
from receiver.link.coded import CodedLink
from receiver.pipeline import Answer, DecodedFrame, Pipeline
from receiver.receiver import Receiver
from receiver.steering.interface import SteeringStatus
from receiver.steering.probing.slow_surface import SlowSurface
from receiver.surface_reports import SurfaceReports
from receiver.sync.interface import Framer

__all__ = ["Answer", "DecodedFrame", "StreamReceiver"]


class StreamReceiver:
    """Frames the samples, trains where the surface played its patterns, and decodes the blocks.

    Args:
        notes: says what the surface did. Without it, the surface is taken to do as it is asked.
        samples_per_symbol: of the input, if not as configured.
        events: where to count what happens.
        receiver: one with stages of your choice, in place of the configured one.
        threads: with more than one, a coded frame is decoded beside the rest of the work. The
            results stay the same, but each frame may come a `push` later; see `collect`.
    """

    def __init__(
        self,
        config: LinkConfig,
        notes: SurfaceReports | None = None,
        samples_per_symbol: float | None = None,
        events: Counter[str] | None = None,
        receiver: Receiver | None = None,
        threads: int = 1,
    ) -> None:
        self.events: Counter[str] = Counter() if events is None else events
        self.receiver, self._antennas = receiver or Receiver(config), config.arrays.bs_antennas
        parts = notes, samples_per_symbol, self.events, Workers(threads)
        self._open = partial(Pipeline, config, self.receiver, *parts)
        self.pipeline = self._open()
        """That of the present stream."""

    def warm_up(self, rare_paths: bool = True) -> None:
        """Compile or load every kernel now, so that no frame waits for it."""
        more = {"framer": self.framer.warm_up, "steering": self.pipeline.steering.warm_up}
        self.receiver.warm_up(more, rare_paths)

    def push(
        self, samples: ArrayLike, first: int | None = None, spare_fits: float = math.inf
    ) -> Iterator[Answer | DecodedFrame]:
        """Take any number of (T, M) samples. The work is done as the results are read.

        Args:
            first: the stream's count of the first sample. Give it after a gap. One that goes back
                begins a new stream.
            spare_fits: how many second fits of a block there is time for.
        """
        array = np.asarray(samples)
        if array.ndim == self._antennas == 1:
            array = array[:, None]
        if array.shape[1:] != (self._antennas,):
            raise InputError(f"samples must have shape (T, {self._antennas}), not {array.shape}")
        return self._take(array, first, spare_fits)

    def flush(self) -> Iterator[Answer | DecodedFrame]:
        """What is left at a gap or at the end."""
        return self.pipeline.flush()

    def collect(self) -> Iterator[DecodedFrame]:
        """Wait for the frame that another thread is decoding, if there is one."""
        return self.pipeline.collect()

    def restart(self) -> None:
        """Forget the stream, without flushing it. The next samples begin another."""
        self.receiver.reset()
        self.pipeline = self._open()

    def catch_up(self) -> None:
        """Use an idle moment for work that the next frame would otherwise wait for."""
        self.receiver.catch_up()

    def idle_feedback(self) -> Feedback:
        """For a frame whose head was not found. Until one is, other phases may show the signal."""
        return self.pipeline.idle_feedback()

    def steering_status(self) -> SteeringStatus | None:
        """None while trainings steer the surface."""
        return self.pipeline.steering.status()

    @property
    def framer(self) -> Framer:
        return self.pipeline.framer

    @property
    def coded(self) -> CodedLink | None:
        return link if isinstance(link := self.pipeline.link, CodedLink) else None

    @property
    def slow_surface(self) -> SlowSurface | None:
        return steering if isinstance(steering := self.pipeline.steering, SlowSurface) else None

    @property
    def last_training(self) -> tuple[Complex, Integers | None] | None:
        """The newest good one that the surface has played, and its windows."""
        return self.pipeline.steering.last_training

    @property
    def last_blocks(self) -> Complex | None:
        return None if (body := self.pipeline.last_body) is None else body.blocks

    def _take(
        self, samples: Complex, first: int | None, spare_fits: float
    ) -> Iterator[Answer | DecodedFrame]:
        if first is not None and first < self.pipeline.end:
            yield from self.flush()
            self.restart()
        yield from self.pipeline.push(
            samples, self.pipeline.end if first is None else first, spare_fits
        )
        yield from self.pipeline.collect(wait=False)
