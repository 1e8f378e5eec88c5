"""Measures a small share of the stream as it passes, and judges the last two seconds."""

import math
import time
from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.layout import FrameLayout
from irs_link.phy.pilots import pilot_matrix
from irs_link.transport.messages import Counts, Finding, Signal
from receiver.estimation.least_squares import LeastSquares
from receiver.health.causes import diagnose
from receiver.health.evidence import Evidence, Span, decibels, mean_of, median_of
from receiver.health.levels import SPECTRUM_BINS, measure_levels
from receiver.health.probes import probe_blocks, probe_preamble, probe_training
from receiver.health.skew import subcarrier_delays
from receiver.health.wideband import band_of_ofdm, probe_delays, subcarrier_powers
from receiver.stream import DecodedFrame, StreamReceiver
from receiver.sync.interface import SyncStatus, WideView

REPORT_SECONDS = 0.25
_REPORTS_JUDGED = 8
_WINDOW_VALUES = 8192
# After a few windows in a row, one is measured in this many, or this often if that is sooner.
_FIRST_WINDOWS, _WINDOWS_BETWEEN, _SECONDS_BETWEEN = 8, 128, 0.125


class Input(NamedTuple):
    """What is known of where the samples come from."""

    samples_per_symbol: float
    sample_rate: float | None
    full_scale: float | None
    is_recording: bool
    is_emulated: bool


class Report(NamedTuple):
    signal: Signal | None
    findings: list[Finding]
    spectrum: Real | None
    """(M, bins) in dBFS, if there is a new one."""
    decodes: bool
    """Whether any block has been decoded since the last report."""
    seconds: float
    """How much time it judges."""
    subcarrier_snr_db: Real | None = None
    """(F,) with OFDM, if a frame has been decoded since the last report."""
    wide: WideView | None = None


class HealthWatch:
    def __init__(self, config: LinkConfig, stream: StreamReceiver, source: Input) -> None:
        self._config, self._stream, self._input = config, stream, source
        self._layout, self._least_squares = FrameLayout(config), LeastSquares(config)
        self._window = max(_WINDOW_VALUES // config.arrays.bs_antennas, 2 * SPECTRUM_BINS)
        self._pilots = pilot_matrix(config.arrays.ue_antennas, config.frame.pilot_symbols)
        self._pieces: list[Complex] = []
        self._samples = self._gathered = self._windows = self._next_window = self._locked_at = 0
        self._frame: DecodedFrame | None = None
        self._last_sync: SyncStatus | None = None
        self._probed: object = None
        self._untrained_before = 0
        self._span, self._spans = Span(), deque[Span](maxlen=_REPORTS_JUDGED)
        self._counted: Counter[str] = Counter()
        self._reported = self._measured = time.monotonic()
        self._busy = time.thread_time()

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._reported >= REPORT_SECONDS

    def see_samples(self, samples: Complex) -> None:
        """Each (T, M) chunk, once it has been decoded."""
        start, self._samples, self._last_sync = self._samples, self._samples + len(samples), None
        if not self._pieces and time.monotonic() - self._measured > _SECONDS_BETWEEN:
            self._next_window = min(self._next_window, start)
        while (offset := max(self._next_window + self._gathered - start, 0)) < len(samples):
            self._pieces.append(samples[offset : offset + self._window - self._gathered])
            self._gathered += len(self._pieces[-1])
            if self._gathered == self._window:
                self._measure()

    def see_end(self) -> None:
        """Before the stream is flushed, which ends any lock."""
        self._last_sync = self._stream.framer.status()

    def see_frame(self, decoded: DecodedFrame) -> None:
        self._frame = decoded
        if decoded.trained:
            self._untrained_before = self._stream.events["untrained_frame"]

    def report(
        self,
        counts: Counts,
        overloads: int = 0,
        layout_mismatch: str | None = None,
        retuned_hz: float = 0.0,
        expects_samples: bool = True,
        final: bool = False,
    ) -> Report:
        """From the receiver's `counts` and the link's `overloads`, both since the start."""
        if self._gathered and (final or not self._span.levels):
            self._measure()
        newest, sync = self._close_span(counts, overloads), self._sync()
        if sync.state == "locked":
            self._locked_at = self._samples
        step = self._input.samples_per_symbol
        searched = (self._samples - self._locked_at) / step / self._layout.longest
        judged = sum(self._spans, Span())
        waveform = self._layout.waveform
        if (
            waveform.has_subcarriers
            and sync.state == "searching"
            and sync.band is None
            and judged.levels
        ):
            sync.band = band_of_ofdm(mean_of(judged.levels, "spectrum"), step)
        evidence = Evidence(
            config=self._config,
            span=judged,
            sync=sync,
            samples_per_symbol=step,
            sample_rate=self._input.sample_rate,
            retuned_hz=retuned_hz,
            searched_frames=math.inf if final else searched,
            missed_trainings=self._stream.events["untrained_frame"] - self._untrained_before,
            expects_samples=expects_samples,
            waveform=waveform,
            adapts_rate=self._stream.pipeline.link.adapts_rate,
            layout_mismatch=layout_mismatch,
            is_recording=self._input.is_recording,
        )
        if (surface := self._stream.slow_surface) is not None:
            status, evidence.unsent_patterns = surface.status(), surface.unanswered
            evidence.vain_patterns = status.patterns * (status.state == "searching")
        with np.errstate(all="ignore"):
            findings = diagnose(evidence)
        spectrum = decibels(mean_of(newest.levels, "spectrum")) if newest.levels else None
        signal, decodes = self._signal(evidence, newest, final), newest.counts["blocks"] > 0
        snr_db = None
        if newest.subcarrier_powers:
            power, noise = np.sum(newest.subcarrier_powers, axis=0)
            snr_db = decibels(power) - decibels(noise)
        return Report(signal, findings, spectrum, decodes, judged.seconds, snr_db, sync.wide)

    def _sync(self) -> SyncStatus:
        return self._last_sync or self._stream.framer.status()

    def _measure(self) -> None:
        samples, span = np.concatenate(self._pieces), self._span
        self._windows, self._measured = self._windows + 1, time.monotonic()
        between = self._window * _WINDOWS_BETWEEN * (self._windows >= _FIRST_WINDOWS)
        self._next_window += self._gathered + between
        self._pieces, self._gathered = [], 0
        with np.errstate(all="ignore"):
            span.levels.append(measure_levels(samples, self._input.full_scale))
            self._probe(span)

    def _probe(self, span: Span) -> None:
        """The newest frame, unless it has been probed."""
        frame, self._frame = self._frame, None
        if frame is None or self._stream.last_blocks is None:
            return
        sync, config = self._sync(), self._config
        if sync.preamble is not None:
            span.preambles.append(probe_preamble(*sync.preamble))
        if sync.wide is not None:
            span.delays.append(probe_delays(sync.wide, config))
        if config.band_shape:
            span.subcarrier_powers.append(subcarrier_powers(frame.found, config.data_subcarriers))
        blocks = probe_blocks(self._stream.last_blocks, self._pilots, frame.found.noise_variance)
        training = self._stream.last_training
        training, self._probed = None if training is self._probed else training, training
        if blocks is not None:
            span.blocks.append(blocks)
            if training is not None and self._least_squares.design.pattern_count > 1:
                samples, windows = training  # with OFDM, a subcarrier counts as M more antennas
                sounding = self._least_squares.sound(
                    samples.reshape(-1, samples.shape[-1]), windows
                )
                span.trainings.append(probe_training(sounding, blocks.noise))
                if self._layout.waveform.has_subcarriers and config.arrays.ue_antennas > 1:
                    delays = subcarrier_delays(sounding.channels, config)
                    span.antenna_delays += [] if delays is None else [delays]

    def _close_span(self, counts: Counts, overloads: int) -> Span:
        if not self._span.blocks:
            self._probe(self._span)
        estimated = counts.expected_errors is not None
        totals = Counter(counts.events) + Counter(
            samples=self._samples,
            blocks=counts.blocks,
            lost=sum(counts.lost_blocks.values()),
            bits=counts.bits - counts.unchecked_bits * (not estimated),
            errors=counts.bit_errors + round(counts.expected_errors or 0),
            good_bits=counts.good_bits,
            codewords=counts.codewords,
            codeword_errors=counts.codeword_errors,
            overload=overloads,
        )
        span, now, busy = self._span, time.monotonic(), time.thread_time()
        span.counts, span.seconds = totals - self._counted, now - self._reported
        span.busy_seconds = busy - self._busy
        self._counted, self._reported, self._busy, self._span = totals, now, busy, Span()
        self._spans.append(span)
        return span

    def _signal(self, evidence: Evidence, newest: Span, final: bool) -> Signal | None:
        levels = evidence.span.levels if final or not newest.levels else newest.levels
        if not levels:
            return None
        sync, offset, rate = evidence.sync, evidence.carrier_offset, self._input.sample_rate
        peak = np.max([window.peak for window in levels], axis=0)
        hertz = None
        if rate and sync.carrier_offset is not None:
            hertz = round(sync.carrier_offset * rate + evidence.retuned_hz, 1)
        spread = median_of(evidence.span.delays, "spread") if evidence.span.delays else None
        period_ns = rate and 1e9 * self._input.samples_per_symbol / rate
        return Signal(
            level_dbfs=decibels(mean_of(levels, "power")).round(1).tolist(),
            peak_dbfs=decibels(peak**2).round(1).tolist(),
            clipped_share=(mean_of(levels, "clipped") * evidence.has_carrier).round(5).tolist(),
            has_full_scale=not self._input.is_emulated and bool(peak.max() < 1.5),
            lock=sync.state,
            carrier_offset=None if offset is None else round(offset, 5),
            carrier_offset_hz=hertz,
            clock_offset_ppm=None if sync.clock_ppm is None else round(sync.clock_ppm, 1) + 0,
            delay_spread=None if spread is None else round(spread, 2),
            delay_spread_ns=None
            if spread is None or not period_ns
            else round(spread * period_ns, 1),
        )
