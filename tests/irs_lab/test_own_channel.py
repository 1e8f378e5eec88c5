"""The one channel interface: the paper's channel and a user's go through it alike."""

import numpy as np
import pytest

from irs_controller import training_phases
from irs_lab.channel import Emulator, FadingChannel
from irs_lab.simulation import run_frames, run_stream, simulate
from irs_lab.studies import Study, run_study
from irs_link import ConfigError, LinkConfig, PluginError
from irs_link.phy.layout import FrameLayout
from tests.scenes import IMPAIRED, nmse
from transmitter import Transmitter

CALLS = []


class Wrapped(FadingChannel):
    """Being a user's class, it is reached only through `carry` and `truth`."""


class Secretive:
    def __init__(self, config, seed):
        self.inner = FadingChannel(config, seed)

    def carry(self, sent, phases):
        CALLS.append((sent, phases))
        return self.inner.carry(sent, phases)


class Transposed(Secretive):
    def carry(self, sent, phases):
        return sent.T


class Broken(Secretive):
    def carry(self, sent, phases):
        return sent * np.nan


def own(model, keys=None):
    return LinkConfig.load(None, {"channel.model": f"{__name__}:{model.__name__}"} | (keys or {}))


@pytest.mark.parametrize(
    "keys",
    [
        {},
        IMPAIRED | {"frame.training_interval": 2, "waveform.turnaround_symbols": 30},
        {"irs": {"group_rows": 2, "state_phases_deg": [0, 120], "reference_every": 3}},
        {"frame.direct_path": True, "channel.direct_path_db": 3, "channel.training_snr_db": 20},
    ],
)
def test_the_papers_channel_is_the_same_through_carry_alone(keys):
    config = own(Wrapped, keys | {"channel.snr_db": 10})
    fast, plain = (
        list(run_stream(c, 6)) for c in (config.replace({"channel.model": "geometric"}), config)
    )
    assert len(fast) == len(plain) > 3
    for ours, theirs in zip(fast, plain, strict=True):
        assert nmse(theirs.found.channel, ours.found.channel) < 1e-8


def test_its_truth_is_the_same_too():
    fast, plain = (next(run_frames(c)) for c in (LinkConfig.load(), own(Wrapped)))
    assert nmse(plain.truth.cascaded, fast.truth.cascaded) == 0
    channels = fast.truth.effective(fast.phases)[1:] @ fast.estimate.feedback.precoder
    assert nmse(plain.truth.channels, channels) < 1e-8


@pytest.mark.parametrize("keys", [{}, {"waveform.samples_per_symbol": 3}])
def test_carry_gets_every_sample_cut_where_the_state_changes(keys):
    config, layout = own(Secretive, keys), FrameLayout(own(Secretive, keys))
    CALLS.clear()
    assert simulate(config, 3)["blocks"] == 15
    step = config.waveform.samples_per_symbol
    sent = np.concatenate([part for part, _ in CALLS])
    assert sent.shape == ((layout.frame_start(3) + layout.pause) * step, 2)
    assert np.mean(np.abs(sent) ** 2) < 1.05
    assert len(CALLS) == 3 * 33 + config.shaped
    patterns = [phases for _, phases in CALLS[config.shaped :][:32]]
    np.testing.assert_allclose(
        patterns, training_phases(config).T[:: config.hold_symbols], atol=1e-12
    )


def test_without_a_truth_a_study_has_only_the_ber():
    (row,) = run_study(Study(own(Secretive), [{}], ["enhanced"], 5), workers=1)
    assert (row["nmse_cascaded_db"], row["nmse_channel_db"], row["irs_gain_db"]) == (None,) * 3
    assert row["ber"] < 0.01
    with pytest.raises(ConfigError, match="offers its truth"):
        run_study(Study(own(Secretive), [{}], ["true-channel"], 5), workers=1)


def test_the_emulator_takes_a_users_channel():
    config = own(Secretive)
    emulators, pilots = (
        [Emulator(config), Emulator(LinkConfig.load())],
        Transmitter(config).training(),
    )
    assert [emulator.next_frame() is None for emulator in emulators] == [True, False]
    assert nmse(*(emulator.training(pilots) for emulator in emulators)) < 1e-12


@pytest.mark.parametrize(("model", "complaint"), [(Transposed, r"\(T, M\)"), (Broken, "NaN")])
def test_a_faulty_channel_is_named(model, complaint):
    with pytest.raises(PluginError, match=f"the channel {model.__name__} .*{complaint}"):
        simulate(own(model, {"irs.hold_symbols": 4}), 2)


class Delayed(Secretive):
    def __init__(self, config, seed):
        super().__init__(config, seed)
        self.held = np.zeros((60, 2))

    def carry(self, sent, phases):
        line = np.concatenate([self.held, self.inner.carry(sent, phases)])
        output, self.held = np.split(line, [len(sent)])
        return output


@pytest.mark.parametrize("turnaround", [0, 30])
def test_a_channel_with_delay_is_still_steered(caplog, turnaround):
    waveform = {"samples_per_symbol": 2, "turnaround_symbols": turnaround}
    still = {"channel.ue_correlation": 1, "channel.bs_correlation": 1}
    config = own(Delayed, {"waveform": waveform} | still)
    frames = list(run_stream(config, 8))
    assert [(frame.frame, frame.trained) for frame in frames] == [(f, True) for f in range(8)]
    random_power = np.sum(np.abs(frames[5].estimate.cascaded) ** 2)
    assert np.sum(np.abs(frames[5].found.channel[0]) ** 2) > 10 * random_power
    assert ("turnaround_symbols" in caplog.text) == (not turnaround)


def test_no_frame_comes_twice_after_a_relock():
    keys = {
        "waveform.samples_per_symbol": 2,
        "channel.phase_noise_deg": 8,
        "frame.modulation": "16qam",
    }
    numbers = [frame.frame for frame in run_stream(LinkConfig.load(None, keys), 100)]
    assert len(numbers) > 50
    assert numbers == sorted(set(numbers))
