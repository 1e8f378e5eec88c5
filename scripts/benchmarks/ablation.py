"""What each special mechanism is worth: the envelope's links without it, on the same draws.

Usage: scripts/benchmark ablation [LINKS [WORD]], for the first links that it acts on, from 2000.
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import count, islice
from unittest.mock import patch

import numpy as np

from irs_link import LinkConfig
from receiver.frame import Frame
from receiver.tracking.soft_tracker import SoftTracker
from tests.envelope.links import draw_link
from tests.envelope.measure import measure

SNRS = 0, 15, 30, math.inf
TRACKING, SMOOTHER = "receiver.tracking.", "receiver.tracking.pilot_smoother."


def follows(config):
    return not config.adapts and SoftTracker(config)._follows


def has_bursts(config):
    return config.channel.burst_db is not None


def is_troubled(config):
    return (
        has_bursts(config)
        or config.probes
        or (config.room.speed_m_s > 1 and config.channel.model == "room")
    )


def nothing(*_):
    return None


# The links that it acts on; what to replace, and with what.
MECHANISMS = {
    "second fit": (
        lambda c: follows(c) and is_troubled(c),
        TRACKING + "soft_tracker.MOST_FOLLOWED_SYMBOLS",
        0,
    ),
    "nulling of each burst": (
        lambda c: follows(c) and has_bursts(c) and c.arrays.bs_antennas > 1,
        TRACKING + "block_fit.BlockFit._null_each_burst",
        nothing,
    ),
    "no second fit at a switch": (
        lambda c: follows(c) and c.probes,
        "receiver.steering.probing.slow_surface.Frame",
        lambda body, may_switch: Frame(body),
    ),
    "limit on fits in vain": (follows, TRACKING + "block_follower.BlockFollower.rests_at", nothing),
    "training screen": (
        lambda c: has_bursts(c) and not c.probes,
        TRACKING + "training_screen.TrainingScreen.admits",
        lambda *_: True,
    ),
    "training's prior on W": (
        lambda c: not (c.adapts or c.ofdm or c.probes),
        TRACKING + "soft_tracker.SoftTracker._expect",
        nothing,
    ),
    "local noise": (
        lambda c: c.coded and not c.adapts and is_troubled(c),
        TRACKING + "soft_tracker.SoftTracker._temper",
        nothing,
    ),
    "disturbed stretches": (
        lambda c: c.adapts and is_troubled(c),
        "receiver.detection.layers._SUSPECT",
        math.inf,
    ),
    "cut at a step": (lambda c: c.adapts and c.probes, TRACKING + "time_smoother._STEP", 1e30),
    "noise's colour": (lambda c: c.adapts, SMOOTHER + "coloured_share", lambda *_: 0.0),
    "header under other motions": (
        lambda c: c.coded,
        SMOOTHER + "PilotSmoother.other_motions",
        lambda *_: (),
    ),
    "header's check of the level": (lambda c: c.adapts, SMOOTHER + "_DEVIATIONS", math.inf),
}


def totals(number):
    """For each SNR: goodput or BER, and seconds."""
    keys = draw_link(number)
    runs = [measure(keys, snr_db, [number, 0]) for snr_db in SNRS]
    return np.array(
        [(run["goodput"] if "capacity" in run else run["ber"], run["seconds"]) for run in runs]
    )


@cache
def with_all(number):
    measure(draw_link(number), 30, 0)
    return totals(number)


def compare(name, number):
    before = with_all(number)
    with patch(*MECHANISMS[name][1:]):
        return before, totals(number)


def spread(ratios):
    if not (ratios := np.array(ratios)).size:
        return ""
    return f"{np.exp(np.log(ratios).mean()):.3f} ({ratios.min():.2f} to {ratios.max():.2f})"


def main(links=20, word=""):
    print("| Without | Goodput, times | BER, times | Time, times |")
    with ProcessPoolExecutor() as pool:
        for name in (name for name in MECHANISMS if word in name):
            configs = ((n, LinkConfig.load(None, draw_link(n))) for n in count(2000))
            chosen = dict(islice((x for x in configs if MECHANISMS[name][0](x[1])), int(links)))
            coded, uncoded, times = [], [], []
            for config, runs in zip(
                chosen.values(), pool.map(compare, [name] * len(chosen), chosen), strict=True
            ):
                before, after = np.add(runs, [0.02 if config.coded else 1e-4, 0])
                (coded if config.coded else uncoded).append(after[:, 0] / before[:, 0])
                times.append(after[:, 1] / before[:, 1])
            print(f"| {name} | {spread(coded)} | {spread(uncoded)} | {spread(times)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
