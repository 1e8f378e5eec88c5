"""The kernels of the OFDM receiver, each against plain NumPy or the general code."""

import numpy as np
import pytest

from irs_link.phy.constellation import modulate
from irs_link.phy.ofdm.preamble import Preamble
from irs_link.phy.pilots import pilot_matrix
from irs_link.phy.preamble import CODED_SYMBOLS
from receiver.detection.layers import block_middle
from receiver.quantile import quantile
from receiver.sync.ofdm.analysis import Timing, mean_sample, spectra, windows_at
from receiver.sync.ofdm.pilot_tones import follow
from receiver.sync.ofdm.preamble_fit import compare_symbols, place_prefix
from receiver.sync.sample_buffer import SampleBuffer
from receiver.tracking.grid_smoothing import smooth_grid
from receiver.tracking.model_scores import MISSING, add_scores
from receiver.tracking.pilot_fit import fit_pilots
from receiver.tracking.pilot_smoother import PilotSmoother
from receiver.tracking.smoothing import MODELS, smooth
from receiver.tracking.soft_tracker import SoftTracker
from tests.receiver.test_ofdm import ofdm
from tests.scenes import gaussian


def assert_all_close(got, expected, **tolerances):
    for each, wanted in zip(got, expected, strict=True):
        np.testing.assert_allclose(each, wanted, **{"atol": 1e-9} | tolerances)


@pytest.mark.parametrize("count", [1, 2, 7, 100])
def test_quantile(rng, count):
    for values in (rng.standard_normal(count), rng.integers(3, size=count) * 1.0):
        for share in (0.0, 0.5, 0.75, 1.0):
            assert quantile(values.copy(), share) == pytest.approx(np.quantile(values, share))


@pytest.mark.parametrize(("antennas", "size"), [(1, 70), (3, 44)])
def test_spectra_also_beyond_both_ends_of_the_buffer(rng, antennas, size):
    buffer, timing = SampleBuffer(antennas, 999), Timing(1003.3, 1.0, 0.21, 1.0, 4.4)
    buffer.restart(1000)
    buffer.append(gaussian(rng, 5 * size, antennas), 0)
    starts, bins = 995.2 + 1.03 * size * np.arange(6), np.array([-20, -19, -17, -1, 1, 2, 15])
    dc, weights = gaussian(rng, antennas).astype("c8"), rng.standard_normal((6, 7), "f4")
    firsts = np.round(starts - timing.early).astype(int)
    carrier = timing.phase + timing.cfo * (firsts[:, None] + np.arange(size) - timing.position)
    windows = (windows_at(buffer, firsts, size) - dc) * np.exp(-1j * carrier)[..., None]
    turns = weights * np.exp(2j * np.pi * np.outer(starts - firsts, bins) / size)
    plain = np.fft.fft(windows, axis=1)[:, bins] * turns[..., None]
    got = spectra(buffer, timing, starts, size, dc).at(bins, weights, 2)
    assert np.allclose(got, plain.reshape(2, 3, 7, -1).transpose(0, 2, 3, 1), atol=1e-4)


def test_the_mean_sample(rng):
    samples = gaussian(rng, 37, 3).astype(np.complex64)
    assert np.allclose(mean_sample(samples), samples.mean(axis=0), atol=1e-6)


def test_jumps_of_w_between_blocks_are_no_carrier_offset(rng):
    subcarriers, turns = (
        np.array([-23, -8, 8, 23]),
        np.exp(0.02j * np.arange(40)).reshape(4, 1, 1, 10),
    )
    drift = follow(
        gaussian(rng, 4, 4, 3, 1) * turns + 1e-4 * gaussian(rng, 4, 4, 3, 10), subcarriers
    )
    assert drift[:2] == pytest.approx((0.02, 0), abs=1e-4)


def plain_follow(tones, subcarriers, slots):
    """From (T, M, P)."""
    times, turn, slope = np.arange(len(tones)), 0.0, 0.0
    by_block, deviation = tones.reshape(slots, -1, *tones.shape[1:]), 0
    for lag, runs in ((1, by_block), (by_block.shape[1] // 2, by_block), (16, tones[None])):
        products = np.sum(runs[:, :-lag].conj() * runs[:, lag:], axis=(0, 1, 2))
        coherent = np.abs(products).sum() / (1 - lag / runs.shape[1])
        products *= np.exp(-1j * lag * (turn + slope * subcarriers))
        weights = np.sqrt(np.abs(products) / np.abs(products).max() + 1e-6)
        more = np.polyfit(subcarriers, np.angle(products / products.sum()), 1, w=weights)
        more = np.add(more, [0, np.angle(products.sum())]) / lag
        if len(runs) == 1 and np.abs(more) @ [subcarriers[-1], 1] > 6 * deviation:
            break
        turn, slope = turn + more[1], slope + more[0]
        noise = max(np.vdot(tones, tones).real / coherent - 1, 0)
        deviation = (noise * (2 + noise) / tones.size) ** 0.5 / lag
    level = tones * np.exp(-1j * np.outer(times, turn + slope * subcarriers))[:, None]
    blocks = level.reshape(slots, len(tones) // slots, -1)
    (_, length, width), means = blocks.shape, blocks.mean(axis=1)
    explained, total = np.vecdot(means, means).real, np.vecdot(blocks, blocks).real.mean(axis=1)
    noise = (total - explained) / (length - 1)
    present = explained > noise * (1 + 6 / width**0.5)
    wander = np.angle(np.vecdot(means[:, None], blocks))
    expected = np.mean(0.5 * noise * length / width / explained)
    trust = max(1 - expected / np.mean(wander**2), 0) * present.all()
    if trust < 0.8:
        wander = np.array([np.convolve(row, np.ones(3) / 3, "same") for row in wander])
        trust = 3 * trust / (1 + 2 * trust)
    steps = np.append(0, np.angle(np.vecdot(means[:-1], means[1:])).cumsum())
    phases = turn * times + (trust * wander + steps[:, None]).ravel()
    return turn, slope, phases, phases.reshape(slots, -1).mean(axis=1), present


@pytest.mark.parametrize(("wander", "silent"), [(0.3, 0), (0.04, 0), (0.04, 11)])
def test_following_the_pilot_subcarriers(rng, wander, silent):
    subcarriers = np.array([-23, -8, 8, 23])
    angles = np.outer(np.arange(55), 0.2 + 1e-3 * subcarriers) + wander * rng.normal(size=(55, 1))
    tones = gaussian(rng, 3, 4) * np.exp(1j * angles)[:, None]
    tones[:silent] = 0
    tones += 0.15 * gaussian(rng, *tones.shape)
    got = follow(tones.reshape(5, 11, 3, 4).transpose(0, 3, 2, 1).copy(), subcarriers)
    assert_all_close(got, plain_follow(tones, subcarriers, 5))
    assert got.present.all() == (not silent)


def test_comparing_the_preamble_s_symbols(rng):
    preamble = Preamble(ofdm())
    seen, is_even = gaussian(rng, 3, 2, len(preamble.used)), preamble.used % 2 == 0
    seen[..., 9] *= 100
    got = compare_symbols(seen.T.copy(), preamble.covers, preamble.used)
    seen *= np.minimum(4 * np.quantile(np.abs(seen[1:]), 0.75) / np.abs(seen), 1)
    first, second, third = seen * preamble.covers.conj()[:, None]
    product, header = np.vdot(first, second), np.zeros(CODED_SYMBOLS, complex)
    share = abs(product) / np.linalg.norm(first) / np.linalg.norm(second[:, is_even])
    np.add.at(header, np.arange(len(is_even)) % CODED_SYMBOLS, np.vecdot(second.T, third.T))
    header = np.append(1, header / np.abs(header).max() * abs(product) / product)[None]
    noise, nats = (
        np.mean(np.abs(seen[0][:, ~is_even]) ** 2),
        abs(product) ** 2 / np.sum(np.abs(first * second)[:, is_even] ** 2),
    )
    assert_all_close(got, (second, header, noise, share, np.angle(product), nats))


@pytest.mark.parametrize(("streams", "period", "prefix"), [(1, 300, 9), (2, 75, 0), (3, 50, 14)])
def test_placing_the_prefix(rng, streams, period, prefix):
    responses, floor = gaussian(rng, streams, 4, 300), 4.0 * streams
    responses[..., [-5, -2, 3, 20]] += [6, 30, 12, 9]
    delays = -2 + np.arange(period) - period // 3
    profile = np.sum(np.abs(responses) ** 2, axis=(0, 1))[delays]
    clear = np.where(profile > (1 + 8 / floor**0.5) * floor, profile - floor, 0)
    clear[profile.argmax()] = profile.max()
    covered = np.convolve(clear, np.ones(prefix + 1))
    good = np.flatnonzero(covered >= covered.max() - 0.002 * clear.sum())
    first, missed = delays[0] - prefix + good[len(good) // 2], 1 - covered.max() / clear.sum()
    expected = np.average(delays, weights=clear), first, delays - first, profile, missed
    assert_all_close(place_prefix(responses, floor, 32, prefix), expected)


@pytest.mark.parametrize("level", [1, 3e4])
def test_scoring_all_models_at_once(rng, level):
    seen = level + gaussian(rng, 37, 3, 2).cumsum(axis=0) + gaussian(rng, 37, 3, 2)
    errors, (got, expected) = np.ones(37), np.zeros((2, 2, len(MODELS)))
    for gap in (0, 7, 8):
        seen[gap], errors[gap] = 0, MISSING
    add_scores(seen, errors, MODELS, got)
    for model, (jump, bend) in enumerate(MODELS):
        step, spread = np.array([[1.0, 1], [0, 1]]), np.diag([MISSING, 100 * bend])
        mean = np.array([seen[0], 0 * seen[0]])
        for measured, error in zip(seen, errors, strict=True):
            total, miss = spread[0, 0] + error, measured - mean[0]
            expected[:, model] -= np.sum(np.log(total) + np.abs(miss) ** 2 / total, axis=0)
            gain = spread[0] / total
            mean = np.tensordot(step, mean + gain[:, None, None] * miss, 1)
            spread = step @ (spread - np.outer(gain, spread[0])) @ step.T + np.diag([jump, bend])
    assert np.allclose(got, expected, rtol=1e-3)


def smoothed(seen, errors, scores):
    out, variances = smooth(np.ascontiguousarray(seen), errors, MODELS, scores)
    levels, slopes = out.swapaxes(0, 1)
    jumps = np.diff(levels, axis=0, append=levels[-1:] + slopes[-1:]) - slopes
    return levels, np.stack([jumps, slopes]), variances


def test_smoothing_the_grid(rng):
    places, error, (slots, antennas, streams) = np.delete(np.arange(23), [4, 11]), 0.01, (5, 3, 2)
    grid = gaussian(rng, slots, 1, 3, 2).cumsum(axis=0) * np.exp(0.2j * places)[:, None, None]
    grid += error**0.5 * gaussian(rng, *grid.shape)
    excesses, scores = np.repeat([1.0, 1, 9, 1, 1], 21), np.zeros((4, streams, len(MODELS)))
    got = smooth_grid(grid.reshape(-1, 3, 2), excesses, error, places, MODELS, *scores[:2])

    tilt = np.angle(np.vdot(grid[:, :-1], grid[:, 1:]))
    units = np.exp(1j * tilt * places)[:, None, None] * error**0.5
    band, errors = np.zeros((23, slots * antennas, streams), complex), np.full(23, MISSING)
    band[places], errors[places] = grid.swapaxes(0, 1).reshape(21, -1, streams) / units, 1
    levels, _, across = smoothed(band, errors, scores[2])
    scale = np.sqrt(np.median(across[places], axis=0) * error)
    in_time = (levels[places] * units / scale).reshape(21, slots, -1).swapaxes(0, 1)
    levels, changes, along = smoothed(
        in_time.reshape(slots, -1, 2), excesses[::21].copy(), scores[3]
    )
    doubts = (along[:, None] * across[places] * error).reshape(-1, streams)
    expected = (levels * scale).reshape(-1, 3, 2), (changes * scale).reshape(2, -1, 3, 2), doubts
    assert_all_close(got, expected, atol=1e-6)


def noisy_blocks(rng, config, pilots):
    """With one block lost, and one hit by a burst."""
    count, streams = config.blocks, len(pilots)
    bits = rng.integers(2, size=count * config.bits_per_block, dtype=np.uint8)
    data = modulate(bits, config.modulation, streams).reshape(streams, count, -1).swapaxes(0, 1)
    sent = np.concatenate([np.broadcast_to(pilots, (count, *pilots.shape)), data], axis=-1)
    blocks = gaussian(rng, config.arrays.bs_antennas, streams) @ sent
    blocks += 0.6 * gaussian(rng, *blocks.shape)
    blocks[5], blocks[9] = np.nan, blocks[9] + 5 * gaussian(rng, *blocks.shape[1:])
    return 1e-40 * blocks


@pytest.mark.parametrize("pilot_symbols", [2, 5])
def test_the_pilots_fit_is_least_squares_and_sets_wild_blocks_apart(rng, pilot_symbols):
    frame = {"blocks": 3, "pilot_symbols": pilot_symbols, "data_symbols": 7}
    config, pilots = (
        ofdm(64, 8, frame=frame, **{"arrays.bs_antennas": 3}),
        pilot_matrix(2, pilot_symbols),
    )
    blocks, inverse = noisy_blocks(rng, config, pilots), np.linalg.pinv(pilots).copy()
    seen, unit, noise, excesses = fit_pilots(blocks, inverse)
    good = np.arange(len(blocks)) != 5
    np.testing.assert_allclose(seen[good] * unit, blocks[good, :, :pilot_symbols] @ inverse)
    assert noise * unit**2 == pytest.approx(0.36e-80 * (pilot_symbols > 2), rel=0.1, abs=0)
    assert np.flatnonzero(excesses > 1).tolist() == [5, 9][: pilot_symbols - 1]
    assert excesses[5] == MISSING


@pytest.mark.parametrize(("modulation", "antennas"), [("qpsk", 1), ("qpsk", 2), ("bpsk", 2)])
def test_one_stream_is_detected_with_its_priors(rng, modulation, antennas):
    keys = {"frame.modulation": modulation, "frame.blocks": 2, "frame.data_symbols": 21}
    config = ofdm(64, 8, arrays={"bs_antennas": antennas, "ue_antennas": 1}, **keys)
    tracker, smoother = SoftTracker(config, refits=0), PilotSmoother(config)
    blocks = noisy_blocks(rng, config, pilot_matrix(1, config.frame.pilot_symbols))
    found, channel = tracker.track(blocks), smoother.estimate(blocks).at(block_middle(config))
    kept = np.isclose(found.channel, channel, rtol=1e-9, atol=0).all(axis=(1, 2))
    assert kept.mean() > 0.8  # the others' pilots defy their priors
    matched = (channel.conj() * blocks[..., -21:]).sum(axis=1) / found.noise_variance[:, None]
    llrs = 4 * matched.real if modulation == "bpsk" else 8**0.5 * matched.view(float)
    np.testing.assert_allclose(found.llrs[kept], llrs[kept].clip(-30, 30), atol=5e-3)
    assert np.array_equal(found.bits, found.llrs < 0)
