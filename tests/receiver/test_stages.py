"""Users' own estimators, beamformers and trackers, in the library."""

import runpy
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from irs_controller import training_phases
from irs_lab.channel import Emulator
from irs_lab.channel.air import Air
from irs_lab.closed_loop import ClosedLoop
from irs_lab.simulation import run_frames, simulate
from irs_link import ConfigError, Feedback, InputError, LinkConfig, PluginError
from irs_link.config.settings import STAGES
from irs_link.phy.training import training_design
from receiver import Detection, Estimate, Receiver
from receiver.chain import KINDS
from receiver.estimation.least_squares import LeastSquares
from receiver.estimation.paths.estimator import PathEstimator
from receiver.stream import StreamReceiver
from tests.scenes import configure, nmse
from transmitter import Transmitter

EXAMPLES = Path(__file__).parents[2] / "examples"
CONFIG = LinkConfig.load()
MINE = np.exp(1j * np.arange(32))


def frames_of(receiver, count=3, config=CONFIG):
    return [frame.decoded for frame in ClosedLoop(config).run(Air(config), receiver, count)]


def returning(method, value):
    def answer(self, *_):
        return value() if callable(value) else value

    return type("Mine", (), {"__init__": lambda self, config: None, method: answer})


class OwnPhases(LeastSquares):
    def estimate(self, samples):
        return Estimate(super().estimate(samples), Feedback(MINE))


def test_the_configuration_knows_every_built_in_stage():
    assert {kind: tuple(about.built_in) for kind, about in KINDS.items()} == STAGES


@pytest.mark.parametrize("estimator", STAGES["estimator"])
@pytest.mark.parametrize("beamformer", STAGES["beamformer"])
@pytest.mark.parametrize("tracker", STAGES["tracker"])
def test_any_stages_work_together(estimator, beamformer, tracker):
    stages = {"estimator": estimator, "beamformer": beamformer, "tracker": tracker}
    still = {"snr_db": 70, "ue_correlation": 1, "direct_path_db": 0}
    keys = {"receiver": stages, "channel": still, "frame.direct_path": True}
    # Zero forcing cannot separate two streams that the precoder has put on one beam.
    summary = simulate(CONFIG.replace(keys | {"receiver.precoding": tracker != "tbt"}), 4)
    assert (summary["blocks"], summary["bit_errors"]) == (20, 0)


def test_names_take_any_spelling_and_mistakes_list_the_choices():
    config = CONFIG.replace({"receiver": {"beamformer": "S_opt", "estimator": "Paper"}})
    assert [config.stage(kind) for kind in STAGES] == ["parkron", "s-opt", "soft"]
    with pytest.raises(ConfigError, match=r"receiver\.tracker.*soft, tbt"):
        CONFIG.replace({"receiver.tracker": "kalman"})


@pytest.mark.parametrize(
    ("key", "name", "worst_ber"),
    [
        ("estimator", "TwoModes", 0.01),
        ("beamformer", "StrongestPair", 0.01),
        ("tracker", "NearestVector", 0.01),
    ],
)
def test_the_example_stages_decode(key, name, worst_ber):
    keys = {f"receiver.{key}": f"{EXAMPLES}/own_stages.py:{name}"}
    summary = simulate(
        CONFIG.replace(keys | {"channel.snr_db": 50, "frame.modulation": "qpsk"}), 20
    )
    assert summary["blocks"] == 100
    assert summary["ber"] < worst_ber


def test_own_phases_stand_unless_a_beamformer_is_named(caplog):
    for frame in frames_of(Receiver(CONFIG, OwnPhases)):
        np.testing.assert_allclose(frame.phases, MINE)
    assert not caplog.text
    assert not np.allclose(frames_of(Receiver(CONFIG, OwnPhases, "aged"))[0].phases, MINE)
    assert "estimator chooses its own feedback" in caplog.text


def test_phases_changed_in_place_are_own_and_untouched_ones_are_not():
    class Wrapped(PathEstimator):
        pass

    class Changed(PathEstimator):
        def estimate(self, samples):
            estimate = super().estimate(samples)
            estimate.feedback.phases[:] = MINE
            return estimate

    wrapped, built_in = (frames_of(Receiver(CONFIG, stage))[-1] for stage in (Wrapped, None))
    np.testing.assert_allclose(wrapped.phases, built_in.phases, atol=1e-6)
    np.testing.assert_allclose(frames_of(Receiver(CONFIG, Changed))[-1].phases, MINE)


def test_a_trackers_own_feedback_stands():
    class Steering:
        def __init__(self, config):
            self.config = config

        def start_frame(self, estimate):
            return Feedback(MINE)

        def track(self, blocks):
            return Detection.blank(self.config, len(blocks))

    frame = frames_of(Receiver(CONFIG, tracker=Steering))[-1]
    np.testing.assert_allclose(frame.phases, MINE)
    assert frame.found.valid.all()
    assert np.isnan(frame.found.snr_db).all()


def test_what_a_tracker_does_to_its_feedback_is_checked():
    class InPlace:
        def __init__(self, config):
            self.track = lambda blocks: np.zeros((len(blocks), 96))

        def start_frame(self, estimate):
            estimate.feedback.phases[:] = np.nan
            return estimate.feedback

    with pytest.raises(PluginError, match="tracker InPlace returned NaN"):
        frames_of(Receiver(CONFIG, tracker=InPlace))


def test_a_class_sees_only_real_samples_and_starts_afresh_on_reset():
    made = []

    class Counting(LeastSquares):
        def __init__(self, config):
            super().__init__(config)
            made.append([])

        def estimate(self, samples):
            made[-1].append(samples)
            return super().estimate(samples)

    receiver = Receiver(CONFIG, Counting)
    receiver.warm_up()
    frames_of(receiver)
    receiver.reset()
    assert list(map(len, made)) == [3, 0]


def test_a_tracker_is_spared_lost_blocks():
    receiver = Receiver(CONFIG, tracker=f"{EXAMPLES}/own_stages.py:NearestVector")
    bits = np.random.default_rng(0).integers(0, 2, (4, 96))
    blocks = Transmitter(CONFIG).block(bits)
    blocks[1], blocks[2, 0, 5] = 0, np.nan
    found = receiver.track(blocks)
    assert found.valid.tolist() == [True, False, False, True]
    assert (found.bits == bits)[found.valid].all()


def test_an_estimator_gets_a_slow_surfaces_training_on_time():
    config = configure(algorithm="enhanced", irs__hold_symbols=40, irs__settle_symbols=2)
    design, truth = training_design(config), Emulator(config).next_frame().cascaded
    late = np.roll(training_phases(config), 12, axis=1)
    samples = np.einsum("mqn,nt,qt->mt", truth, late, design.pilots)
    windows = np.column_stack([design.slot_edges[:-1] + 12, design.slot_edges[1:]])
    assert nmse(Receiver(config, LeastSquares).train(samples, windows).cascaded, truth) < 1e-20


def crash():
    return 1 / 0


@pytest.mark.parametrize(
    ("kind", "value", "complaint"),
    [
        ("estimator", np.ones((32, 2, 2)), r"shape \(32, 2, 2\); \(M, Q, N\) is \(2, 2, 32\)"),
        ("estimator", np.full((2, 2, 32), np.nan), "NaN"),
        ("estimator", None, "not as NoneType"),
        ("estimator", Estimate(np.ones((2, 2, 32)), direct=np.ones(3)), "direct of shape"),
        ("estimator", crash, "ZeroDivisionError"),
        ("beamformer", np.ones(31, complex), r"shape \(31,\)"),
        ("beamformer", np.arange(32.0), r"np\.exp"),
        ("beamformer", MINE * np.nan, "NaN"),
        ("beamformer", Feedback(MINE, 2 * np.eye(2)), "precoder of power 8"),
        ("beamformer", crash, "ZeroDivisionError"),
        ("tracker", np.ones((5, 95)), "bits of shape"),
        ("tracker", np.full((5, 96), -1), "0 and 1"),
        ("tracker", crash, "ZeroDivisionError"),
    ],
)
def test_a_faulty_class_is_named(kind, value, complaint):
    receiver = Receiver(CONFIG, **{kind: returning(KINDS[kind].method, value)})
    with pytest.raises(PluginError, match=f"the {kind} Mine .*{complaint}") as caught:
        frames_of(receiver)
    assert ("return 1 / 0" in caught.value.own_traceback) == (value is crash)
    assert "plugins.py" not in caught.value.own_traceback


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        (None, "cannot read"),
        ("class Mien: pass", "did you mean Mien"),
        ("class Mine: pass", "has no method estimate"),
        ("class Mine(:", "SyntaxError"),
        ("import no_such_package", "no_such_package"),
        ("raise SystemExit(3)", "SystemExit"),
        ("class Mine:\n def estimate(self, y): pass", "TypeError.* in __init__"),
    ],
)
def test_a_file_that_does_not_load_says_why(tmp_path, source, complaint):
    if source is not None:
        (tmp_path / "mine.py").write_text(source)
    (tmp_path / "link.toml").write_text('[receiver]\nestimator = "mine.py:Mine"')
    with pytest.raises(PluginError, match=f"Mine.*{complaint}"):
        Receiver(LinkConfig.load(tmp_path / "link.toml"))


def test_a_file_may_import_from_beside_it_and_be_edited(tmp_path):
    (tmp_path / "beside_mine.py").write_text("from numpy import ones")
    config = CONFIG.replace({"receiver.beamformer": f"{tmp_path}/mine.py:Mine"})
    for state in (1j, -1j):
        (tmp_path / "mine.py").write_text(
            "from dataclasses import dataclass\nfrom beside_mine import ones\n@dataclass\n"
            f"class Mine:\n config: 'object'\n def choose(self, e): return {state} * ones(32)"
        )
        np.testing.assert_allclose(next(islice(run_frames(config), 1)).phases, state)


def test_stream_receiver_needs_only_a_configuration(capsys):
    runpy.run_path(EXAMPLES / "stream_receiver.py")
    lines = capsys.readouterr().out.splitlines()
    assert [line.split(" at ")[0] for line in lines] == [f"frame {f}: 0 errors" for f in range(10)]
    with pytest.raises(InputError, match=r"\(T, 2\), not \(2, 500\)"):
        StreamReceiver(CONFIG).push(np.ones((2, 500)))
