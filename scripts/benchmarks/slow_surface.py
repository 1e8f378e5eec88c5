"""A slow surface in random rooms, against the best state for the true channel.

Usage: scripts/benchmark slow_surface [ROOMS [ANTENNAS [WORD]]] [--ofdm], for the cases with that
word.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from irs_lab.channel.air import Air
from irs_lab.channel.fading_channel import FadingChannel
from irs_lab.channel.room.channel import RoomChannel
from irs_lab.closed_loop import ClosedLoop
from irs_link import LinkConfig
from irs_link.phy.cadence import Cadence
from irs_link.phy.layout import FrameLayout
from irs_link.surface.phase_set import PhaseSet
from receiver import Receiver
from receiver.steering.searches.best_state import best_state

EVENT_SECONDS, BLOCKED_SECONDS, SMOOTHED_SECONDS = 2.0, 1.0, 0.25
RADIOS = {
    "channel.carrier_offset": 0.03,
    "channel.clock_error_ppm": 20,
    "channel.phase_noise_deg": 0.05,
}
OFDM = {"waveform": {"subcarriers": 64, "cyclic_prefix": 6, "symbol_rate": 1e6}}
DEAD_ELEMENTS = 5
REAL_STATES = np.array([0.4 * np.exp(1j * np.radians(92)), 1])


class Case(NamedTuple):
    seconds: float
    judged_from: float
    """Seconds after the start; in the dark, after the link is up."""
    snr_db: float = 10
    speed: float = 0
    direct_db: float = 0
    event: str | None = None
    is_high: bool = False
    """The board then hangs high, and has `REAL_STATES` without the receiver being told."""


CASES = {
    "still": Case(3.5, 2),
    "user at 0.5 m/s": Case(5, 2, speed=0.5),
    "dark, -10 dB": Case(5, 1, snr_db=-10, direct_db=-np.inf),
    "blocked for 1 s": Case(6, 5, event="blocked"),
    "jump of 30°": Case(5, 4, event="jump"),
    "direct path +30 dB": Case(3.5, 2, direct_db=30),
}


def position(azimuth_deg, metres, elevation_deg):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    return [metres * np.cos(azimuth), metres * np.sin(azimuth), 1.5 + metres * np.sin(elevation)]


class Judged:
    """Keeps each stretch of samples in `stays`: its end in seconds, ‖W‖², R and D."""

    def judge(self, config, case):
        self.stays, self._rate = (
            [],
            config.waveform.symbol_rate * config.waveform.samples_per_symbol,
        )
        self.phase_set = PhaseSet(None, tuple(REAL_STATES)) if case.is_high else PhaseSet(1)

    def real(self, phases):
        return self.phase_set.states[(phases.real < 0) * 1]

    def note(self, count, state, cascaded, direct):
        power = np.sum(np.abs(cascaded @ state + direct) ** 2)
        self.stays.append(((self.position + count) / self._rate, power, cascaded, direct))


def placed(config, case, seed):
    """Both ends 2 to 6 m away, within ±50°, and within ±10° or from 15° to 40° below the board.

    Also returns the user's position after a jump of 30°, and the generator.
    """
    rng, (low, high) = np.random.default_rng([seed, 1]), (-40, -15) if case.is_high else (-10, 10)
    bs, ue = rng.uniform([-50, 2, low], [50, 6, high], (2, 3))
    keys = {"room.bs_position_m": position(*bs), "room.ue_position_m": position(*ue)}
    budget = RoomChannel(config.replace(keys), seed).budget
    surplus = budget.direct_gain_db - budget.surface_gain_db - case.direct_db
    config = config.replace(keys | {"room.direct_loss_db": config.room.direct_loss_db + surplus})
    return config, position(ue[0] - 30 * np.sign(ue[0]), *ue[1:]), rng


class Room(Judged, RoomChannel):
    """A few elements reflect nothing."""

    def __init__(self, config, case, seed):
        config, after_jump, rng = placed(config, case, seed)
        super().__init__(config, seed)
        self.judge(config, case)
        self._event, self._before = case.event, self.scene
        self._after = RoomChannel(config.replace({"room.ue_position_m": after_jump}), seed).scene
        alive = np.ones(config.elements)
        alive[rng.choice(config.elements, DEAD_ELEMENTS, replace=False)] = 0
        for scene in (self._before, self._after):
            scene.bs_paths = scene.bs_paths * alive
        self._clear = self._before.bs_paths

    def carry(self, sent, phases):
        since = self.position / self.sample_rate - EVENT_SECONDS
        if self._event == "jump" and since > 0:
            self.scene = self._after
        if self._event == "blocked":
            self.scene.bs_paths = self._clear * (0.01 if 0 < since < BLOCKED_SECONDS else 1)
        self.note(len(sent), self.real(phases), *self._truth_at(self.position + len(sent) / 2))
        return super().carry(sent, self.real(phases))


class Scattering(Judged, FadingChannel):
    """For a `channel.model` that holds still."""

    def __init__(self, config, case, seed):
        super().__init__(config, seed)
        self.judge(config, case)

    def carry(self, sent, phases):
        cascaded = self.present_frame().cascaded
        self.note(len(sent), self.real(phases), cascaded, np.zeros(cascaded.shape[:2]))
        return super().carry(sent, self.real(phases))

    def carry_blocks(self, sent, phases, middles):
        return self.carry(sent, phases), None


def best_state_power(cascaded, direct, phase_set):
    channel = best_state(cascaded.reshape(-1, cascaded.shape[-1]), direct.ravel(), phase_set)[1]
    return np.vdot(channel, channel).real


def losses_db(room, seconds):
    """The mean of ‖W‖² over the best state's, for each stretch of `SMOOTHED_SECONDS`."""
    ends, ratios, known = [0.0], [], (None, None)
    for end, power, cascaded, direct in room.stays:
        if known[0] is None or not np.allclose(cascaded, known[0]):
            known = cascaded, best_state_power(cascaded, direct, room.phase_set)
        ends.append(end)
        ratios.append(power / known[1])
    totals = np.append(0, np.cumsum(np.diff(ends) * ratios))
    edges = np.arange(0, seconds + 1e-9, SMOOTHED_SECONDS)
    return -10 * np.log10(np.diff(np.interp(edges, ends, totals)) / SMOOTHED_SECONDS)


def run_room(case, seed, keys):
    """Figures of one room. Times that were never reached are infinite."""
    keys = RADIOS | {"channel.snr_db": case.snr_db, "room.speed_m_s": case.speed} | keys
    config = LinkConfig.load(None, keys, preset="lab")
    cadence, layout, air = Cadence.of(config), FrameLayout(config), Air(config, seed)
    room = (Room if config.channel.model == "room" else Scattering)(config, case, seed)
    air.restart(room, seed)
    frames = int(case.seconds / cadence.frame) + 2
    arrived, good_bits = np.zeros((frames, layout.blocks), bool), np.zeros(frames)
    for decoded, _, _ in ClosedLoop(config).run(air, Receiver(config), frames):
        found = decoded.found
        arrived[decoded.frame] = found.valid.reshape(layout.blocks, -1).all(axis=1)
        if found.coded is not None:
            arrived[decoded.frame] &= found.coded.scheme is not None
            good_bits[decoded.frame] = found.coded.good_bits
    losses = losses_db(room, case.seconds)
    steady = [f for f in range(frames - 20) if arrived[f : f + 20].all()]
    up = steady[0] * cadence.frame if steady else np.inf
    start = min(case.judged_from + up * (case.snr_db < 0), case.seconds - SMOOTHED_SECONDS)
    origin = EVENT_SECONDS * bool(case.event) + BLOCKED_SECONDS * (case.event == "blocked")
    good = np.flatnonzero(losses[round(origin / SMOOTHED_SECONDS) :] < 2)
    since_up = arrived[steady[0] if steady else 0 :]
    gaps = np.diff(np.flatnonzero(np.r_[True, since_up.ravel(), True])) - 1
    return {
        "loss": losses[int(np.ceil(start / SMOOTHED_SECONDS)) :].mean(),
        "losses": losses,
        "up": up,
        "within": (good[0] + 1) * SMOOTHED_SECONDS if len(good) else np.inf,
        "arrived": since_up.mean(),
        "goodput": good_bits[int(start / cadence.frame) :].mean() / layout.longest,
        "pause": 1e3 * gaps.max() * cadence.frame / layout.blocks,
    }


def row(name, rooms, keys):
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(partial(run_room, CASES[name], keys=keys), range(rooms)))
    of = {key: np.array([each[key] for each in results]) for key in results[0]}
    return [
        name,
        f"{of['loss'].mean():.2f} ({of['loss'].max():.1f})",
        f"{np.median(of['up']):.2f} ({of['up'].max():.2f})",
        f"{np.median(of['within']):.2f} ({of['within'].max():.2f})",
        f"{of['arrived'].mean():.1%}",
        f"{of['goodput'].mean():.1f}",
        f"{of['pause'].max():.0f}",
    ]


if __name__ == "__main__":
    given = [word for word in sys.argv[1:] if word != "--ofdm"]
    rooms, antennas, word = (*given, *("30", "2", "")[len(given) :])
    print(
        "| case | loss in dB: mean (worst) | up after s: median (worst) | within 2 dB after s "
        "| blocks decoded | goodput | longest pause, ms |"
    )
    arrays = {"arrays.bs_antennas": int(antennas), "arrays.ue_antennas": int(antennas)}
    arrays |= OFDM if "--ofdm" in sys.argv else {}
    for name in CASES:
        if word in name:
            print("|", " | ".join(row(name, int(rooms), arrays)), "|", flush=True)
