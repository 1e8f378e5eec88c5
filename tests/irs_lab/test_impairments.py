"""The radios' impairments against theory."""

import numpy as np
import pytest

from irs_lab.channel import Emulator
from irs_lab.channel.air import Air
from irs_lab.channel.models import open_channel
from irs_lab.channel.noise import unit_noise
from irs_lab.channel.radios import Radios
from irs_lab.studies import Study, grid, run_study
from irs_link import LinkConfig


def radios_of(keys, seed=1):
    config = LinkConfig.load(None, {"arrays.bs_antennas": 3} | keys)
    channel = open_channel(config, seed)
    return Radios(config, channel, seed), channel


def received(keys, samples, pieces=1):
    radios, channel = radios_of(keys)
    parts = []
    for part in np.array_split(samples, pieces):
        channel.skip(len(part))
        parts.append(radios.receive(part))
    return np.concatenate(parts)


def power(samples):
    return np.mean(np.abs(samples) ** 2)


@pytest.mark.parametrize("shaped", [{}, {"samples_per_symbol": 2}])
def test_a_tone_gets_its_image_on_the_other_side_of_the_receivers_carrier(shaped):
    keys = {"channel.iq_image_db": -25, "waveform": shaped}
    keys["channel.carrier_offset"] = 2 * 30 / 1000 * bool(shaped)
    tone = np.exp(2j * np.pi * 0.05 * np.arange(1100))[:, None].repeat(3, 1)
    spectrum = np.fft.fft(received(keys, tone)[50:1050], axis=0)
    line = 50 + 30 * bool(shaped)
    image = spectrum[-line] / spectrum[line].conj()
    assert 20 * np.log10(np.abs(image)) == pytest.approx([-25] * 3, abs=0.01)
    assert np.abs(image - np.roll(image, 1)).min() > 1e-3


def test_the_amplifier_follows_rapps_curve_and_keeps_the_phase():
    radios, _ = radios_of({"channel.amplifier_backoff_db": 6})
    saturation = 10 ** (6 / 20)
    sent = np.array([[0, 1e-3j], [saturation, -1e3 + 1e3j]], np.complex64)
    expected = [[0, 1e-3j], [saturation / 2**0.25, saturation * np.exp(0.75j * np.pi)]]
    np.testing.assert_allclose(radios.transmit(sent), expected, rtol=1e-5)


@pytest.mark.parametrize("bits", [4, 10])
def test_a_converter_has_its_levels_and_adds_a_twelfth_of_a_step_squared(bits):
    full_scale = radios_of({})[1].mean_power ** 0.5 * 10
    rails = np.random.default_rng(0).uniform(-full_scale, full_scale, (20_000, 6))
    keys = {"channel.converter_bits": bits, "channel.clip_db": 20}
    output = received(keys, rails.view(complex))
    assert len(np.unique(output.real)) == 2**bits
    step = 2 * full_scale / 2**bits
    assert power(output - rails.view(complex)) == pytest.approx(2 * step**2 / 12, rel=0.02)


def test_without_a_limit_the_converter_spans_the_peak_so_far():
    samples = 1e-4 * unit_noise(np.random.default_rng(0), 5000, 3)
    samples[:10] = 0
    output = received({"channel.converter_bits": 6}, samples)
    np.testing.assert_array_equal(output, received({"channel.converter_bits": 6}, samples, 7))
    step = 2 * np.abs(samples.view(np.float32)).max() / 64
    assert 0.49 < np.abs((output - samples).view(np.float32)).max() / step < 0.501


@pytest.mark.parametrize("step", [1, 2])
def test_bursts_have_their_level_share_length_and_one_direction_each(step):
    keys = {"channel.burst_db": 30, "waveform.samples_per_symbol": step}
    silence = np.zeros((100_000 * step, 3), np.complex64)
    output = received(keys, silence)
    np.testing.assert_allclose(output, received(keys, silence, 37), atol=1e-4)
    # The matched filter keeps 1 / step of white noise.
    level = 1000 * radios_of(keys)[1].noise_variance * step
    bursts = output[np.abs(output[:, 0]) ** 2 > 1e-9 * level]
    assert len(bursts) / len(output) == pytest.approx(0.05, rel=0.002)
    assert power(bursts) == pytest.approx(level, rel=0.05)
    turns = np.angle(bursts[:, 1] * bursts[:, 0].conj())
    assert np.count_nonzero(np.abs(np.diff(turns)) > 1e-3) == 99
    np.testing.assert_allclose(bursts[:, 2] * bursts[:, 0], bursts[:, 1] ** 2, atol=1e-4 * level)


class Silent:
    def __init__(self, config, seed):
        self.mean_power = 4

    def carry(self, sent, phases):
        return np.zeros((len(sent), 3))


def test_bursts_follow_snr_db_if_a_users_channel_states_no_noise():
    keys = {"channel.model": f"{__file__}:Silent", "channel.snr_db": 20, "channel.burst_db": 30}
    output = received(keys, np.zeros((100_000, 3), np.complex64))
    assert power(output) == pytest.approx(0.05 * 4 * 10, rel=0.1)


def test_a_loop_of_ones_own_meets_the_same_impairments():
    keys = {"iq_image_db": -20, "amplifier_backoff_db": 0, "burst_db": 20, "burst_share": 0.8}
    config = LinkConfig.load(None, {"channel": keys | {"converter_bits": 8}})
    emulator, air = Emulator(config), Air(config)
    pilots = air.channel.design.pilots
    emulator.next_frame()
    samples, *_ = air.carry(pilots.T.astype(np.complex64, order="C"), 0, np.ones(32, complex))
    np.testing.assert_array_equal(emulator.training(pilots).T, samples)
    assert power(Emulator(LinkConfig()).training(pilots).T - samples) > 0.01 * power(samples)


@pytest.mark.parametrize("keys", [{"burst_db": 25, "burst_share": 0.3}, {"converter_bits": 4}])
def test_a_cell_of_a_study_owes_nothing_to_the_others(keys):
    config = LinkConfig.load(None, {"channel": keys | {"training_snr_db": 30}})

    def last_cell(snrs):
        study = Study(config, grid({"channel.snr_db": snrs}), ["enhanced"], runs=3)
        return run_study(study, workers=1)[-1]["nmse_cascaded_db"]

    assert last_cell([0, 20]) == last_cell([20]) > -30
