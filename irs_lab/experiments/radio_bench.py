"""A bench of the real surface and the receiving radio. It never transmits."""

import logging
import time
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import ExitStack, closing

from irs_controller.drivers import open_surface
from irs_lab.experiments.bench import SPANS
from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.errors import LinkError
from irs_link.sample_io import Chunk
from irs_link.sample_io.soapy_source import SoapySource

log = logging.getLogger(__name__)

_WARM_UP_SECONDS = 0.3
_MEMORY_SECONDS = 3.0
_TRANSPORT_SECONDS = 0.02
_SILENCE_SECONDS = 5.0
_LEAST_SPAN_SAMPLES = 16


class CaptureClock:
    """Tells from when on a radio's samples were surely taken, whatever it buffers.

    Samples arrive late by anything up to a buffer, and the least delayed ones show when the stream
    began. A driver may also keep one whole buffer back, which no arrival shows, so the spread of
    the delays is allowed once more. Samples lost uncounted only make the answer safer.
    """

    def __init__(self, sample_rate: float) -> None:
        self._rate = sample_rate
        self._starts: deque[tuple[float, float]] = deque()

    def note(self, chunk: Chunk) -> None:
        start = chunk.arrived - (chunk.first + len(chunk.samples)) / self._rate
        self._starts.append((chunk.arrived, start))
        while self._starts[0][0] < chunk.arrived - _MEMORY_SECONDS:
            self._starts.popleft()

    def first_sample_after(self, moment: float) -> int:
        """The stream's count of it, for a Unix time."""
        starts = [start for _, start in self._starts]
        buffering = max(starts) - min(starts)
        return round((moment + buffering + _TRANSPORT_SECONDS - min(starts)) * self._rate)


class RadioBench:
    """`settle_seconds` are discarded after each new state, besides `irs.settle_symbols`."""

    name, unit, full_scale = "radio", "dBFS", 1.0

    def __init__(self, config: LinkConfig, settle_seconds: float = 0.0) -> None:
        if config.irs.driver == "simulated":
            log.warning("irs.driver is simulated, so no surface moves while the radio listens")
        self.antennas = config.arrays.bs_antennas
        symbol_rate = config.waveform.symbol_rate or 1
        self._rate = symbol_rate * config.waveform.samples_per_symbol
        self._settle_seconds = settle_seconds + config.settle_symbols / symbol_rate
        self._settle_seconds += config.irs.switch_seconds or 0.0
        self._clock, self._settled_at = CaptureClock(self._rate), 0.0
        with ExitStack() as stack:
            self._surface = stack.enter_context(closing(open_surface(config)))
            self._source = stack.enter_context(closing(SoapySource(config, Counter())))
            # By then a radio has delivered whole buffers, so its delays are known.
            until = self._read().arrived + _WARM_UP_SECONDS
            while self._read().arrived < until:
                pass
            self._opened = stack.pop_all()

    def apply(self, phases: Complex) -> None:
        try:
            self._surface.apply(phases)
        except OSError as error:
            raise LinkError(f"the surface failed: {error}") from None
        self._settled_at = time.time() + self._settle_seconds

    def listen(self, seconds: float) -> Iterator[tuple[int, Complex]]:
        chunk = self._read()
        while chunk.arrived < self._settled_at:
            chunk = self._read()
        first = self._clock.first_sample_after(self._settled_at)
        length, taken = max(round(seconds * self._rate / SPANS), _LEAST_SPAN_SAMPLES), 0
        while True:
            samples = chunk.samples[max(first - chunk.first, 0) :]
            while len(samples):
                span, filled = divmod(taken, length)
                part, samples = samples[: length - filled], samples[length - filled :]
                yield span, part
                if (taken := taken + len(part)) == SPANS * length:
                    return
            chunk = self._read()

    def close(self) -> None:
        self._opened.close()

    def _read(self) -> Chunk:
        deadline = time.monotonic() + _SILENCE_SECONDS
        while (chunk := self._source.read()) is None:
            if time.monotonic() > deadline:
                raise LinkError(
                    f"radio.receive_device has given no samples for {_SILENCE_SECONDS:g} s; "
                    "check its cable and radio.clock_source"
                )
        self._clock.note(chunk)
        return chunk
