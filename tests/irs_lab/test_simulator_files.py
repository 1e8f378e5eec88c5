"""Channel files with the axes, delays and padding that QuaDRiGa, Sionna and DeepMIMO give."""

import numpy as np
import pytest
from scipy.io import savemat

from irs_lab.channel.files.budget import describe_file
from irs_lab.channel.files.reading import read_links
from irs_lab.channel.files.shared_delays import share_delays
from irs_link import InputError, LinkConfig
from tests.scenes import gaussian, nmse

RATE = 20e6
CONFIG = LinkConfig.load(
    None, {"waveform": {"subcarriers": 64, "symbol_rate": RATE}, "irs": {"rows": 2, "cols": 3}}
)
BAND, HERTZ = np.linspace(-0.47, 0.47, 9), np.linspace(-RATE / 2, RATE / 2, 64)
BY_COLUMNS = [0, 3, 1, 4, 2, 5]
RNG = np.random.default_rng(0)
# (steps, paths, rx, tx). D's two paths make its shape fit several layouts.
GAINS = {
    "G": gaussian(RNG, 1, 3, 2, 6),
    "H": gaussian(RNG, 4, 5, 6, 2),
    "D": gaussian(RNG, 4, 2, 2, 2),
}
GAINS["H"][2:, 3:] = 0
# Steps 0 and 1, and 2 and 3, are two times of one user.
DELAYS = {
    name: RNG.uniform(start, start + 2e-7, (2, GAINS[name].shape[1], 1, 1)).repeat(2, 0)[:steps]
    for name, start, steps in (("G", 1e-7, 1), ("H", 2e-7, 4), ("D", 2e-7, 4))
}
BY_PAIR = {name: DELAYS[name] + RNG.uniform(0, 3e-9, GAINS[name].shape[2:]) for name in GAINS}


def read(tmp_path, arrays, name="link.npz", config=CONFIG):
    path = tmp_path / name
    savemat(path, arrays) if path.suffix == ".mat" else np.savez(path, **arrays)
    return read_links(config.replace({"channel.file": str(path)}))


def response(gains, delays, hertz):
    """(steps, F, rx, tx)."""
    turns = np.exp(-2j * np.pi * hertz[:, None, None, None] * delays[:, None])
    return np.sum(gains[:, None] * turns, axis=2)


def error_of(links, delays):
    """Of R and D at every step, apart from one scale and one delay."""

    def whole(g, h, d):
        return np.concatenate([g[..., None, :] * h.swapaxes(2, 3)[:, :, None], d[..., None]], -1)

    got = whole(*(np.stack([links.taps[n].response(s, BAND) for s in range(4)]) for n in "GHD"))
    wanted = whole(*(response(GAINS[name], delays[name], BAND * RATE) for name in "GHD"))
    ratio = np.sum(wanted.conj() * got, (0, 2, 3, 4)) / np.sum(np.abs(wanted) ** 2, (0, 2, 3, 4))
    slope = np.polyfit(BAND, np.unwrap(np.angle(ratio)), 1)[0]
    return nmse(
        got, wanted * (np.abs(ratio).mean() * np.exp(1j * slope * BAND))[:, None, None, None]
    )


def padded(name, delays, filler):
    return np.where(GAINS[name].any((2, 3), keepdims=True), delays[name], filler)


def quadriga(name, array):
    """MATLAB drops the axis of a single snapshot."""
    return array.transpose(2, 3, 1, 0) if len(array) > 1 else array[0].transpose(1, 2, 0)


def deepmimo(name, array):
    return array.transpose(0, 2, 3, 1)


def deepmimo_moving(name, array):
    users = min(len(array), 2)
    return array.reshape(users, -1, *array.shape[1:]).transpose(0, 3, 4, 2, 1)


def sionna(name, array):
    """Each user is a transmitter."""
    array = deepmimo_moving(name, array)
    if 6 in array.shape[1:3]:
        array = array.take(BY_COLUMNS, 1 + (name == "G"))
    return array.transpose(1, 0, 2, 3, 4)[None]


def sionna_batch(name, array):
    return sionna(name, array).swapaxes(0, 2)[:, None]


def taps(layout, delays):
    return {name: layout(name, GAINS[name]) for name in "GHD"} | {
        f"{name}_delays": delays(name) for name in "GHD"
    }


FILES = {
    "QuaDRiGa": (DELAYS, taps(quadriga, lambda n: padded(n, DELAYS, 0)[..., 0, 0].T)),
    "QuaDRiGa by pair": (BY_PAIR, taps(quadriga, lambda n: quadriga(n, padded(n, BY_PAIR, 0)))),
    "quadriga-lib list": (BY_PAIR, taps(deepmimo, lambda n: deepmimo(n, BY_PAIR[n]))),
    "quadriga-lib planar": (DELAYS, taps(deepmimo, lambda n: deepmimo(n, DELAYS[n]))),
    "DeepMIMO": (DELAYS, taps(deepmimo, lambda n: padded(n, DELAYS, np.nan)[..., 0, 0])),
    "DeepMIMO moving": (DELAYS, taps(deepmimo_moving, lambda n: DELAYS[n][::2, :, 0, 0])),
    "DeepMIMO downlink with fewer paths": (
        DELAYS,
        taps(
            lambda n, array: deepmimo(n, array).swapaxes(1, 2),
            lambda n: np.pad(DELAYS[n][..., 0, 0], ((0, 0), (0, 4)), constant_values=1.0),
        ),
    ),
    "Sionna": (DELAYS, taps(sionna, lambda n: padded(n, DELAYS, -1)[None, ::2, :, 0, 0])),
    "Sionna by pair": (BY_PAIR, taps(sionna, lambda n: sionna(n, padded(n, BY_PAIR, -1))[..., 0])),
    "Sionna batch": (DELAYS, taps(sionna_batch, lambda n: DELAYS[n][::2, None, None, :, 0, 0])),
}
RESPONSES = {
    "QuaDRiGa": quadriga,
    "DeepMIMO": deepmimo,
    "DeepMIMO moving": deepmimo_moving,
    "Sionna": lambda name, array: sionna(name, array).swapaxes(-1, -2),
    "Sionna batch": lambda name, array: sionna_batch(name, array).swapaxes(-1, -2),
}


@pytest.mark.parametrize("tool", FILES)
def test_paths(tmp_path, tool):
    delays, arrays = FILES[tool]
    links = read(tmp_path, arrays, "link.mat" if tool == "QuaDRiGa by pair" else "link.npz")
    assert error_of(links, delays) < 1e-8
    assert (links.warnings, links.steps) == ((), 4)
    assert links.longest_delay < 10
    said = describe_file(CONFIG, links)
    assert tool.split()[0] in said
    assert ("downlink" in said) == ("downlink" in tool)


@pytest.mark.parametrize("tool", RESPONSES)
def test_a_frequency_response(tmp_path, tool):
    arrays = {n: RESPONSES[tool](n, response(GAINS[n], DELAYS[n], HERTZ)) for n in "GHD"}
    assert error_of(read(tmp_path, arrays | {"frequencies": HERTZ}), DELAYS) < 1e-5


@pytest.mark.parametrize("tool", RESPONSES)
def test_one_subcarrier_is_a_flat_channel(tmp_path, tool):
    plain = LinkConfig.load(None, {"irs": {"rows": 2, "cols": 3}})
    wanted = read(tmp_path, {name: GAINS[name][:, 0] for name in "GHD"}, config=plain)
    arrays = {name: RESPONSES[tool](name, GAINS[name][:, :1]) for name in "GHD"}
    links = read(
        tmp_path, arrays | ({"frequencies": [0]} if "Sionna" in tool else {}), config=plain
    )
    assert (links.taps, links.warnings) == (None, ())
    for name in "GHD":
        np.testing.assert_allclose(links.arrays[name], wanted.arrays[name])


def test_a_link_stands_still_through_the_times_of_another(tmp_path):
    arrays = FILES["Sionna batch"][1]
    links = read(tmp_path, arrays | {"G": np.concatenate([arrays["G"], 2 * arrays["G"]])})
    assert links.arrays["G"][:, 0, 0] / links.arrays["G"][0, 0, 0] == pytest.approx([1, 1, 2, 2])


def test_a_direct_link_without_any_path_is_left_out(tmp_path):
    blocked = {"D": np.zeros((1, 2, 2, 2, 0, 2)), "D_delays": np.zeros((1, 2, 0))}
    links = read(tmp_path, FILES["Sionna"][1] | blocked)
    assert (set(links.taps), links.warnings) == ({"G", "H"}, ())


@pytest.mark.parametrize(("spread", "most_taps"), [(0, 12), (0.02, 36), (20, 90)])
def test_delays_by_pair_keep_the_response_with_few_taps(rng, spread, most_taps):
    gains = gaussian(rng, 2, 12, 2, 3)
    delays = rng.uniform(0, 10, (2, 12, 1, 1)) + rng.uniform(0, spread, gains.shape)
    shared = share_delays(gains, delays)
    assert shared.gains.shape[1] <= most_taps
    assert nmse(shared.response(1, 1.4 * BAND), response(gains, delays, 1.4 * BAND)[1]) < 1e-8


@pytest.mark.parametrize(
    ("tool", "name", "change", "words"),
    [
        ("Sionna by pair", "H_delays", lambda x: 1e9 * x, "delays are in seconds"),
        ("Sionna", "H_delays", lambda x: x[..., 1:], "H has shape .* and H_delays"),
        ("Sionna", "G_delays", None, "needs delays or frequencies"),
        ("DeepMIMO", "H_delays", lambda x: x[::-1], "H_delays holds NaN .* where H is not zero"),
        ("DeepMIMO", "H", lambda x: x[..., :0], "no path"),
        ("QuaDRiGa", "H", lambda x: x[:5], "H has shape"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, tool, name, change, words):
    arrays = dict(FILES[tool][1])
    array = arrays.pop(name)
    with pytest.raises(InputError, match=words):
        read(tmp_path, arrays | ({name: change(array)} if change else {}))
