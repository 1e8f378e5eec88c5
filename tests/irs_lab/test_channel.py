import h5py
import numpy as np
import pytest
from scipy.io import savemat

from irs_controller import training_phases
from irs_lab.channel import Emulator
from irs_lab.channel.files.replay import ReplayedFading
from irs_link import InputError
from tests.scenes import configure, gaussian, nmse
from transmitter import Transmitter


def test_samples_follow_the_signal_model(rng):
    config = configure(3, 2, 3, 2, 2, 5, channel__snr_db=np.inf, frame__training_symbols=23)
    emulator, pilots = Emulator(config), Transmitter(config).training()
    truth = emulator.next_frame()
    g, h = truth.bs_link[0], truth.ue_link
    expected = np.einsum("mn,nt,nq,qt->mt", g, training_phases(config), h[0], pilots)
    assert nmse(truth.cascaded, np.einsum("mn,nq->mqn", g, h[0])) < 1e-28
    assert nmse(emulator.training(pilots), expected) < 1e-13
    phases, sent = np.exp(6j * rng.random(10)), gaussian(rng, 5, 2, 64)
    assert nmse(emulator.blocks(sent, phases), g @ np.diag(phases) @ h[1:] @ sent) < 1e-13
    assert nmse(emulator.training(pilots, phases), g @ np.diag(phases) @ h[0] @ pilots) < 1e-13


def test_snr_is_power_under_random_phases_over_noise(rng):
    config = configure(3, 2, 3, 1, channel__snr_db=7, channel__training_snr_db=17)
    power, noise, training_noise = [], [], []
    for seed in range(1500):
        emulator = Emulator(config, seed)
        channels = emulator.next_frame().effective(np.exp(2j * np.pi * rng.random(32)))
        power.append(np.mean(np.sum(np.abs(channels) ** 2, axis=-1)))
        noise.append(np.var(emulator.blocks(np.zeros((5, 2, 64)), np.ones(32))))
        training_noise.append(np.var(emulator.training(np.zeros((2, 64)))))
    assert np.mean(power) / np.mean(noise) == pytest.approx(10**0.7, rel=0.1)
    assert np.mean(noise) / np.mean(training_noise) == pytest.approx(10, rel=0.02)


def test_both_links_age_at_their_own_rate():
    emulator = Emulator(
        configure(l1=1, l2=1, channel__bs_correlation=0.9, channel__ue_correlation=0.6)
    )
    frames = [emulator.next_frame() for _ in range(5000)]
    alpha = np.array([frame.bs_link[0, 0, 0] for frame in frames])
    beta = np.concatenate([frame.ue_link[:, 0, 0] for frame in frames])
    for gains, correlation in ((alpha, 0.9), (beta, 0.6)):
        assert np.vdot(gains[:-1], gains[1:]) / np.vdot(gains, gains) == pytest.approx(
            correlation, abs=0.02
        )
        assert np.mean(np.abs(gains) ** 2) == pytest.approx(1, abs=0.15)


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file[name] = np.rec.fromarrays([values.T.real, values.T.imag], names="real,imag")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_npz(path, **arrays):
    with path.open("wb") as file:
        np.savez(file, **arrays)


WRITERS = [save_npz, save_v73, lambda path, **arrays: savemat(path, arrays)]


def replay(path, q=2):
    return ReplayedFading(configure(3, q, 1, 1, 2, 2, channel__file=path, frame__blocks=3))


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("form", ["steps first", "steps last", "one step", "static G", "real"])
def test_channel_files(tmp_path, rng, write, form):
    g, h = 1e-5 * gaussian(rng, 6, 3, 4), 1e-5 * gaussian(rng, 6, 4, 2)
    saved = {
        "steps first": (g, h),
        "steps last": (np.moveaxis(g, 0, 2), np.moveaxis(h, 0, 2)),
        "one step": (g[0], h[0]),
        "static G": (g[0], h),
        "real": (g.real, h.real),
    }[form]
    write(tmp_path / "link.mat", G=saved[0], H=saved[1])
    if form != "steps last":
        g, h = np.broadcast_to(saved[0], g.shape), np.broadcast_to(saved[1], h.shape)
    fading = replay(tmp_path / "link.mat")
    scale = np.sqrt(np.mean(np.abs(g[..., None] * h[:, None]) ** 2))
    for steps in ([0, 1, 2, 3], [4, 5, 0, 1]):
        assert nmse(fading.next_frame().effective(np.ones(4)), (g @ h)[steps] / scale) < 1e-24


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"G": np.ones((3, 4))}, "no array named H"),
        ({"G": np.ones((5, 4)), "H": np.ones((4, 2))}, "arrays.bs_antennas"),
        ({"G": np.full((3, 4), np.nan), "H": np.ones((4, 2))}, "NaN"),
        ({"G": np.zeros((3, 4)), "H": np.ones((4, 2))}, "all zero"),
        ({"G": np.ones((5, 3, 4)), "H": np.ones((6, 4, 2))}, "5 steps"),
    ],
)
def test_bad_channel_files_name_the_cause(tmp_path, write, arrays, cause):
    write(tmp_path / "link.mat", **arrays)
    with pytest.raises(InputError, match=rf"link\.mat.*{cause}"):
        replay(tmp_path / "link.mat")


@pytest.mark.parametrize("write", WRITERS)
def test_truncated_channel_file(tmp_path, rng, write):
    path = tmp_path / "link.mat"
    write(path, G=gaussian(rng, 90, 3, 4), H=gaussian(rng, 90, 4, 2))
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="damaged or cut short"):
        replay(path)
