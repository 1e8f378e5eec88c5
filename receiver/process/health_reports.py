"""Tells monitors, the log and the summary what the receiver's health watch finds."""

import logging
import time

from irs_link import LinkConfig
from irs_link.phy.ofdm.grid import Grid
from irs_link.transport.messages import Counts, Finding, Spectrum, Wideband
from irs_link.transport.node import Node
from receiver.health.evidence import decibels
from receiver.health.watch import HealthWatch, Input, Report
from receiver.process.sources import EmulatorSource, RecordingSource, Source
from receiver.stream import StreamReceiver

log = logging.getLogger(__name__)

_REPEAT_SECONDS = 30.0
_SECONDS_TO_JUDGE = 1.0
_SHOWN_ANTENNAS = 8
# The emulator's peers may still be starting, and say themselves whom they wait for.
_START_SECONDS = 5.0


class HealthReports:
    def __init__(
        self, config: LinkConfig, node: Node, stream: StreamReceiver, source: Source
    ) -> None:
        self._node, self._source, waveform = node, source, config.waveform
        step = source.samples_per_symbol or waveform.samples_per_symbol
        is_recording = isinstance(source, RecordingSource)
        self._input = Input(
            step,
            source.sample_rate or (waveform.symbol_rate and waveform.symbol_rate * step),
            1.0 if config.radio.receive_device and not is_recording else source.full_scale,
            is_recording,
            isinstance(source, EmulatorSource),
        )
        self._grid = Grid(config) if config.band_shape else None
        self.watch = HealthWatch(config, stream, self._input)
        self._started = time.monotonic()
        self._said: dict[tuple[str, bool], float] = {}
        self._last_decoding: Report | None = None

    def send_if_due(self) -> None:
        if not self.watch.is_due:
            return
        node, report = self._node, self._report(final=False)
        self._announce(
            report if report.seconds >= _SECONDS_TO_JUDGE else report._replace(findings=[])
        )
        if report.spectrum is not None:
            shown = report.spectrum[:_SHOWN_ANTENNAS].round(1).tolist()
            node.publish(
                Spectrum(epoch=node.epoch, decibels=shown, sample_rate=self._input.sample_rate)
            )
        if self._grid is not None:
            self._send_wideband(report, self._grid)

    def _send_wideband(self, report: Report, grid: Grid) -> None:
        snr_db, view, rate = report.subcarrier_snr_db, report.wide, self._input.sample_rate
        if snr_db is None or view is None:
            return
        message = Wideband(
            epoch=self._node.epoch,
            subcarriers=grid.used[grid.data].tolist(),
            snr_db=snr_db.round(1).tolist(),
            delays=view.delays.round(2).tolist(),
            profile_db=(decibels(view.profile) - decibels(view.profile.max())).round(1).tolist(),
            prefix=grid.symbol.prefix,
            symbol_rate=rate and rate / self._input.samples_per_symbol,
        )
        self._node.publish(message)

    def finish(self) -> None:
        """Leave the summary with the link as it was while it still decoded, if it ever did."""
        report = self._report(final=True)
        self._announce(self._last_decoding or report, quietly=self._last_decoding is None)

    def _report(self, final: bool) -> Report:
        node = self._node
        report = self.watch.report(
            node.totals(),
            self._overloads(),
            node.layout_mismatch(),
            self._source.retuned_hz,
            self._expects_samples(final),
            final,
        )
        if report.decodes:  # the silence after a stream must not pass for its state
            self._last_decoding = report
        return report

    def _overloads(self) -> int:
        """How often the link has fallen behind, here or before here, since this receiver joined."""
        node = self._node
        of_peers = (
            _overloads_in(status.counts) - _overloads_in(node.first_statuses[role].counts)
            for role, status in node.statuses.items()
        )
        return node.dropped["overload"] + sum(of_peers)

    def _expects_samples(self, final: bool) -> bool:
        if not self._input.is_emulated:
            return True
        node = self._node
        if not node.counts.frames:
            return final or time.monotonic() - self._started > _START_SECONDS
        # A slow pace leaves long gaps between turns, and a finished stream is no fault.
        running = node.hears("transmitter") and node.hears("channel")
        return not (running or node.transmitter_stopped)

    def _announce(self, report: Report, quietly: bool = False) -> None:
        counts = self._node.counts
        counts.signal, counts.findings = report.signal, report.findings
        for finding in () if quietly else report.findings:
            self._say(finding)

    def _say(self, finding: Finding) -> None:
        now, kind = time.monotonic(), (finding.cause, finding.corrected)
        if kind not in self._said or (
            now - self._said[kind] > _REPEAT_SECONDS and not finding.corrected
        ):
            self._said[kind] = now
            log.log(logging.INFO if finding.corrected else logging.WARNING, "%s", finding.text)


def _overloads_in(counts: Counts) -> int:
    return counts.dropped_messages.get("overload", 0) + counts.events.get("clock_slip", 0)
