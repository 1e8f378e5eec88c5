"""The built-in steering in rooms rich in echoes: live, and from readings of power alone.

Every second room has a board that hangs high, with uneven states that the receiver is not told.
Usage: scripts/benchmark any_room [ROOMS [WORD]], for the cases with that word.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from irs_lab.steering.run import SteeringRun
from irs_link import LinkConfig
from scripts.benchmarks.slow_surface import (
    SMOOTHED_SECONDS,
    Case,
    Room,
    Scattering,
    best_state_power,
    run_room,
)

FIRST_SEED = 3000
ONE = {"arrays.bs_antennas": 1, "arrays.ue_antennas": 1}
SIX = {"room.echoes": 6, "room.echo_db": 0}
TWELVE = {"room.echoes": 12, "room.echo_db": 3}
RAYLEIGH = {"channel": {"model": "rayleigh", "bs_correlation": 1, "ue_correlation": 1}}
# The case, its keys, and the seconds from which to judge it to its end.
LIVE = {
    "six echoes at 0 dB": (Case(7, 4), SIX, [4]),
    "six echoes, user at 0.5 m/s": (Case(8, 4, speed=0.5), SIX, [4]),
    "twelve echoes at +3 dB": (Case(13, 4), TWELVE, [4, 12]),
    "Rayleigh": (Case(16, 15), RAYLEIGH, [15]),
    "1 × 1": (Case(3.5, 2), ONE, [2]),
    "1 × 1, user at 0.5 m/s": (Case(5, 2, speed=0.5), ONE, [2]),
}
# The direct path over the unsteered surface, keys, the meter's faults, and its readings.
COARSE = {"jitter_db": 0.5, "step_db": 1}
READ = {
    "direct path": (0, ONE, COARSE, [100, 150]),
    "no direct path": (-np.inf, ONE, COARSE, [100, 150]),
    "six echoes at 0 dB": (0, ONE | SIX, COARSE, [300]),
    "Rayleigh, 100 elements, noiseless": (
        0,
        ONE | RAYLEIGH | {"irs": {"rows": 10, "cols": 10}},
        {},
        [1000],
    ),
    "2 × 2, powers summed": (0, {}, COARSE, [300]),
    "late, averaged, drifting, 10% missing": (
        0,
        ONE,
        COARSE | {"late": 2, "averaged": 2, "drift_db": 2, "missing": 0.1},
        [400],
    ),
}


class Meter:
    """A rig for a still channel, with the faults of real meters. Times are in readings."""

    name, unit = "stand-in", "dB"

    def __init__(
        self,
        power,
        seed,
        jitter_db=0,
        step_db=0,
        late=0,
        averaged=1,
        refreshed=1,
        drift_db=0,
        missing=0,
    ):
        self._power, self._rng = power, np.random.default_rng([seed, 2])
        self._faults = jitter_db, step_db, late, averaged, refreshed, drift_db, missing
        self._powers, self._level, self.phases = [], np.nan, None

    def apply(self, phases):
        self.phases = phases

    def read(self):
        jitter, step, late, averaged, refreshed, drift, missing = self._faults
        self._powers.append(self._power(self.phases))
        count = len(self._powers)
        if (count - 1) % refreshed == 0:
            end = max(count - late, 1)
            level = 10 * np.log10(np.mean(self._powers[max(end - averaged, 0) : end]))
            level += jitter * self._rng.standard_normal() + drift * np.sin(count / 80)
            self._level = round(level / step) * step if step else level
        return np.nan if self._rng.random() < missing else self._level

    def close(self):
        pass


def live_losses(name, seed):
    case, keys, starts = LIVE[name]
    losses = run_room(case._replace(is_high=seed % 2 == 1), seed, keys)["losses"]
    return [losses[round(start / SMOOTHED_SECONDS) :].mean() for start in starts]


def loss_after(readings, seed, direct_db, keys, faults):
    """All readings count, those that find the lag and check the result too."""
    config, case = (
        LinkConfig.load(None, keys, preset="lab"),
        Case(0, 0, direct_db=direct_db, is_high=seed % 2 == 1),
    )
    room = (Room if config.channel.model == "room" else Scattering)(config, case, seed)
    room.carry(np.ones((1, config.arrays.ue_antennas), np.complex64), np.ones(config.elements))
    cascaded, direct = room.stays[0][2:]

    def power(phases):
        return np.sum(np.abs(cascaded @ room.real(phases) + direct) ** 2)

    SteeringRun(config, meter := Meter(power, seed, **faults)).steer(readings)
    return 10 * np.log10(best_state_power(cascaded, direct, room.phase_set) / power(meter.phases))


def read_losses(name, seed):
    *conditions, counts = READ[name]
    return [loss_after(count, seed, *conditions) for count in counts]


if __name__ == "__main__":
    rooms, word = (*sys.argv[1:], *("30", "")[len(sys.argv) - 1 :])
    print("| case | judged | level board: loss in dB, mean (worst) | high board |")
    with ProcessPoolExecutor() as pool:
        for kind, cases, losses, when in [
            ("live", LIVE, live_losses, "from {} s"),
            ("steer", READ, read_losses, "after {}"),
        ]:
            for name in (name for name in cases if word in f"{kind}, {name}"):
                seeds = range(FIRST_SEED, FIRST_SEED + int(rooms))
                by_moment = np.transpose(list(pool.map(partial(losses, name), seeds)))
                for moment, each in zip(cases[name][-1], by_moment, strict=True):
                    halves = (
                        f"{half.mean():.2f} ({half.max():.1f})" for half in (each[::2], each[1::2])
                    )
                    print(
                        "|",
                        " | ".join([f"{kind}, {name}", when.format(moment), *halves]),
                        "|",
                        flush=True,
                    )
