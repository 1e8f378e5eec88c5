"""The channel models against theory."""

import numpy as np
import pytest

from irs_lab.channel import Emulator
from irs_lab.channel.interface import Channel
from irs_lab.channel.models import open_channel
from irs_lab.channel.room.convolve import convolve
from irs_lab.channel.room.scene import _spherical_waves
from irs_lab.simulation import simulate
from irs_lab.studies import Study, grid, run_study
from irs_link import ConfigError, LinkConfig
from irs_link.config.text import render_config
from irs_link.surface.codebook import Codebook, Direction
from tests.scenes import gaussian, nmse

ONE_EACH = {"arrays.bs_antennas": 1, "arrays.ue_antennas": 1}
WAVELENGTH = 299_792_458 / 5.53e9
BARE = {"echoes": 0, "direct_loss_db": np.inf, "speed_m_s": 0}


def test_spherical_waves(rng):
    fixed, others = rng.uniform(-9, 9, (7, 3)), rng.uniform(-9, 9, (3, 5, 3))
    others[0, 0] = fixed[0]
    metres = np.linalg.norm(fixed[:, None] - others[:, None], axis=-1).clip(WAVELENGTH)
    expected = metres, np.exp(-2j * np.pi * metres / WAVELENGTH)
    np.testing.assert_allclose(_spherical_waves(fixed, others, WAVELENGTH), expected, atol=1e-11)


def frames_of(keys, count, seed=0):
    emulator = Emulator(LinkConfig.load(None, keys), seed)
    return [emulator.next_frame() for _ in range(count)]


def room(settings, keys=None, seed=0):
    keys = {"channel.model": "room", "channel.snr_db": np.inf, "room": settings} | (keys or {})
    return open_channel(LinkConfig.load(None, keys), seed)


def gains_db(axes, runs=1500):
    still = {"model": "rayleigh", "ue_correlation": 1, "snr_db": 60}
    keys = {
        "channel": still,
        "frame": {"blocks": 1, "data_symbols": 2},
        "receiver.beamformer": "aged",
    }
    study = Study(LinkConfig.load(None, ONE_EACH | keys), grid(axes), ["ls"], runs, frames=1)
    return np.array([row["irs_gain_db"] for row in run_study(study, workers=1)])


def test_the_gain_on_rayleigh_links():
    elements = np.array([2, 8, 64])
    theory = 1 + (elements - 1) * np.pi**2 / 16
    assert gains_db({"irs.elements": elements}, 600) == pytest.approx(
        10 * np.log10(theory), abs=0.15
    )


def test_one_bit_phases_lose_four_decibels():
    """(2/π)², once the surface is so large that the best common phase adds little."""
    rounded = []
    for frame in frames_of(ONE_EACH | {"channel.model": "rayleigh", "irs.elements": 4096}, 10):
        cascaded = frame.cascaded[0, 0]
        rounded.append(abs(cascaded @ np.sign(cascaded.real)) ** 2 / np.abs(cascaded).sum() ** 2)
    assert 10 * np.log10(np.mean(rounded)) == pytest.approx(-3.92, abs=0.1)
    continuous, one_bit = gains_db({"irs.phase_bits": [None, 1], "irs.elements": [1024]}, 12)
    assert continuous - one_bit == pytest.approx(3.9, abs=0.4)


@pytest.mark.parametrize("model", ["rayleigh", "rician"])
def test_snr_and_aging_mean_the_same(rng, model):
    keys = {
        "channel": {"model": model, "rician_k_db": 3, "bs_correlation": 0.5, "ue_correlation": 0.9}
    }
    frames, emulator = frames_of(keys, 600), Emulator(LinkConfig.load(None, keys))
    power = np.mean([np.abs(f.effective(np.exp(7j * rng.random(32)))) ** 2 for f in frames]) * 2
    assert power / emulator.channel.noise_variance == pytest.approx(1000, rel=0.08)
    for links, correlation in (("bs_link", 0.5), ("ue_link", 0.9)):
        steps = np.concatenate([getattr(frame, links) for frame in frames])
        steady, varying = steps.mean(axis=0), steps - steps.mean(axis=0)
        assert np.mean(np.abs(steady) ** 2) == pytest.approx(2 / 3 * (model == "rician"), abs=0.03)
        assert np.vdot(varying[:-1], varying[1:]) / np.vdot(varying, varying) == pytest.approx(
            correlation, abs=0.02
        )


@pytest.mark.parametrize(
    ("correlation", "across", "diagonal"),
    [(0, 0, 0), (0.7, 0.7, 0.49), ("Isotropic", np.sinc(0.5), np.sinc(0.5 * 2**0.5))],
)
def test_elements_correlate_as_asked(correlation, across, diagonal):
    channel = {"model": "rayleigh", "element_correlation": correlation, "ue_correlation": 0}
    keys = {"channel": channel, "irs.pitch_m": WAVELENGTH / 4, "radio.frequency_hz": 5.53e9}
    links = np.concatenate([frame.ue_link for frame in frames_of(keys, 500)])
    measured = [np.mean(links[:, 0] * links[:, n].conj()) for n in (0, 1, 5)]
    assert measured == pytest.approx([1, across, diagonal], abs=0.04)


@pytest.mark.parametrize("elements", [16, 64, 256])
def test_far_field_path_loss_and_its_square_law(elements):
    near, far = np.array([30.0, -20, 1.5]), np.array([40.0, 25, 1.5])
    settings = BARE | {"bs_position_m": near, "ue_position_m": far, "reflection_loss_db": 3}
    channel = room(settings, ONE_EACH | {"irs.elements": elements})
    cascaded = channel.truth()[0]
    # The samples have the other models' level, and the budget says what that stands for.
    steered = np.abs(cascaded).sum() ** 2 / elements * 10 ** (channel.budget.surface_gain_db / 10)
    first, second = np.hypot(*near[:2]), np.hypot(*far[:2])
    aperture = elements * WAVELENGTH**2 / 4
    theory = aperture**2 * (near[0] / first) * (far[0] / second) / (4 * np.pi * first * second) ** 2
    assert 10 * np.log10(steered / theory) == pytest.approx(-3, abs=0.01)


def test_the_budget_adds_up():
    settings = BARE | {"transmit_power_dbm": 10, "noise_figure_db": 5, "direct_loss_db": 20}
    keys = {"room.transmit_power_dbm": 10, "waveform.symbol_rate": 1e6}
    channel = room(settings, keys)
    budget, distance = channel.budget, np.linalg.norm([0, 3.5, 0.6])
    assert budget.noise_dbm == pytest.approx(-174 + 60 + 5, abs=0.05)
    assert budget.direct_gain_db == pytest.approx(
        20 * np.log10(WAVELENGTH / (4 * np.pi * distance)) - 20, abs=0.01
    )
    noise = np.var(channel.carry(np.zeros((20_000, 2)), np.ones(32)))
    signal = np.sum(np.abs(channel.truth()[0]) ** 2) / 2
    assert 10 * np.log10(signal / noise) == pytest.approx(
        10 + budget.surface_gain_db + 109, abs=0.1
    )
    assert f"SNR is {budget.snr_db:.1f} dB" in channel.describe()


def test_wavefronts_are_spherical_and_angles_are_the_codebooks():
    def loss_of_a_plane_beam(distance):
        user = distance * np.array([np.cos(0.5), np.sin(0.5), 0]) + [0, 0, 1.5]
        keys = ONE_EACH | {"irs.elements": 1024}
        cascaded = room(
            BARE | {"bs_position_m": [900, 0, 1.5], "ue_position_m": user}, keys
        ).truth()[0]
        beam = Codebook(LinkConfig.load(None, keys)).beam(Direction(np.degrees(0.5)))
        return 20 * np.log10(np.abs(cascaded).sum() / np.abs(cascaded @ beam).item())

    assert loss_of_a_plane_beam(500) < 0.01
    assert loss_of_a_plane_beam(2) > 6


def test_doppler_turns_the_samples_inside_a_block():
    channel = room(BARE | {"speed_m_s": 14}, ONE_EACH, seed=3)
    beam = np.exp(-1j * np.angle(channel.truth()[0][0, 0]))
    samples = channel.carry(np.ones((256, 1)), beam)[:, 0]
    measured = np.angle(np.vdot(samples[:-1], samples[1:])) * 250e3 / (2 * np.pi)
    start, end = np.array([3, 1.5, -0.3]) + channel.scene.user_offsets(np.array([0, 256 / 250e3]))
    assert np.linalg.norm(end - start) == pytest.approx(14 * 256 / 250e3, rel=1e-3)
    closing = (np.linalg.norm(start) - np.linalg.norm(end)) * 250e3 / 256
    assert abs(closing) > 3
    assert measured == pytest.approx(closing / WAVELENGTH, rel=0.02)
    assert nmse(samples[-1], channel.truth()[0][0, 0] @ beam) < 1e-3


@pytest.mark.parametrize("direct_loss_db", [np.inf, -30])
def test_the_delay_spread_of_the_samples(rng, direct_loss_db):
    """The power at each frequency decorrelates by 1 − (2π·Δf·spread)²/2."""
    keys = ONE_EACH | {"waveform": {"samples_per_symbol": 2, "symbol_rate": 20e6}}
    impulse, spreads = np.eye(256)[:, :1], []
    for seed in range(6):
        channel = room(
            {"speed_m_s": 0, "delay_spread_ns": 80, "direct_loss_db": direct_loss_db}, keys, seed
        )
        responses = [channel.carry(impulse, np.exp(7j * rng.random(32)))[:, 0] for _ in range(60)]
        # The middle half of the band holds the signal. Over it, the paths' cross terms fade.
        band = np.fft.fftshift(np.fft.fft(responses, 1024), axes=1)[:, 256:768]
        kept = (
            abs(np.vdot(band[:, :-1], band[:, 1:]))
            / np.linalg.norm(band[:, 1:])
            / np.linalg.norm(band[:, :-1])
        )
        spreads.append(np.sqrt(2 * (1 - kept)) / (2 * np.pi * 40e6 / 1024))
    assert np.mean(spreads) == pytest.approx(80e-9, rel=0.12)


@pytest.mark.parametrize("step", [1, 3])
def test_a_room_does_not_depend_on_how_it_is_called(rng, step):
    keys = {"waveform.samples_per_symbol": step, "channel.snr_db": 20, "arrays.bs_antennas": 3}
    fast, plain = (room({"speed_m_s": 9}, keys) for _ in range(2))
    edges, phases, middles = np.arange(33) * 6, np.exp(7j * rng.random(32)), np.array([50, 333])
    training, blocks = (gaussian(rng, count, 2).astype(np.complex64) for count in (192, 700))
    assert (
        nmse(fast.carry_training(training, edges), Channel.carry_training(plain, training, edges))
        < 1e-10
    )
    ours, theirs = (
        fast.carry_blocks(blocks, phases, middles),
        Channel.carry_blocks(plain, blocks, phases, middles),
    )
    assert nmse(ours[0], theirs[0]) < 1e-10
    assert nmse(ours[1].channels, theirs[1].channels) < 1e-20
    assert nmse(ours[1].cascaded, theirs[1].cascaded) < 0.01


@pytest.mark.parametrize(("count", "knot", "lags"), [(23, 7, 4), (1500, 700, 21), (40, 11, 1)])
def test_the_convolution_against_its_equation(rng, count, knot, lags):
    sent = gaussian(rng, count, 2).astype(np.complex64)
    taps = gaussian(rng, 2, 5, lags, 3, 2).astype(np.complex64)
    out = np.zeros((count + lags - 1, 3), np.complex64)
    expected = np.zeros(out.shape, complex)
    convolve(sent, taps, np.array([0, 9, count]), 3, knot, out)
    for t in range(count):
        weights = np.maximum(1 - np.abs((t + 3) / knot - np.arange(5)), 0)
        expected[t : t + lags] += np.tensordot(weights, taps[int(t >= 9)], 1) @ sent[t]
    assert nmse(out, expected) < 1e-12


@pytest.mark.parametrize("keys", [{"channel.model": "rician"}, {"channel.model": "room"}, None])
def test_the_link_decodes(keys):
    summary = simulate(LinkConfig.load(None, keys, preset=None if keys else "room"), 3)
    assert (summary["frames"], summary["blocks_lost"]) == (3, 0)
    assert summary["ber"] < 1e-3


def test_presets_and_shorthands(tmp_path):
    (path := tmp_path / "link.toml").write_text("[frame]\nblocks = 7\n[room]\nue_position_m.y = -4")
    config = LinkConfig.load(path, {"irs.elements": 48}, preset="Room")
    assert (config.frame.blocks, config.frame.data_symbols) == (7, 248)
    assert (config.room.ue_position_m, config.irs.rows, config.irs.cols) == ((3, -4, 1.2), 8, 6)
    path.write_text(render_config(config))
    assert LinkConfig.load(path) == config
    assert config.room.transmit_power_dbm == 0
    assert open_channel(config.replace({"channel.snr_db": 11})).snr_db == 11


@pytest.mark.parametrize(
    ("keys", "preset", "named"),
    [
        ({}, "hall", "there are.*room"),
        ({"room.ue_position_m.x": -1}, "room", "ue_position_m.*in front"),
        ({"room.bs_position_m": [1, 2]}, "room", "bs_position_m"),
        ({"channel.direct_path_db": 0}, "room", "room.direct_loss_db"),
        ({"irs.elements": 2.5}, None, "irs.elements"),
        ({"channel.element_correlation": 2}, None, "element_correlation"),
        ({"room.delay_spread_ns": 1e5, "waveform.symbol_rate": 1e8}, "room", "delay_spread_ns"),
    ],
)
def test_mistakes_are_named(keys, preset, named):
    with pytest.raises(ConfigError, match=named):
        open_channel(LinkConfig.load(None, keys, preset=preset))
