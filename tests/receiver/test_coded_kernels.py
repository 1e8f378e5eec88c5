"""The kernels of a coded frame, each against its equations."""

import numpy as np
import pytest

from irs_link import InputError, LinkConfig
from irs_link.phy.coded.frame_map import FrameMap
from irs_link.phy.coded.header import Header
from irs_link.phy.coded.mcs import LAYER_BITS, RATES, Mcs, by_reliability
from irs_link.phy.pilots import pilot_matrix
from irs_link.phy.prbs import frame_scrambler
from receiver.csi import Csi, symbol_times
from receiver.detection.layers import detect_layers
from receiver.link.adaptation import _FILLS, _load_bits
from receiver.link.adaptive import _evm
from receiver.link.header_reader import _match
from receiver.link.information import information_in
from receiver.tracking.decoded_fit import fit_decoded
from receiver.tracking.motion import (
    KnownSymbols,
    Motion,
    left_by,
    motion_sums,
    motion_terms,
    moving,
)
from receiver.tracking.noise_colour import coloured_share
from receiver.tracking.pilot_smoother import PilotSmoother
from tests.scenes import gaussian

BLOCKS, PILOTS, DATA = 7, 6, 45
CONFIG = LinkConfig.load(
    None,
    {
        "frame": {"blocks": BLOCKS, "pilot_symbols": PILOTS, "data_symbols": DATA},
        "frame.modulation": "adaptive",
        "arrays": {"bs_antennas": 4, "ue_antennas": 3},
    },
)
TIMES = symbol_times(PILOTS, PILOTS + DATA)


def some_csi(rng, noise=1e-4, change=0.05):
    channels, errors = gaussian(rng, BLOCKS, 4, 3), np.zeros((BLOCKS, 3))
    csi = Csi(np.ones(BLOCKS, bool), channels, channels, 0.0, errors, noise)
    csi = csi._replace(changes=change * gaussian(rng, 2, BLOCKS, 4, 3), block_rotation=6 * change)
    return moving(csi, np.array([0.25, 0.75, 1]))


def through(csi, sent):
    return np.einsum("tbmq,bqt->bmt", [csi.at(time) for time in TIMES], sent).copy()


@pytest.mark.parametrize("layers", [(12, 0, 1), (2, 6, 10)])
def test_bits_are_scrambled_scattered_and_mapped(rng, layers):
    layout, mcs = FrameMap(CONFIG), Mcs(layers, (1, 0, 3), RATES[20])
    bits = rng.integers(2, size=(layout.vectors, mcs.vector_bits), dtype=np.uint8)
    flipped = bits[:, np.argsort(by_reliability(layers))]
    flipped ^= frame_scrambler(9, bits.size).reshape(bits.shape)
    in_time = flipped[np.argsort(layout.instants)]
    blocks, is_data = layout.frame_blocks(9, Header(mcs, 0), bits), layout.carries_codewords(mcs)
    np.testing.assert_allclose(
        blocks[..., PILOTS:].mT[is_data], mcs.modulate(in_time)[is_data.ravel()]
    )
    np.testing.assert_array_equal(layout.in_code_order(9, mcs, 1 - 2.0 * in_time), 1 - 2.0 * bits)
    with pytest.raises(InputError, match="must have shape"):
        layout.frame_blocks(9, Header(mcs, 0), bits[1:])


@pytest.mark.parametrize("change", [0, 0.05, 0.5])
def test_layers_are_equalised_by_the_unbiased_mmse_filter(rng, change):
    csi, mcs = some_csi(rng, 1e-2, change), Mcs((12, 12, 12), (0, 1, 0), 0.5)
    blocks = through(csi, gaussian(rng, BLOCKS, 3, len(TIMES)))
    channels = np.array([csi.at(time) for time in TIMES[PILOTS:]]) * mcs.amplitudes
    gram = channels.conj().mT @ channels
    filters = np.linalg.solve(gram + 1e-2 * np.eye(3), channels.conj().mT)
    gains = np.einsum("tbqm,tbmq->bqt", filters, channels)
    expected = np.einsum("tbqm,bmt->bqt", filters, blocks[..., PILOTS:]) / gains
    errors = np.abs(detect_layers(CONFIG, blocks, csi, mcs).symbols - expected) ** 2
    # W is held over stretches, whose error should be under the noise.
    assert errors.mean() < (1e-2 if change < 0.1 else 3e-2) * bool(change) + 1e-10


def test_a_header_gets_the_llrs_of_the_matched_filter(rng):
    csi, blocks, beams = (
        some_csi(rng),
        0.3 * gaussian(rng, BLOCKS, 4, len(TIMES)),
        gaussian(rng, 21, 3),
    )
    block, symbol = rng.integers(BLOCKS, size=21), rng.integers(len(TIMES), size=21)
    gains = np.einsum("tmq,tq->tm", csi.at(TIMES[symbol], block), beams)
    matched = np.vecdot(gains, blocks[block, :, symbol])
    model = csi.estimate, csi.slope, csi.rotation, np.full(BLOCKS, 9.0), 0.0, TIMES
    expected = np.column_stack([matched.real, matched.imag]) * 8**0.5 / 9
    np.testing.assert_allclose(_match(blocks, *model, block, symbol, beams, 2), expected, atol=1e-3)


def test_known_symbols_show_the_motion_in_spite_of_a_burst(rng):
    csi, sent, motion = some_csi(rng), gaussian(rng, BLOCKS, 3, len(TIMES)), Motion()
    block, symbol = rng.integers(BLOCKS, size=90), rng.integers(len(TIMES), size=90)
    blocks, known = through(csi, sent), KnownSymbols(block, symbol, sent[block, :, symbol])
    left = left_by(np.array([0.25, 0.75, 1]), motion_terms(csi, blocks, TIMES, known))
    np.testing.assert_allclose(left, 0, atol=1e-12)
    blocks[2, :, :20] += 10 * gaussian(rng, 4, 20)
    motion.learn(motion_sums(motion_terms(csi, blocks, TIMES, known), 1e-4))
    assert motion.shares.tolist() == [0.25, 0.75, 1]


def test_the_refit_is_least_squares_on_the_quiet_symbols(rng):
    csi, sent = some_csi(rng), gaussian(rng, BLOCKS, 3, len(TIMES))
    blocks = through(csi, sent) + 0.1 * gaussian(rng, BLOCKS, 4, len(TIMES))
    quiet, csi.valid[3] = rng.random((BLOCKS, len(TIMES))) < 0.8, False
    blocks[3] = np.nan
    refit, lesson = fit_decoded(csi, blocks, TIMES, sent, np.ones(3), quiet)
    turned = sent * np.exp(1j * csi.rotation * TIMES) * quiet[:, None]
    moved = csi._replace(
        estimate=csi.estimate + (blocks - through(csi, sent)) @ np.linalg.pinv(turned)
    )
    expected = moved.at(TIMES[len(TIMES) // 2])
    np.testing.assert_allclose(refit, np.nan_to_num(expected), atol=1e-7)
    assert sum(lesson.distortions) == pytest.approx(0.01 / 3, rel=0.35)


@pytest.mark.parametrize(("antennas", "streams"), [(4, 2), (3, 3), (2, 3)])
@pytest.mark.parametrize("share", [0, 0.9, 0.999])
def test_distortion_through_the_channel_is_told_from_white_noise(rng, antennas, streams, share):
    channels = gaussian(rng, 20, antennas, streams) * 0.1 ** np.arange(streams)
    channels /= np.mean(np.abs(channels) ** 2 * streams) ** 0.5
    coloured = share**0.5 * channels @ gaussian(rng, 20, streams, 40)
    residuals = (coloured + (1 - share) ** 0.5 * gaussian(rng, 20, antennas, 40)).mT.copy()
    assert 1 - coloured_share(channels, residuals, 40) == pytest.approx(1 - share, rel=0.35)


def test_without_spare_pilots_a_header_shows_that_the_noise_is_distortion(rng):
    config = CONFIG.replace({"frame.pilot_symbols": 3, "frame.blocks": 12})
    sent = np.dstack([np.broadcast_to(pilot_matrix(3, 3), (12, 3, 3)), gaussian(rng, 12, 3, DATA)])
    blocks = np.eye(4, 3) * [1, 0.1, 0.01] @ (sent + 0.03 * gaussian(rng, *sent.shape))
    block, symbol, smoother = np.arange(36) % 12, 3 + np.arange(36), PilotSmoother(config)
    csi = smoother.estimate(blocks, noise_hint=0.03**2 / 4)
    csi = smoother.see_header(csi, blocks, KnownSymbols(block, symbol, sent[block, :, symbol]))
    assert csi.noise_variance < 1e-6
    assert 0.5 < csi.layer_distortion / 0.03**2 < 4


def test_pilots_that_a_converter_rounds_differently_are_no_burst():
    keys = {"frame": {"blocks": 8, "pilot_symbols": 2}, "arrays.ue_antennas": 1}
    config = LinkConfig.load(None, keys | {"arrays.bs_antennas": 1, "frame.modulation": "adaptive"})
    blocks = np.exp(1j * np.arange(8) ** 2)[:, None, None] * np.ones(config.block_symbols)
    blocks[[2, 5], 0, 1] += 4e-3
    np.testing.assert_allclose(
        PilotSmoother(config).estimate(blocks).estimate, blocks[..., :1], atol=5e-3
    )


def test_the_information_in_llrs(rng):
    sizes = np.abs(5 * rng.standard_normal((37, 3)))
    wrong = 1 / (1 + np.exp(sizes))
    entropies = -wrong * np.log2(wrong) - (1 - wrong) * np.log2(1 - wrong)
    assert information_in(sizes * rng.choice([-1, 1], 3)) == pytest.approx(
        np.sum(1 - entropies), 1e-4
    )


def test_the_evm_leaves_out_a_layer_that_is_off(rng):
    sent, errors, amplitudes = (
        gaussian(rng, 4, 3, 12),
        gaussian(rng, 4, 3, 9),
        np.array([0.5, 0, 2]),
    )
    equalised = (sent[..., 3:] / [[0.5], [1], [2]] + errors).astype(np.complex64)
    expected = np.mean(np.abs(errors[:, ::2]) ** 2, axis=(1, 2)) ** 0.5
    np.testing.assert_allclose(_evm(equalised, sent, amplitudes), expected, rtol=1e-5)


def test_each_layer_takes_the_densest_modulation_that_is_full_enough(rng):
    bits, amplitudes = (
        np.array(LAYER_BITS),
        np.array([[1.0, 1, 0], [1, 0, 0], [1, 1, 1], [1, 1, 1]]),
    )
    means = bits * np.sort(rng.random((4, 3, len(bits))))[..., ::-1]
    is_full = means >= _FILLS[:, None, None, None] * bits
    rows = np.where(is_full, np.arange(len(bits)), 0).max(axis=-1).clip(2) * (amplitudes > 0)
    carried = np.take_along_axis(means[None], rows[..., None], -1).sum(axis=(2, 3))
    expected = bits[rows], carried, bits[rows].sum(axis=2)
    for ours, theirs in zip(_load_bits(means, amplitudes), expected, strict=True):
        np.testing.assert_allclose(ours, theirs)
