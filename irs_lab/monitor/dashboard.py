"""The figures that the web page and Prometheus show, refreshed twice a second."""

import time
from collections import deque
from typing import Any, NamedTuple

import msgspec
import numpy as np

from irs_lab.intervals import proportion_interval
from irs_lab.monitor.angle_maps import AngleMaps
from irs_lab.monitor.frame_metrics import Averages
from irs_lab.monitor.observer import Observer
from irs_lab.monitor.recent_goodput import FEWEST_FRAMES, RecentGoodput
from irs_lab.monitor.room_view import room_view
from irs_lab.summary import summarise
from irs_link.arrays import Complex
from irs_link.phy.code import FrameCode
from irs_link.phy.layout import FrameLayout
from irs_link.surface.quantiser import Quantiser
from irs_link.transport.messages import ROLES, Counts, Envelope
from irs_link.transport.records import Records

_INTERVAL_SECONDS = 0.5
_HISTORY_POINTS = 240
_SETTINGS = ("snr_db", "ue_correlation", "random_phases")


class _Interval(NamedTuple):
    rows: list[Records]
    lost_blocks: int
    seconds: float

    @property
    def frames(self) -> int:
        return sum(map(len, self.rows))


class Dashboard:
    """`state` is replaced whole, so that the server's thread can read it at any time."""

    def __init__(self, observer: Observer) -> None:
        self._observer = observer
        self._history: deque[dict[str, Any]] = deque(maxlen=_HISTORY_POINTS)
        self._latest: dict[str, Any] = {}
        self._counted: Counts | None = None
        self._goodput = RecentGoodput()
        self._arrived: list[Records] = []
        self._window: deque[_Interval] = deque()
        self._refreshed = self._decoded = time.monotonic()
        self.state = self._describe()
        observer.listeners.append(self._arrived.append)

    def refresh(self) -> None:
        now, counts = time.monotonic(), self._observer.counts
        if now - self._refreshed < _INTERVAL_SECONDS:
            return
        before = self._counted or counts
        lost = sum(counts.lost_blocks.values()) - sum(before.lost_blocks.values())
        point, rates = {"time": time.time()}, self._goodput.figures(self._observer.config, counts)
        if "goodput_bits_per_second" in rates:
            rates["bits_per_second"] = rates["goodput_bits_per_second"]
        if self._arrived:
            self._slide(_Interval(self._arrived.copy(), lost, now - self._decoded))
            point |= self._point() | rates
            self._latest, self._decoded = point, now
        elif lost:
            point |= self._figures(Averages(), lost, now - self._decoded) | rates
            self._latest = self._latest and self._latest | rates
        # Slow frames leave intervals empty. Only a stream that has stopped leaves a hole.
        if self._arrived or lost or self._stale():
            self._history.append(point)
        self._arrived.clear()
        self._refreshed = now
        self._counted = counts if counts.next_frame is not None else None
        self.state = self._describe()

    def _slide(self, interval: _Interval) -> None:
        """The means reach back over as many frames as the rates do, so that the two agree."""
        window = self._window
        if self._stale():
            window.clear()
        window.append(interval)
        while sum(each.frames for each in window) - window[0].frames >= FEWEST_FRAMES:
            window.popleft()

    def _point(self) -> dict[str, Any]:
        recent, window = Averages(), self._window
        for interval in window:
            for rows in interval.rows:
                recent.add(rows)
        lost, seconds = sum(each.lost_blocks for each in window), sum(e.seconds for e in window)
        return self._figures(recent, lost, seconds)

    def _deadline(self) -> float | None:
        """A paced receiver must finish a frame before the next has arrived."""
        rate = self._observer.setting("symbol_rate")
        return FrameLayout(self._observer.config).mean_length / rate if rate else None

    def _stale(self) -> bool:
        gone = self._observer.state("receiver") in ("absent", "silent", "stopped")
        patience = self._observer.patience + 5 * (self._deadline() or 0)
        return gone or not self._latest or time.monotonic() - self._decoded > patience

    def _figures(self, recent: Averages, lost_blocks: int, seconds: float) -> dict[str, Any]:
        config, point = self._observer.config, recent.figures()
        symbols = recent.frames * FrameLayout(config).mean_length
        point |= {"symbols_per_second": symbols / seconds, "bits_per_second": recent.bits / seconds}
        bits, errors, ber = recent.checked_bits, float(recent.bit_errors), recent.ber
        if config.coded:
            # A decoder's errors come by the frame, and half a second has too few for an interval.
            return point | {"ber": ber, "bits_per_second": None}
        if ber is not None:
            # Without errors nothing shows how they cluster, so the limit takes bits as independent.
            clusters = recent.frames if errors else bits
            low, high = proportion_interval(ber, recent.ber_variance, clusters, bits)
            point |= {"ber": ber, "ber_low": low, "ber_high": high}
        elif recent.ber_estimate is not None:
            bits, errors = recent.bits, recent.ber_estimate * recent.bits
            point["ber_estimate"] = recent.ber_estimate
        if lost_blocks:
            lost_bits = lost_blocks * FrameCode(config).payload_bits / config.blocks
            point["ber_with_lost"] = (errors + lost_bits / 2) / (bits + lost_bits)
        return point

    def _surface(self) -> Complex | None:
        """The state that both the phases and the beam show."""
        if (report := self._observer.steering) is None or report.phases is None:
            return None
        if report.header.phases == "asked":  # the controller makes the same of a request
            return Quantiser(self._observer.config.irs).nearest(report.phases)
        return report.phases

    def _phases_deg(self) -> list[int]:
        if (state := self._surface()) is not None:
            return [round(phase) for phase in np.angle(state, deg=True).tolist()]
        return snapshot.phases_deg if (snapshot := self._observer.snapshot) else []

    def _angles(self) -> dict[str, Any] | None:
        if (report := self._observer.steering) is None:
            return None
        (header, _, belief), irs, state = report, self._observer.config.irs, self._surface()
        angles: dict[str, Any] = {"reach": None, "beam": None, "belief": None}
        if header.pitch_wavelengths is not None:
            maps = AngleMaps(irs, header.pitch_wavelengths)
            angles["reach"] = maps.reach.tolist()
            if state is not None:
                angles["beam"] = maps.beam(state)
            if belief is not None:
                angles["belief"] = maps.belief(belief)
        return angles | {"phases": header.phases, "pitch_wavelengths": header.pitch_wavelengths}

    def _wideband(self) -> dict[str, Any] | None:
        if (message := self._observer.wideband) is None:
            return None
        fields = msgspec.structs.asdict(message)
        return {name: fields[name] for name in fields if name not in Envelope.__struct_fields__}

    def _describe(self) -> dict[str, Any]:
        observer, config, snapshot = self._observer, self._observer.config, self._observer.snapshot
        deadline = self._deadline()
        listening = observer.state("receiver") in ("running", "waiting")
        emulating = observer.state("channel") in ("running", "waiting")
        faults = {
            role: {"dropped_messages": s.counts.dropped_messages, "events": s.counts.events}
            for role, s in observer.statuses.items()
        }
        return {
            "stale": self._stale(),
            "coded": config.coded,
            "lockstep": observer.lockstep,
            "processes": {role: observer.state(role) for role in ROLES},
            "totals": summarise(config, observer.counts, observer.totals.figures()),
            "latest": self._latest,
            "history": list(self._history),
            "faults": faults,
            "deadline_ms": deadline and 1000 * deadline,
            "streams": config.arrays.ue_antennas,
            "symbols": snapshot.symbols if snapshot else [],
            "phases_deg": self._phases_deg(),
            "listening": listening,
            "spectra": [
                {
                    "number": each.sequence,
                    "decibels": each.decibels,
                    "sample_rate": each.sample_rate,
                }
                for each in observer.spectra
            ],
            "wideband": self._wideband(),
            "angles": self._angles(),
            "room": room_view(*observer.room, config.irs) if observer.room and emulating else None,
            "grid": [config.irs.rows, config.irs.cols],
            "settings": {name: observer.setting(name) for name in _SETTINGS},
        }
