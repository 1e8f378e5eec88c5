"""The receiver finds its own I/Q image, removes it from the first frame on, and invents none."""

import numpy as np
import pytest

from irs_lab.channel import inform_receiver
from irs_lab.channel.air import Air
from irs_lab.closed_loop import ClosedLoop
from irs_lab.simulation import run_stream
from irs_link import LinkConfig
from receiver import Receiver
from receiver.stream import DecodedFrame, StreamReceiver
from receiver.sync.image import ImageEstimate, ImageReading, read_image
from tests.scenes import IMPAIRED, frame_error_rates, gaussian

IMAGE = np.array([0.05j, -0.04 + 0.03j])
LONG = {"frame": {"modulation": "16qam", "blocks": 20, "pilot_symbols": 8, "data_symbols": 248}}
SHAPED = {"waveform.samples_per_symbol": 2}
WAVEFORMS = [{}, SHAPED, SHAPED | {"channel.carrier_offset": 0.05, "channel.dc_offset_db": 0}]


def record(keys, frames=4, seed=0):
    config, heard = LinkConfig.load(None, keys), []

    class Tap(Air):
        def carry(self, *arguments):
            result = super().carry(*arguments)
            heard.append(result[0])
            return result

    list(ClosedLoop(config).run(Tap(config, seed), Receiver(inform_receiver(config)), frames))
    return inform_receiver(config), np.concatenate(heard)


def decode(config, samples, pieces=1):
    """The image in use at the end, and each frame's LLRs."""
    stream = StreamReceiver(config)
    results = [each for part in np.array_split(samples, pieces) for each in stream.push(part)]
    results += stream.flush()
    llrs = [each.found.llrs for each in results if isinstance(each, DecodedFrame)]
    return stream.framer.status().image, np.array(llrs)


@pytest.mark.parametrize("known", [True, False])
def test_a_reading_is_unbiased_and_knows_its_variance(rng, known):
    image, sent = 0.03 - 0.05j, np.exp(0.5j * np.pi * rng.integers(4, size=(3, 2, 70)))
    clean = gaussian(rng, 3, 500, 2) @ sent + 0.05 * gaussian(rng, 3, 500, 70)
    seen = clean + image * clean.conj()
    if not known:  # the antennas need data of their own to err independently
        seen = (clean := gaussian(rng, 3, 500, 70)) + image * clean.conj()
    reading = read_image(seen, seen.conj(), sent if known else None)
    assert reading.image.mean() == pytest.approx(image, abs=1e-4 if known else 0.01)
    errors = np.abs(reading.image - image) ** 2 * reading.precision
    assert errors.mean() == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("keys", [*WAVEFORMS, SHAPED | {"frame.modulation": "bpsk"}])
def test_the_image_is_measured_in_any_chunks(keys):
    config, samples = record({"frame.modulation": "qpsk"} | keys)
    samples += IMAGE * samples.conj()
    found, llrs = decode(config, samples)
    np.testing.assert_allclose(found, IMAGE, atol=0.003)
    np.testing.assert_array_equal(decode(config, samples, 23)[1], llrs)


def test_the_image_is_measured_when_i_and_q_are_also_swapped():
    config, samples = record(WAVEFORMS[2], frames=30)
    found, _ = decode(config, samples.conj() + IMAGE * samples)
    np.testing.assert_allclose(found, IMAGE, atol=0.003)


@pytest.mark.parametrize("keys", WAVEFORMS)
def test_even_the_first_frame_is_freed_of_it(keys, monkeypatch):
    keys = LONG | keys | {"channel.iq_image_db": -15, "channel.ue_correlation": 1}
    config = LinkConfig.load(None, keys)
    assert frame_error_rates(config, 2, 1).max() < 2e-4
    monkeypatch.setattr(ImageEstimate, "add", lambda *_, **__: False)
    assert frame_error_rates(config, 2, 1)[0] > 2e-3


@pytest.mark.parametrize(
    "keys",
    [
        {"channel.ue_correlation": 1},
        {"frame.modulation": "qpsk", "frame.repeat_data": True, "channel.snr_db": np.inf},
        LONG | {"channel.snr_db": -5},
        LONG | {"channel.burst_db": 30, "channel.amplifier_backoff_db": 3},
        SHAPED | {"channel.snr_db": np.inf, "channel.ue_correlation": 1},
        IMPAIRED,
    ],
)
def test_no_image_is_found_where_there_is_none(keys):
    assert decode(*record(keys, frames=5))[0] is None


def test_the_estimate_follows_a_radio_that_changes():
    estimate = ImageEstimate(1000)
    for true in (IMAGE, -IMAGE, 0 * IMAGE):
        rest = true - (0 if estimate.removed is None else estimate.removed)
        assert estimate.add(ImageReading(rest, np.full(2, 1e6), np.full(2, 1e-5)))
        assert estimate.removed == (pytest.approx(true, abs=1e-3) if true.any() else None)


def test_an_adaptive_frame_that_is_demodulated_again_decodes():
    keys = {"frame.modulation": "adaptive", "waveform.samples_per_symbol": 2, "channel.snr_db": 30}
    config = LinkConfig.load(None, keys | {"channel.iq_image_db": -20, "channel.ue_correlation": 1})
    firsts = [next(run_stream(config, 2, seed)).found.coded for seed in range(6)]
    assert any(each.deliveries and not each.is_smoothed for each in firsts)
