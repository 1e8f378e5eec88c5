"""From the receiver's report to the monitor's pictures, through the wire format."""

from types import SimpleNamespace

import msgspec
import numpy as np
import pytest

from irs_lab.monitor import observer as observer_module
from irs_lab.monitor.dashboard import Dashboard
from irs_lab.monitor.observer import Observer
from irs_lab.monitor.prometheus import LinkCollector
from irs_lab.monitor.terminal import readable
from irs_lab.summary import summarise
from irs_link import Feedback, LinkConfig
from irs_link.surface.codebook import Codebook, Direction
from irs_link.surface.pitch import SPEED_OF_LIGHT
from irs_link.transport.messages import FeedbackMessage, Steering
from irs_link.transport.node import Node, RunLimits
from irs_link.transport.wire import Decoder, Encoder, pack_feedback, pack_steering
from receiver.process import steering_reports
from receiver.process.steering_reports import SteeringReports
from receiver.steering.interface import SteeringStatus

TOWARDS = Direction(azimuth=25, elevation=-12)
DENSE = {"irs.pitch_m": (0.25, 0.4), "radio.frequency_hz": SPEED_OF_LIGHT}


def surface(rows=16, cols=16, keys=(), **irs):
    return LinkConfig.describing({"irs": {"rows": rows, "cols": cols, **irs}, **dict(keys)})


class Wire:
    """A `Network` in memory."""

    def __init__(self, config):
        self._encoder, self._queue = Encoder(config), []

    def publisher(self, _):
        return self

    def send(self, header, payload=b""):
        self._queue.append(self._encoder.encode(header, payload))

    def subscriber(self, _, kinds):
        decoder = Decoder(LinkConfig(), kinds)
        topics = tuple(kind.topic for kind in kinds)

        def receive(wait):
            while self._queue:
                data = self._queue.pop(0)
                if data.startswith(topics) and (message := decoder.decode(data)):
                    return message
            return None

        return SimpleNamespace(decoder=decoder, dropped=decoder.dropped, receive=receive)


class Link:
    """A receiver's reports, and a monitor that was started alone with the default keys."""

    def __init__(self, config, status=None, applied=None, is_recording=False):
        self.wire, self.status = Wire(config), status
        self.node = Node("receiver", config, self.wire, (), (), RunLimits())
        stream = SimpleNamespace(steering_status=lambda: self.status)
        self.reports = SteeringReports(config, self.node, stream, is_recording)
        self.reports.see_frame(SimpleNamespace(phases=applied))
        self.observer = Observer(LinkConfig(), self.wire)

    def dashboard(self):
        self.node.send_status()
        self.reports.send_if_due()
        self.observer.poll()
        return Dashboard(self.observer)

    def angles(self):
        return self.dashboard().state["angles"]


def searching(config, belief=None, phases=None):
    phases = np.ones(config.elements, complex) if phases is None else phases
    return SteeringStatus(state="searching", patterns=1234, phases=phases, posterior=belief)


def brightest_cell(angles, name):
    """Its (up, right), as the page places it."""
    decibels = np.array(angles[name]["decibels"])
    row, col = np.argwhere(decibels == decibels.max()).mean(axis=0) / (np.array(decibels.shape) - 1)
    return np.array([1 - 2 * row, 2 * col - 1]) * angles["reach"]


def let_time_pass(monkeypatch, module, seconds):
    later = module.time.monotonic() + seconds
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: later))


@pytest.mark.parametrize(
    ("config", "incoming"),
    [
        (surface(8, 4), Direction()),
        (surface(keys=DENSE), Direction(50, -30)),
        (surface(128, 128), Direction()),
    ],
    ids=["default", "beyond one", "largest"],
)
def test_a_beam_and_a_belief_peak_at_their_direction(config, incoming):
    codebook, sines = Codebook(config, incoming), TOWARDS.sines + incoming.sines
    # The inverse DFT is greatest at the entry whose path, by the status's words, is this one.
    path = codebook.response(TOWARDS).reshape(config.irs.rows, -1)
    match = np.abs(np.fft.ifft2(path, (300, 384)))
    status = searching(config, 1.0 * (match == match.max()))
    angles = Link(config, status, applied=codebook.beam(TOWARDS)).angles()
    for name in ("beam", "belief"):
        assert angles[name]["peaks"] == [pytest.approx(sines, abs=0.02)]
        assert brightest_cell(angles, name) == pytest.approx(sines, abs=0.03)
        assert angles[name]["peak_db"] == pytest.approx(0, abs=0.5)
    assert len(msgspec.json.encode(angles)) < 90_000


def test_a_request_shows_as_the_lossy_one_bit_surface_takes_it():
    config = surface(state_phases_deg=[0, 180], state_gains_db=[-3, -3])
    wanted = Codebook(surface()).beam(TOWARDS)
    angles = Link(config, searching(config, phases=wanted)).angles()
    assert angles["phases"] == "asked"
    assert np.array(sorted(angles["beam"]["peaks"])) == pytest.approx(
        np.array([TOWARDS.sines, -TOWARDS.sines]), abs=0.01
    )
    assert angles["beam"]["peak_db"] == pytest.approx(20 * np.log10(2 / np.pi) - 3, abs=0.3)


def test_groups_weaken_the_beam_and_repeat_the_belief():
    config, belief = surface(group_cols=2), np.zeros((32, 32))
    belief[4, -8] = 1  # an eighth of a turn down, and a quarter of one back across
    towards = Direction(np.degrees(np.arcsin(0.25)))
    angles = Link(config, searching(config, belief), Codebook(config).beam(towards)).angles()
    assert sorted(angles["belief"]["peaks"]) == [[0.25, -0.75], [0.25, 0.25]]
    assert angles["beam"]["peaks"] == [pytest.approx([0, 0.25], abs=0.01)]
    loss = Codebook(config).grouping_loss_db(towards)
    assert angles["beam"]["peak_db"] == pytest.approx(-loss, abs=0.1)


def test_one_row_gives_a_line_and_an_even_belief_no_direction():
    config = surface(1, 32)
    status = searching(config, np.full((4, 64), 1 / 256))
    angles = Link(config, status, Codebook(config).beam(Direction(30))).angles()
    (line,) = angles["beam"]["decibels"]
    assert (line[300], len(line), angles["beam"]["peaks"]) == (0, 401, [[None, 0.5]])
    assert (angles["belief"]["decibels"], angles["belief"]["peaks"]) == ([[0] * 401], [])


def test_without_frames_the_last_feedback_shows_but_not_for_a_recording(monkeypatch):
    config = surface()
    asked = pack_feedback(Feedback(Codebook(config).beam(Direction(-30))))
    live, replay = (Link(config, None, np.ones(256, complex), flag) for flag in (False, True))
    for link in (live, replay):
        link.node.publish(FeedbackMessage(epoch=0, frame=0), asked, keep=True)
        assert link.angles()["phases"] == "applied"
    let_time_pass(monkeypatch, steering_reports, 1.1)
    assert (live.angles()["phases"], live.angles()["beam"]["peaks"]) == ("asked", [[0, -0.5]])
    assert replay.angles()["beam"] is None


def test_without_a_carrier_there_is_a_state_but_no_angles():
    config = surface(pitch_m=0.02)
    state = Link(config, searching(config, np.ones((4, 4)))).dashboard().state
    assert (state["angles"]["beam"], state["angles"]["belief"]) == (None, None)
    assert state["totals"]["steering"] == "searching"


@pytest.mark.parametrize("ending", ["stale", "locked"])
def test_the_state_shows_everywhere_and_then_vanishes(monkeypatch, ending):
    config = surface()
    link = Link(config, searching(config))

    def shown():
        dashboard = link.dashboard()
        samples = (s for family in LinkCollector(dashboard).collect() for s in family.samples)
        metrics = {s.labels.get("state"): s.value for s in samples if "steering" in s.name}
        return readable(dashboard.state["totals"]).get("steering"), metrics

    metrics = {"searching": 1, "tracking": 0, None: 1234}
    assert shown() == ("searching, patterns tried 1,234", metrics)
    summary = summarise(config, link.reports.totals())
    assert (summary["steering"], summary["steering_patterns"]) == ("searching", 1234)
    if ending == "stale":
        monkeypatch.setattr(link.reports, "send_if_due", lambda: None)
        let_time_pass(monkeypatch, observer_module, 2)
        assert link.angles() is None
    else:
        link.status = None
        let_time_pass(monkeypatch, steering_reports, 0.3)
    assert shown() == (None, {})


@pytest.mark.parametrize(
    ("fields", "payload", "cause"),
    [
        ({"state": "<b>lost</b>"}, b"", "malformed"),
        ({"pitch_wavelengths": (0, 0.5)}, b"", "malformed"),
        ({"belief_shape": (129, 1)}, bytes(4 * 129), "malformed"),
        ({"belief_shape": (1, 2)}, bytes(8), "malformed"),
        ({"belief_shape": (1, 2)}, pack_steering(None, np.array([2.0, -1])), "malformed"),
        ({"phases": "asked"}, pack_steering(np.full(32, np.nan), None), "malformed"),
        ({"phases": "asked"}, bytes(8), "truncated"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_reports_are_refused_and_counted(fields, payload, cause):
    link = Link(LinkConfig())
    link.node.send_status()
    link.wire.send(Steering(epoch=0, **fields), payload)
    link.observer.poll()
    assert (link.observer.steering, link.observer.dropped) == (None, {cause: 1})
