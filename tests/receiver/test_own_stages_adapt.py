"""A user's tracker or precoder on an adaptive link."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

from irs_lab.simulation import Link
from irs_link import Feedback, LinkConfig
from irs_link.phy.pilots import pilot_matrix
from receiver import Detection, Receiver
from receiver.frame import Frame
from receiver.tracking.soft_tracker import SoftTracker
from tests.scenes import holds_for_most, nmse

NEAREST_VECTOR = f"{Path(__file__).parents[2]}/examples/own_stages.py:NearestVector"
STILL = {"channel": {"model": "rayleigh", "ue_correlation": 1, "bs_correlation": 1}}
OFDM = {"waveform.subcarriers": 64, "frame": {"blocks": 2, "data_symbols": 14}}
SLOW = {"channel.model": "room", "irs.switch_seconds": 0.002, "waveform.samples_per_symbol": 2}


def adaptive(keys=None, snr_db=20):
    return LinkConfig.load(
        None, STILL | {"frame.modulation": "adaptive", "channel.snr_db": snr_db} | (keys or {})
    )


def run(config, frames=8, seeds=range(2), **stages):
    """The second half of each stream."""
    found = []
    for seed in seeds:
        link = Link(config, seed, Receiver(config, **stages))
        found += [each.decoded.found for _ in range(frames + 1) for each in link.step()][
            frames // 2 :
        ]
    return found, link


def good_bits(found):
    """Without the first frames' payload, which retransmissions may bring this late."""
    deliveries = [each for frame in found for each in frame.coded.deliveries]
    return sum(len(each.bits) for each in deliveries if each.is_whole and each.frame >= 4)


@cache
def usual_good_bits(config):
    return good_bits(run(config)[0])


class PilotChannel:
    """Gives W, and no decisions."""

    def __init__(self, config):
        self.config = config
        self.pilots = pilot_matrix(config.arrays.ue_antennas, config.frame.pilot_symbols)

    def track(self, blocks):
        found = Detection.blank(self.config, len(blocks))
        found.channel[:] = blocks[..., : self.pilots.shape[1]] @ np.linalg.pinv(self.pilots)
        return found


class Subclass(SoftTracker):
    calls = 0

    def track(self, blocks):
        Subclass.calls += 1
        return super().track(blocks)


@pytest.mark.parametrize("keys", [{}, OFDM], ids=["one carrier", "OFDM"])
@pytest.mark.parametrize("tracker", [PilotChannel, "object", "pilot-only", "held", "tbt"])
def test_a_tracker_that_gives_w_gets_any_mcs(keys, tracker):
    config = adaptive(keys)
    found, _ = run(config, tracker=PilotChannel(config) if tracker == "object" else tracker)
    assert min(each.coded.scheme.bits_per_layer[0] for each in found) > 4
    assert good_bits(found) > 0.6 * usual_good_bits(config)


def test_it_is_the_trackers_own_w_that_detects():
    class Spoilt(PilotChannel):
        def track(self, blocks):
            found = super().track(blocks)
            found.channel *= 1.2
            return found

    found, _ = run(adaptive(), tracker=Spoilt)
    assert 0 < good_bits(found) < 0.6 * good_bits(run(adaptive(), tracker=PilotChannel)[0])


def test_a_subclass_is_called_and_loses_nothing():
    found, _ = run(adaptive(), tracker=Subclass)
    assert Subclass.calls >= 16
    assert good_bits(found) == good_bits(run(adaptive())[0])


@pytest.mark.parametrize(("snr_db", "bits"), [(-3, {1, 2}), (35, {6, 8})])
def test_a_class_that_gives_only_bits_is_made_for_each_modulation(snr_db, bits):
    found, _ = run(adaptive({"arrays.ue_antennas": 1}, snr_db), 30, tracker=NEAREST_VECTOR)
    assert {each.coded.scheme.bits_per_layer[0] for each in found if each.coded.scheme} <= bits
    assert good_bits(found) > 0.25 * min(bits) * 240 * len(found)


def test_refits_are_made_and_improve_w():
    def error(refits):
        config, total = adaptive({"channel.ue_correlation": 0.5, "frame.pilot_symbols": 4}, 10), 0
        for seed in range(4):
            tracker = SoftTracker(config, refits=refits)
            link = Link(config, seed, receiver := Receiver(config, tracker=tracker))
            link.step()
            for _ in range(4):
                link.feedback.request = None  # it stays at QPSK, whose decisions are sure
                link.step()
                tracker.start_blocks(frame := Frame(link.stream.pipeline.last_body))
                link.stream.coded.read_header(frame, receiver.estimate)
                found = tracker.track(frame.body.blocks)
                total += nmse(found.channel, link.truth.channels)
            assert receiver.tracker is tracker
            assert (found.iterations == refits).all()
        return total

    assert error(3) < 0.75 * error(0)


@pytest.mark.parametrize("keys", [{}, OFDM, SLOW], ids=["one carrier", "OFDM", "slow"])
@pytest.mark.parametrize("precoder", [[[0, 1], [1j, 0]], [[1.2, 0], [0.5, 0.5]]])
def test_a_users_precoder_is_kept_within_the_power_limit(keys, precoder):
    class Fixed:
        def __init__(self, config):
            pass

        def choose(self, estimate):
            return Feedback(np.exp(-1j * np.angle(estimate.cascaded[0, 0])), np.array(precoder))

    def holds(seed):
        found, link = run(adaptive(keys, 30), 130 if keys is SLOW else 12, [seed], beamformer=Fixed)
        if link.feedback.precoder is None:  # a slow surface is still searching
            return False
        assert np.allclose(link.feedback.precoder, precoder)
        assert np.linalg.norm(precoder * found[-1].coded.scheme.amplitudes) ** 2 < 2 + 1e-6
        return found[-1].coded.scheme.vector_bits > 4 and good_bits(found[-3:]) > 0

    assert holds_for_most(holds)
