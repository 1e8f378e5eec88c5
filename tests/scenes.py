"""Configurations, channels and measures that tests share."""

from itertools import accumulate

import numpy as np

from irs_lab.channel import GeometricFading, Geometry
from irs_lab.simulation import run_stream
from irs_link import LinkConfig
from irs_link.phy.prbs import frame_bits


def configure(m=2, q=2, l1=2, l2=2, rows=8, cols=4, algorithm="paper", **keys):
    """A configuration by the paper's symbols. Other keys are written `section__key`."""
    overrides = {
        "arrays": {"bs_antennas": m, "ue_antennas": q},
        "irs": {"rows": rows, "cols": cols},
        "channel": {"bs_paths": l1, "ue_paths": l2},
        "receiver": {"bs_paths": l1, "ue_paths": l2, "algorithm": algorithm},
    }
    return LinkConfig.load(None, overrides | {k.replace("__", "."): v for k, v in keys.items()})


def separated_fading(config, rng):
    """The geometric channel with its paths spread well apart."""

    def spread(paths, offset):
        return (2 * (np.arange(paths) + offset) / paths - 1) * 0.9

    l1, l2 = config.channel.bs_paths, config.channel.ue_paths
    geometry = Geometry(
        np.arccos(spread(l1, 0.3)),
        np.arccos(spread(l2, 0.6)),
        np.pi * np.array([spread(l1, 0.2), spread(l1, 0.7) / 2]),
        np.pi * np.array([spread(l2, 0.4) / 3, -spread(l2, 0.1)]),
    )
    return GeometricFading(config, rng, geometry)


def holds_for_most(holds, seeds=7):
    """Whether the seeds for which `holds(seed)` is true ever lead. Usually the first decides.

    A closed loop is chaotic, so on another CPU any one seed may be among the few that go wrong.
    """
    return any(lead > 0 for lead in accumulate(1 if holds(s) else -1 for s in range(seeds)))


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def nmse(estimate, truth):
    return np.sum(np.abs(estimate - truth) ** 2) / np.sum(np.abs(truth) ** 2)


def decibels(ratios):
    return 10 * np.log10(np.mean(ratios))


def scattered_links(rng, m=2, q=2, bs_paths=3, ue_paths=8, spacing=0.5, steps=600):
    """G and H of a scene unlike the paper's: many paths, Doppler, and angles that drift."""
    row, col = np.divmod(np.arange(32), 4)
    time = np.arange(steps)[:, None]

    def link(antennas, paths, moving):
        gains = gaussian(rng, paths) * 10 ** (-rng.uniform(0, 15, paths) / 20)
        gains = gains * np.exp(1j * moving * rng.uniform(-0.4, 0.4, paths) * time)
        angles = (
            rng.uniform(-1.5, 1.5, (3, 1, paths))
            + moving * rng.normal(0, 3e-4, (3, 1, paths)) * time
        )
        line, down, across = 2 * np.pi * spacing * np.sin(angles)
        surface = np.exp(-1j * (down[..., None] * row + across[..., None] * col))
        return np.einsum(
            "kl,kla,kln->kan", gains, np.exp(-1j * line[..., None] * np.arange(antennas)), surface
        )

    return link(m, bs_paths, 0), link(q, ue_paths, 1).swapaxes(1, 2)


def miscalibrated(rng, bs_link, degrees=20):
    """G with a fixed random phase error on each element."""
    return bs_link * np.exp(1j * np.radians(degrees) * rng.standard_normal(bs_link.shape[-1]))


IMPAIRED = {
    "waveform.samples_per_symbol": 4,
    "channel.carrier_offset": -0.05,
    "channel.timing_offset": 1.37,
    "channel.clock_error_ppm": 50,
    "channel.dc_offset_db": -5,
    "channel.phase_noise_deg": 0.1,
    "channel.clip_db": 25,
}


def frame_error_rates(config, frames, seed):
    """The BER of each frame of a closed loop.

    A lost block counts as half wrong; NaN before lock.
    """
    rates = np.full(frames, np.nan)
    for frame, found, *_ in run_stream(config, frames, seed):
        wrong = np.mean(found.bits != frame_bits(config, frame), axis=1)
        rates[frame:] = 0.5
        rates[frame] = np.mean(np.where(found.valid, wrong, 0.5))
    return rates


def real_form(channel, modulation):
    """A complex W as it acts on the real amplitudes of `soft_detect`."""
    columns = channel if modulation == "bpsk" else np.kron(channel, [1, 1j])
    return np.vstack([columns.real, columns.imag])
