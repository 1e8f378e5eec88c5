"""Large configurations inside the limits: the same answers, in memory near that of their data."""

import hashlib
import tracemalloc

import numpy as np
import pytest

from irs_controller import training_phases
from irs_lab.channel import GeometricFading
from irs_lab.studies import bound
from irs_link import ConfigError, LinkConfig
from irs_link.phy.prbs import PERIOD, prbs
from irs_link.phy.training import training_design
from receiver.estimation.least_squares import LeastSquares, without_offset
from receiver.estimation.parkron.factorise import dominant_phases, rank_one_slices
from receiver.estimation.paths.estimator import PathEstimator
from receiver.estimation.paths.fallback import colour
from receiver.estimation.paths.fit import PathFitter
from receiver.estimation.window_sums import WindowSums

MIB = 1 << 20


def surface(rows, cols, symbols=None, **tables):
    keys = {"irs.rows": rows, "irs.cols": cols, "frame.training_symbols": symbols}
    return LinkConfig.load(None, keys | tables)


def peak_bytes(work):
    prbs(0, 1)  # its table is built once, and is no part of any work
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def noise(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize(
    ("rows", "cols", "symbols", "bits", "digest"),
    [
        (8, 4, 24, None, "ff4dd0e4f17d"),
        (8, 4, 24, 1, "cde231bab303"),
        (16, 16, 8, 2, "d67f0e75d8ab"),
        (40, 50, 1200, 2, "3cfe933e0548"),
        (5, 7, None, 1, "314600c5c2b9"),
        (30, 30, None, 2, "90a529f960b4"),
    ],
)
def test_patterns_are_those_of_the_first_release(rows, cols, symbols, bits, digest):
    patterns = training_design(surface(rows, cols, symbols, irs={"phase_bits": bits})).patterns
    eighths = (np.round(np.angle(patterns) / (np.pi / 4)) % 8).astype(np.uint8)
    assert hashlib.blake2s(eighths.tobytes(), digest_size=6).hexdigest() == digest


def test_bits_beyond_a_period_take_a_byte_each():
    count = 2 * PERIOD + 9
    assert peak_bytes(lambda: prbs(PERIOD - 4, count)) < 1.1 * count
    np.testing.assert_array_equal(prbs(PERIOD - 4, count)[-30:], prbs(PERIOD - 25, 30))


@pytest.mark.parametrize(("direct", "copies"), [(False, 1), (True, 2)])
def test_short_training_holds_little_more_than_its_patterns(direct, copies):
    config = surface(128, 128, 256, frame={"direct_path": direct})
    patterns = 16 * config.elements * config.training_patterns
    assert peak_bytes(lambda: PathEstimator(config)) < copies * patterns + 32 * MIB


@pytest.mark.parametrize(("rows", "cols"), [(30, 21), (1, 60), (60, 1)])
def test_the_light_in_each_direction_is_that_of_the_definition(rng, rows, cols):
    patterns = np.exp(7j * rng.random((150, rows * cols)))
    grid = [4 * size if size > 1 else 1 for size in (rows, cols)]
    expected = np.sum(np.abs(np.fft.fft2(patterns.reshape(-1, rows, cols), grid)) ** 2, 0)
    fitter = PathFitter(np.array([1, 1, rows, cols]), patterns, 1)
    np.testing.assert_allclose(fitter._atom_energy, expected.ravel(), rtol=1e-4)


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"frame": {"direct_path": True}},
        {"irs": {"phase_bits": 1}},
        {"irs": {"state_phases_deg": [5, 150]}},
    ],
)
@pytest.mark.parametrize(
    ("rows", "cols", "symbols"), [(2, 2, 6), (2, 3, 10), (8, 4, 62), (16, 16, 80)]
)
def test_least_norm_is_the_pseudo_inverse(rng, rows, cols, symbols, tables):
    least_squares = LeastSquares(surface(rows, cols, symbols, **tables))
    design = least_squares.design
    channels = noise(rng, 2, 2, design.pattern_count)
    expected = channels @ np.linalg.pinv(without_offset(design, design.patterns), 1e-10)
    np.testing.assert_allclose(least_squares.solve(channels)[0], expected, atol=1e-8)


def test_least_norm_needs_no_copy_of_the_patterns(rng):
    LeastSquares(surface(2, 2, 4)).solve(noise(rng, 2, 2, 2))  # imports what it needs
    least_squares = LeastSquares(surface(128, 128, 128))
    patterns = least_squares.design.code.nbytes
    assert peak_bytes(lambda: least_squares.solve(noise(rng, 2, 2, 64))) < patterns / 2


@pytest.mark.parametrize("streams", [1, 3, 4])
def test_window_sums_are_those_of_the_definition(rng, streams):
    config = surface(2, 2, 50, arrays={"ue_antennas": streams})
    samples, pilots = noise(rng, 2, 50), training_design(config).pilots
    starts, lengths = np.array([0, 7, 50 - 2 * streams]), streams * np.array([3, 1, 2])
    sums = WindowSums(samples, streams).despread(starts, lengths)
    for index, (start, stop) in enumerate(zip(starts, starts + lengths, strict=True)):
        expected = samples[:, start:stop] @ pilots[:, start:stop].conj().T
        np.testing.assert_allclose(sums[..., index], expected, atol=1e-12)


@pytest.mark.parametrize("reported", [False, True])
def test_long_holds_take_memory_like_their_samples(rng, reported):
    config = surface(8, 8, arrays={"bs_antennas": 16, "ue_antennas": 16}, irs={"hold_symbols": 512})
    least_squares, samples = LeastSquares(config), noise(rng, 16, config.training_symbols)
    windows = np.arange(64)[:, None] * 512 + [0, 256] if reported else None
    assert peak_bytes(lambda: least_squares.sound(samples, windows)) < 3 * samples.nbytes


@pytest.mark.parametrize(
    "tables", [{}, {"irs": {"phase_bits": 1}}, {"irs": {"state_phases_deg": [5, 150]}}]
)
def test_one_pattern_of_the_largest_surface_comes_without_the_rest(tables):
    design = training_design(surface(128, 128, **tables))
    assert peak_bytes(lambda: design.element_states(np.array([5]))) < 8 * MIB
    element = np.zeros(128 * 128, complex)
    element[77] = 1
    assert design.element_states(np.array([5]))[0, 77] == pytest.approx(design.play(element)[5])


def test_training_phases_take_their_own_size_or_are_refused():
    config = surface(32, 32)
    assert peak_bytes(lambda: training_phases(config)) < 1.2 * 16 * 1024 * 2048
    with pytest.raises(ConfigError, match=r"N × T0 values, needs 1,024\.0 GiB"):
        training_phases(surface(128, 128, irs={"hold_symbols": 256}))


def test_many_antennas_give_the_dominant_directions(rng):
    tensor = noise(rng, 40, 3, 5) + 3 * noise(rng, 40, 1, 1) * noise(rng, 1, 3, 5)
    left, right = rank_one_slices(tensor)
    u, values, v = np.linalg.svd(tensor[..., 0])
    expected = values[0] * np.outer(u[:, 0], v[0])
    np.testing.assert_allclose(np.outer(left[:, 0], right[:, 0]), expected, atol=1e-6)
    flat = tensor.reshape(120, 5)
    turn = dominant_phases(flat) * np.exp(1j * np.angle(np.linalg.svd(flat)[2][0]))
    np.testing.assert_allclose(turn, turn[0], atol=1e-6)


def test_many_rows_tell_white_noise_from_a_misfit(rng):
    white = noise(rng, 40, 200).copy()
    assert abs(colour(white)) < 4.5 < colour(white + 0.3 * noise(rng, 1, 200))


def test_paths_beyond_the_memory_are_refused(monkeypatch):
    monkeypatch.setattr("os.sysconf", {"SC_PHYS_PAGES": 1 << 22, "SC_PAGE_SIZE": 4096}.get)
    arrays = {"bs_antennas": 256, "ue_antennas": 1}
    with pytest.raises(ConfigError, match=r"needs 32\.0 GiB, and this machine has 16\.0"):
        GeometricFading(
            surface(128, 128, arrays=arrays, channel={"bs_paths": 256}), np.random.default_rng(0)
        )


def bound_of(config):
    fading = GeometricFading(config, np.random.default_rng(0))
    return bound.error_bound(config, fading.geometry, [fading.gains] * 2)


def test_the_bound_is_the_same_on_fewer_antenna_directions(monkeypatch):
    config = surface(4, 4, arrays={"bs_antennas": 9, "ue_antennas": 6})
    compact, jacobians = bound_of(config), bound.jacobians
    monkeypatch.setattr(bound, "jacobians", lambda *arguments: jacobians(*arguments[:4]))
    assert compact == pytest.approx(bound_of(config), rel=1e-8)


def test_the_bound_does_not_grow_with_both_arrays():
    config = surface(16, 16, arrays={"bs_antennas": 256, "ue_antennas": 16})
    assert peak_bytes(lambda: bound_of(config)) < 64 * MIB


def test_a_bound_that_no_machine_can_hold_is_refused():
    arrays, paths = {"bs_antennas": 64, "ue_antennas": 16}, {"bs_paths": 256, "ue_paths": 256}
    with pytest.raises(ConfigError, match=r"the bound needs .* GiB"):
        bound.error_bound(surface(128, 128, arrays=arrays, channel=paths), None, [])
