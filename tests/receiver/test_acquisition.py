"""What real radios do to the front end: far and drifting carriers, wrong rates, swaps and gaps."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample

from irs_lab.channel.impairments import Impairments
from irs_link import LinkConfig
from irs_link.phy.layout import FrameLayout
from irs_link.phy.pulse_shaper import PulseShaper
from receiver.sync import demodulate
from receiver.sync.interface import Body, Head
from receiver.sync.single_carrier import SingleCarrierFramer
from tests.receiver.test_front_end import CONFIG, FRAME, decode, on_air, perfect
from tests.scenes import gaussian, nmse

EXAMPLES = Path(__file__).parents[2] / "examples"


def far(carrier, **keys):
    return CONFIG.replace({"channel.carrier_offset": carrier} | keys)


def follow(samples, config=CONFIG, chunk=1 << 30):
    """The front end after the samples, and what it has cut from them."""
    front_end = SingleCarrierFramer(config)
    starts = range(0, len(samples), chunk)
    return front_end, [s for n in starts for s in front_end.push(samples[n : n + chunk], n)]


LONG_TRAINING = EXAMPLES.parent / "tests/stored/cfeda5d/configs/radio_2x2.toml"


def crystals(example, hertz, hertz_a_second=0, **keys):
    path = LONG_TRAINING if example == "long_training" else EXAMPLES / f"{example}.toml"
    config = LinkConfig.load(path, {"frame.modulation": "qpsk"} | keys)
    rate = config.waveform.symbol_rate
    channel = {
        "carrier_offset": hertz / rate,
        "carrier_drift": 1e6 * hertz_a_second / rate**2,
        "clock_error_ppm": 40,
    }
    return config.replace({"channel": channel})


@pytest.mark.parametrize("carrier", [0.07, -0.25, 1.0, -1.43, 1.99])
def test_any_carrier_decodes_from_the_first_frame(carrier):
    assert decode([(on_air(far(carrier), 16), 0)]) == perfect(range(16))


def test_a_recording_shorter_than_a_round_is_searched_too():
    assert decode([(on_air(far(0.6), 3), 0)]) == perfect(range(3))


def test_a_far_carrier_locks_at_minus_two_decibels():
    # Each antenna gets unit power, and the matched filter takes off three quarters of the noise.
    front_end, _ = follow(on_air(far(-0.88), 30, noise=2 * 10**0.1))
    assert front_end.status().carrier_offset == pytest.approx(-0.22, abs=1e-3)


def test_the_sweep_finds_a_signal_beside_a_stronger_one(rng):
    samples = on_air(far(0.7), 50)
    other = PulseShaper(2, 6).process(gaussian(rng, len(samples) // 6 + 1, 2))[: len(samples)]
    samples = samples + 5 * other * np.exp(-1.5j * np.arange(len(samples)))[:, None]
    assert decode([(samples, 0)]).items() >= perfect(range(35, 50)).items()


@pytest.mark.parametrize("carrier", [0, 0.8])
def test_swapped_i_and_q_are_corrected(carrier):
    samples = on_air(far(carrier), 16)
    swapped = samples.imag + 1j * samples.real
    status = follow(swapped)[0].status()
    assert (status.state, status.mirrored) == ("locked", True)
    assert status.carrier_offset == pytest.approx(carrier / 4, abs=1e-4)
    assert decode([(swapped, 0)]) == perfect(range(16))


@pytest.mark.parametrize(
    ("step", "first"), [(1.6, 0), (2, 0), (3.96, 3), (4.008, 5), (4.8, 0), (20, 0)]
)
def test_a_wrong_sample_rate_is_corrected(step, first):
    samples = on_air(far(0.02, **{"channel.clock_error_ppm": 0}), 40)[:100_000]
    samples = resample(samples, round(25_000 * step))
    assert follow(samples)[0].status().samples_per_symbol == pytest.approx(step, rel=1e-4)
    assert decode([(samples, 0)]).items() >= perfect(range(first, 37)).items()


def test_a_carrier_that_jumps_is_found_again():
    before, after = on_air(far(0.9), 16), on_air(far(-0.3), 40)
    found = decode([(np.concatenate([before[: 15 * FRAME], after[15 * FRAME :]]), 0)])
    assert found.items() >= perfect([*range(14), *range(16, 40)]).items()


@pytest.mark.parametrize("chunk", [997, 32_768])
def test_the_wide_search_does_not_depend_on_chunks(rng, chunk):
    signal = on_air(far(-1.2, **{"waveform.samples_per_symbol": 5}), 14, noise=0.5).conj()
    samples = np.concatenate([0.5 * gaussian(rng, 160_000, 2), signal])

    def bodies(chunk):
        found = follow(samples, chunk=chunk)[1]
        return {(s.frame, s.position): s.blocks.tobytes() for s in found if isinstance(s, Body)}

    assert bodies(chunk) == bodies(len(samples))
    assert [frame for frame, _ in bodies(chunk)] == [*range(13)]


@pytest.mark.parametrize("hertz_a_second", [0, 3000])
@pytest.mark.parametrize(
    ("example", "hertz"), [("radio_1x1", -220e3), ("radio_2x2", 220e3), ("long_training", 220e3)]
)
def test_the_examples_hold_with_warming_crystals(example, hertz, hertz_a_second):
    config = crystals(example, hertz, hertz_a_second)
    found = decode([(on_air(config, 3, noise=0.1), 0)], config)
    assert found == dict.fromkeys(range(3), (0, config.frame.blocks))


def test_a_long_training_keeps_its_phase_under_drift():
    def training(hertz_a_second):
        config = crystals("long_training", 0, hertz_a_second, **{"frame.blocks": 1})
        return next(
            s for s in follow(on_air(config, 1, 0.1), config)[1] if isinstance(s, Head)
        ).training

    products = (training(3000) * training(0).conj()).sum(axis=0)
    slots = products[: len(products) // 10_000 * 10_000].reshape(-1, 10_000).mean(axis=1)
    # The first slot is a reference, and the drift is still being measured in it.
    assert np.abs(np.angle(slots[2:] / slots[1:-1])).max() < 0.1
    assert np.abs(slots).min() > 0.95 * np.abs(products).mean()


def test_the_emulator_drifts_as_its_key_says(rng):
    config = LinkConfig.load(None, {"waveform.samples_per_symbol": 4, "channel.carrier_drift": 20})
    impairments = Impairments(config, rng)
    output = np.concatenate([impairments.process(np.ones((n, 2))) for n in (3000, 5001)])[50:, 0]
    offsets = 4 * np.angle(output[1:] / output[:-1]) / (2 * np.pi)
    assert offsets == pytest.approx(20e-6 * (51 + np.arange(len(offsets))) / 4, abs=1e-6)


def test_derotation_takes_off_a_drift(rng):
    samples, time = gaussian(rng, 500, 3).astype(np.complex64), np.arange(500)
    sync = np.zeros(demodulate.SYNC_FIELDS)
    sync[[demodulate.FREQUENCY, demodulate.SCALE, demodulate.DRIFT]] = 0.3, 1, 2e-5
    planes = demodulate.derotate(samples, 0, sync, np.zeros(3, complex), 0, 500)
    expected = samples.T * np.exp(-1j * (0.3 * time + 1e-5 * time**2))
    assert nmse(planes[:, 0] + 1j * planes[:, 1], expected) < 1e-12


@pytest.mark.parametrize("frames", [1, 2])
@pytest.mark.parametrize("cut", [10, 200, 400, 900, 1500, 2000, 2500])
def test_a_silent_gap_of_whole_frames_gives_no_wrong_bits(frames, cut):
    config = far(0, **{"channel.clock_error_ppm": 0})
    start = 2 * FRAME + cut
    found = decode([(np.delete(on_air(config), np.s_[start : start + frames * FRAME], 0), 0)])
    assert found.items() >= perfect([0, *range(3 + frames, 8)]).items()
    assert not any(errors for errors, _ in found.values())


def test_a_head_is_not_held_back():
    end = 2 * FRAME + 4 * FrameLayout(CONFIG).head(2)
    found = [(type(s), s.frame) for s in follow(on_air()[:end])[1]]
    assert found == [(Head, 0), (Body, 0), (Head, 1), (Body, 1), (Head, 2)]
