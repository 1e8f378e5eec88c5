"""Direct paths, groups, uneven states and slow patterns, through the public interface."""

from itertools import islice

import numpy as np
import pytest

from irs_controller import quantise, training_phases
from irs_lab.channel import Emulator
from irs_lab.simulation import run_frames, simulate
from irs_link import InputError
from irs_link.phy.training import training_design
from irs_link.surface.grouping import Grouping
from receiver import Receiver
from tests.scenes import configure, gaussian, nmse
from transmitter import Transmitter

DIRECT = {"frame__direct_path": True, "channel__direct_path_db": 10}
SLOW = {"irs__hold_symbols": 101, "irs__settle_symbols": 20, "irs__reference_every": 3}
UNEVEN = {"irs__state_phases_deg": [20, 112], "irs__state_gains_db": [-5, -4]}
GROUPS = {"irs__group_rows": 2, "irs__group_cols": 2}


def received(config, truth, phases):
    pilots, direct = (
        Transmitter(config).training(),
        0 if truth.direct is None else truth.direct[0, ..., None],
    )
    return np.einsum("mqt,qt->mt", truth.cascaded @ phases + direct, pilots)


@pytest.mark.parametrize("algorithm", ["paper", "enhanced"])
@pytest.mark.parametrize(
    "keys",
    [
        DIRECT,
        DIRECT | {"irs__phase_bits": 1},
        DIRECT | {"irs__phase_bits": 1, "frame__training_symbols": 128},
        UNEVEN,
        DIRECT | UNEVEN | GROUPS | SLOW,
    ],
)
def test_without_noise_the_channel_comes_back(algorithm, keys):
    config = configure(3, 2, algorithm=algorithm, **keys)
    truth, groups = Emulator(config).next_frame(), Grouping.of(config.irs)
    phases = training_phases(config)
    np.testing.assert_allclose(quantise(config, phases[:, -1]), phases[:, -1], atol=1e-12)
    estimate = Receiver(config).train(received(config, truth, phases))
    assert nmse(*map(groups.sum_over_groups, (estimate.cascaded, truth.cascaded))) < 1e-10
    if config.frame.direct_path:
        assert nmse(estimate.direct, truth.direct[0]) < 1e-10


@pytest.mark.parametrize("keys", [{}, UNEVEN, {"irs__phase_bits": 1}, {"irs__phase_bits": 2}])
def test_fast_transforms_with_an_offset(rng, keys):
    design = training_design(configure(rows=127, cols=1, frame__direct_path=True, **keys))
    cascaded = gaussian(rng, 2, 127)
    np.testing.assert_allclose(design.play(cascaded), cascaded @ design.patterns, atol=1e-9)


@pytest.mark.parametrize(
    ("algorithm", "keys"),
    [("paper", {}), ("enhanced", {}), ("enhanced", {"frame__training_symbols": 16})],
)
def test_phases_add_to_the_direct_path(algorithm, keys):
    config = configure(1, 1, 1, 1, algorithm=algorithm, channel__ue_correlation=1, **DIRECT, **keys)
    for seed in range(5):
        frame = next(islice(run_frames(config, seed), 5, None))
        best = np.abs(frame.truth.cascaded).sum() + np.abs(frame.truth.direct[0]).sum()
        assert np.abs(frame.truth.effective(frame.phases)[1]) > 0.98 * best


def test_drift_and_late_patterns_are_undone(rng):
    config = configure(algorithm="enhanced", **DIRECT | GROUPS | SLOW | {"irs__settle_symbols": 2})
    design, truth = training_design(config), Emulator(config).next_frame()
    reported = design.slot_edges[:-1] + rng.integers(10, 30, len(design.slot_patterns))
    symbols = np.arange(design.symbols)
    slot = (np.searchsorted(reported + 17, symbols, "right") - 1).clip(0)
    samples = received(config, truth, training_phases(config)[:, design.slot_edges[slot]])
    samples *= np.exp(1j * 2.0 * symbols / design.symbols)
    windows = np.column_stack([reported, design.slot_edges[1:]])
    estimate, wanted = Receiver(config).train(samples, windows), truth.cascaded * np.exp(2j)
    assert nmse(*map(design.groups.sum_over_groups, (estimate.cascaded, wanted))) < 1e-2
    with pytest.raises(InputError, match="window"):
        Receiver(config).train(samples, windows + design.symbols)


@pytest.mark.parametrize("algorithm", ["paper", "enhanced"])
def test_blocks_decode_without_training_or_with_a_still_surface(rng, algorithm):
    config = configure(algorithm=algorithm, receiver__precoding=False, channel__snr_db=50, **DIRECT)
    emulator, transmitter, receiver = Emulator(config), Transmitter(config), Receiver(config)
    still = np.ones(32, complex)
    for frame in range(6):
        emulator.next_frame()
        if frame > 1:
            receiver.train(emulator.training(transmitter.training(), still))
        bits = rng.integers(0, 2, (5, 96))
        assert (receiver.track(emulator.blocks(transmitter.block(bits), still)).bits == bits).all()


def test_training_less_often_raises_the_net_rate():
    config = configure(algorithm="enhanced", frame__training_interval=4)
    summary = simulate(config, 10)
    assert (summary["blocks"], summary["net_bits_per_symbol"]) == (50, 480 / (320 + 16))
    assert summary["ber"] < 0.01
