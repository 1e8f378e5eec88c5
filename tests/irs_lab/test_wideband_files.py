"""Channel files with taps or a frequency response."""

import numpy as np
import pytest
from scipy.io import savemat

from irs_lab.accuracy import Accuracy
from irs_lab.channel.air import Air
from irs_lab.channel.files.reading import read_links
from irs_lab.channel.models import open_channel
from irs_lab.closed_loop import ClosedLoop
from irs_link import InputError, LinkConfig
from irs_link.phy.ofdm.grid import Grid
from receiver import Receiver
from tests.rayleigh_taps import rayleigh_taps
from tests.scenes import gaussian

RATE = 20e6
OFDM = LinkConfig.load(
    None,
    {
        "waveform": {"subcarriers": 64, "cyclic_prefix": 16, "symbol_rate": RATE},
        "waveform.samples_per_symbol": 2,
        "irs": {"rows": 1, "cols": 3},
        "frame": {"blocks": 2, "data_symbols": 8, "direct_path": True, "modulation": "qpsk"},
        "receiver": {"estimator": "ls", "tracker": "pilot-only"},
        "channel.snr_db": 70,
    },
)
BAND = np.linspace(-0.47, 0.47, 21)
RNG = np.random.default_rng(0)
G, H, D = gaussian(RNG, 5, 4, 2, 3), gaussian(RNG, 5, 6, 3, 2), gaussian(RNG, 5, 7, 2, 2)
DELAYS = {
    name: 1e-6 * start + RNG.uniform(0, 2e-7, count)
    for name, start, count in zip("GHD", (1, 2, 3), (4, 6, 7), strict=True)
}
TAPS = {"G": G, "H": H, "D": D} | {f"{name}_delays": each for name, each in DELAYS.items()}


def responses(hertz):
    """Less the time of flight, which sampled frequencies could not tell."""
    g, h, d = (
        np.einsum(
            "fp,sp...->sf...",
            np.exp(-2j * np.pi * np.outer(hertz, DELAYS[name] - start)),
            TAPS[name],
        )
        for name, start in zip("GHD", (1e-6, 2e-6, 3e-6), strict=True)
    )
    return {"G": g, "H": h, "D": d, "R": np.einsum("sfmn,sfnq->sfmqn", g, h)}


def with_file(tmp_path, arrays, config=OFDM, name="wide.npz"):
    path = tmp_path / name
    savemat(path, arrays) if path.suffix == ".mat" else np.savez(path, **arrays)
    return config.replace({"channel.file": str(path)})


def error_of_first_step(config):
    """R and D together, apart from one scale and one delay."""
    frame = open_channel(config).present_frame()
    cascaded, direct = frame.over_band(0, BAND)
    got, true = np.concatenate([cascaded, direct[..., None]], -1), responses(BAND * RATE)
    wanted = np.concatenate([true["R"][0], true["D"][0][..., None]], -1)
    ratio = np.sum(wanted.conj() * got, axis=(1, 2, 3)) / np.sum(
        np.abs(wanted) ** 2, axis=(1, 2, 3)
    )
    line = np.polyval(np.polyfit(BAND, np.unwrap(np.angle(ratio)), 1), BAND)
    wanted = wanted * (np.abs(ratio).mean() * np.exp(1j * line))[:, None, None, None]
    return np.sum(np.abs(got - wanted) ** 2) / np.sum(np.abs(got) ** 2)


def test_taps_come_steps_first_or_as_quadriga_has_them(tmp_path):
    assert error_of_first_step(with_file(tmp_path, TAPS)) < 1e-12
    last = {name: TAPS[name].transpose(2, 3, 1, 0) for name in "GHD"}
    last |= {f"{name}_delays": np.tile(DELAYS[name][:, None], 5) for name in "GHD"}
    assert error_of_first_step(with_file(tmp_path, last, name="wide.mat")) < 1e-12
    still = TAPS | {name: TAPS[name][0] for name in "GHD"}
    assert error_of_first_step(with_file(tmp_path, still)) < 1e-12


@pytest.mark.parametrize(("names", "carrier", "count"), [("GHD", 0, 64), ("RD", 5.5e9, 201)])
def test_a_frequency_response_is_interpolated(tmp_path, names, carrier, count):
    hertz = np.linspace(-RATE / 2, RATE / 2, count)
    arrays = {name: responses(hertz)[name] for name in names} | {"frequencies": carrier + hertz}
    config = with_file(tmp_path, arrays)
    assert error_of_first_step(config) < 1e-5
    assert not read_links(config).warnings


@pytest.mark.parametrize("step", [1, 2])
def test_the_samples_meet_the_channel_that_the_truth_gives(tmp_path, step):
    config = with_file(tmp_path, TAPS, OFDM.replace({"waveform.samples_per_symbol": step}))
    config = config.replace({"channel.file_steps": "draws", "frame.training_interval": 1})
    air, accuracy = Air(config), Accuracy(config)
    *_, (decoded, _, truth) = ClosedLoop(config).run(air, Receiver(config), 2)
    assert accuracy.of_channels(decoded.found.channel, truth.channels).mean() < 1e-3
    assert np.ptp(np.linalg.norm(truth.channels, axis=(1, 2))) > 1


def test_a_single_carrier_meets_the_echoes_and_plain_symbols_do_not(tmp_path):
    keys = {"waveform.subcarriers": None, "waveform.cyclic_prefix": None, "frame.blocks": 5}
    shaped = with_file(tmp_path, TAPS, OFDM.replace(keys)).replace({"channel.file_steps": "draws"})

    def evm(changes):
        config = shaped.replace(changes)
        frames = list(ClosedLoop(config).run(Air(config), Receiver(config), 5))
        return np.median([each.decoded.found.evm for each in frames])

    assert evm({"waveform.symbol_rate": 1e6}) > 5 * evm({"waveform.symbol_rate": 1e3})
    assert evm({"waveform.samples_per_symbol": 1}) < 0.01


def test_rayleigh_taps_have_the_mean_power_that_the_snr_refers_to(tmp_path):
    links = read_links(rayleigh_taps(tmp_path / "taps.npz", OFDM, [0, 1, 2, 5]))
    assert np.mean(np.sum(np.abs(links.taps["R"].gains) ** 2, axis=1)) == pytest.approx(1)


def test_padding_and_a_flat_link_beside_taps(tmp_path):
    gains = np.concatenate([H, 0 * H[:, :1]], axis=1)
    arrays = {"G": G[:, 0], "H": gains, "delays": np.append(DELAYS["H"], -1)}
    links = read_links(with_file(tmp_path, arrays))
    assert links.longest_delay == pytest.approx(np.ptp(DELAYS["H"]) * RATE)


def test_a_flat_file_with_such_names_keeps_its_meaning(tmp_path):
    links = read_links(with_file(tmp_path, {"G": G[:, 0], "H": H[:, 0], "frequencies": 5e9}))
    assert (links.taps, links.steps) == (None, 5)
    assert "frequencies" in links.warnings[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"G_delays": 1e9 * DELAYS["G"]}, "delays are in seconds"),
        ({"G_delays": DELAYS["H"]}, "G has shape .* and G_delays"),
        ({"G_delays": DELAYS["G"] * np.nan}, "G_delays holds NaN"),
        ({"G_delays": None}, "needs delays or frequencies"),
        ({"G": G[:3]}, "G has 3 steps"),
        (
            {"G_delays": None, "frequencies": np.linspace(-1e6, 1e6, 4)},
            "lower waveform.symbol_rate",
        ),
        ({"G_delays": None, "frequencies": np.zeros(4)}, "must all differ"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, changes, words):
    arrays = {name: each for name, each in (TAPS | changes).items() if each is not None}
    with pytest.raises(InputError, match=words):
        read_links(with_file(tmp_path, arrays))


def test_the_gaps_that_pilots_leave_add_no_false_echoes(tmp_path):
    hertz = RATE * Grid(OFDM.replace({"waveform.subcarriers": 256})).frequencies
    config = with_file(
        tmp_path, {name: responses(hertz)[name] for name in "RD"} | {"frequencies": hertz}
    )
    assert error_of_first_step(config) < 1e-5
    assert read_links(config).longest_delay < 24


@pytest.mark.parametrize("name", ["delays", "frequencies"])
def test_a_single_carrier_keeps_its_steps_beside_an_array_that_is_as_long(tmp_path, name):
    np.savez(tmp_path / "flat.npz", G=G[:, 0], H=H[:, 0], **{name: np.arange(len(G))})
    keys = {"irs": {"rows": 1, "cols": 3}, "channel.file": str(tmp_path / "flat.npz")}
    file = read_links(LinkConfig.load(None, keys))
    assert (file.taps, len(file.arrays["G"])) == (None, len(G))
