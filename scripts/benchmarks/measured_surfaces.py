"""The room, without echoes, against three public sets of measurements of real surfaces.

Usage: scripts/benchmark measured_surfaces FOLDER..., each a clone or a folder that holds clones.
"""

import json
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatReadError
from scipy.optimize import minimize

from irs_lab.channel.room.scene import RoomScene
from irs_link import LinkConfig

POZNAN_BOARD = {"irs.rows": 16, "irs.cols": 16, "irs.pitch_m": (0.013, 0.020)}
POZNAN_FILES = "DANE_Z_POMIAROW/ComCom_IEEEAccess/charakterystyka_3D_*/*.csv"
POZNAN_HZ, POZNAN_REACH_DEG = 5.5e9, 40  # at 45°, an antenna can be edge-on to the board
POZNAN_ZEROS_DEG = 0.9 * np.arange(-5, 6)  # the turntable's zero differs from file to file
BOCHUM_BOARD = {"irs.rows": 16, "irs.cols": 16, "irs.pitch_m": (0.020, 0.025)}
BOCHUM_FILES = "figures/nonSpecular/FIG/MaxLogMag_ant2_*m.fig"
BOCHUM_HZ, BOCHUM_GAIN_DB = 5.375e9, 3 * 16.8  # two horns and an amplifier
OPENRIS_BOARD = {"irs.rows": 16, "irs.cols": 32, "irs.pitch_m": 0.030}
OPENRIS_FILES = "measurements/ff_singletile/tx_*_VV"
OPENRIS_HZ, OPENRIS_GAIN_DB, OPENRIS_METRES = 3.58e9, 2 * 17.0, 8.3


def cascade(board, hertz, one, other):
    """(N,) gains through each lossless element. The surface is at the origin, facing along x."""
    room = {"echoes": 0, "reflection_loss_db": 0, "surface_position_m": (0, 0, 0)}
    room |= {"bs_position_m": tuple(map(float, one)), "ue_position_m": tuple(map(float, other))}
    keys = {"arrays.bs_antennas": 1, "arrays.ue_antennas": 1, "radio.frequency_hz": hertz}
    config = LinkConfig.load(None, board | keys | {"channel.model": "room", "room": room})
    scene = RoomScene(config, np.random.default_rng(0))
    return scene.bs_paths[0, 0] * scene.user_paths(np.zeros(1)).sight[0, :, 0]


def point(metres, degrees):
    return metres * np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0])


def decibels(amplitude):
    return 20 * np.log10(np.abs(amplitude))


def best_signs(gains):
    """The best one-bit state. It splits the elements' phases in two halves, so try each split."""
    folded = np.angle(gains) % np.pi
    signs = np.where(np.angle(gains) % (2 * np.pi) < np.pi, 1, -1)
    candidates = signs * np.where(folded >= folded[:, None], 1, -1)
    return candidates[np.abs(candidates @ gains).argmax()]


def correlation(one, other):
    return np.corrcoef(np.ravel(one), np.ravel(other))[0, 1]


@cache
def turntable(metres, azimuth, elevation):
    """The cascade with the board panned and tilted, and antennas 1 m to either side."""
    pan, tilt = np.radians([90 - azimuth, elevation])
    x, y = metres * np.cos(pan), metres * np.sin(pan)
    seen = [(x - side * np.sin(pan), y + side * np.cos(pan)) for side in (-1, 1)]
    antennas = [(ahead * np.cos(tilt), across, ahead * np.sin(tilt)) for ahead, across in seen]
    return cascade(POZNAN_BOARD, POZNAN_HZ, *antennas)


def poznan_readings(path):
    """Rows of azimuth, elevation, pattern and dBm. Several files end in a broken one."""
    rows = []
    for line in path.read_text(encoding="utf-8-sig").splitlines():
        with suppress(ValueError):
            azimuth, elevation, pattern, hertz, dbm = map(float, line.split(";"))
            if hertz == POZNAN_HZ and abs(azimuth - 90) <= POZNAN_REACH_DEG:
                rows.append((azimuth, elevation, pattern, dbm))
    if not rows:
        raise ValueError(f"{path.name} has no readings")
    return np.array(rows)


def fit_ratio(on, off, amplitudes):
    """The ratio of off to on for which |on + ratio · off| best follows the amplitudes."""

    def misfit(parts):
        return -correlation(np.abs(on + complex(*parts) * off), amplitudes)

    # A ratio and its conjugate fit almost equally, so start on both sides.
    fits = [minimize(misfit, (-0.5, side)) for side in (-0.5, 0.5)]
    return complex(*min(fits, key=lambda fit: fit.fun).x)


def poznan_file(path, patterns, metres):
    """For states of ±1, then for fitted ones: the held-out correlation, the ratio and the zero."""
    rows = poznan_readings(path)
    poses, pose = np.unique(rows[:, :2], axis=0, return_inverse=True)
    numbers, number = np.unique(rows[:, 2].astype(int), return_inverse=True)
    bits = np.array([patterns[n] for n in numbers])
    amplitudes, fitted = 10 ** (rows[:, 3] / 20), rows[:, 2] % 2 == 0
    ideal, free = [], []
    for zero in POZNAN_ZEROS_DEG:
        gains = np.array([turntable(metres, round(a - zero, 3), e) for a, e in poses])
        on, off = ((gains @ part.T)[pose.ravel(), number] for part in (bits, 1 - bits))
        best = fit_ratio(on[fitted], off[fitted], amplitudes[fitted])
        for trials, ratio in (ideal, -1), (free, best):
            model = np.abs(on + ratio * off)
            scores = (correlation(model[part], amplitudes[part]) for part in (fitted, ~fitted))
            trials.append((*scores, ratio, zero))
    return [max(trials, key=lambda trial: trial[0])[1:] for trials in (ideal, free)]


def poznan(root):
    listed = json.loads((root / "RIS_patterns.json").read_text(encoding="utf-8-sig"))["PATTERNS"]
    patterns = {
        int(entry["ID"]): np.unpackbits(np.frombuffer(bytes.fromhex(entry["HEX"][2:]), np.uint8))
        for entry in listed
    }
    print("Poznań: correlation of amplitudes on the odd patterns, after a fit to the even ones")
    print(f"{'file':<46}{'±1':>6}{'fitted':>8}{'off / on':>18}{'zero':>7}")
    for path in sorted(root.glob(POZNAN_FILES)):
        named = re.search(r"Ghz_(\d+(?:_\d+)?)m", path.name)
        if named and not path.stem.endswith("_accurate"):  # which repeats the "_clear" file
            ideal, (score, ratio, zero) = poznan_file(
                path, patterns, float(named[1].replace("_", "."))
            )
            states = f"{decibels(ratio):.1f} dB at {np.angle(ratio, deg=True):.0f}°"
            print(f"{path.stem:<46}{ideal[0]:6.2f}{score:8.2f}{states:>18}{zero:6.1f}°")


def bochum_best(path):
    """The best S21 in dB of the figure's three searches, by the distance of the antenna at 0°."""
    name, best = "hgS_070000", {}
    figure = loadmat(path, variable_names=[name], simplify_cells=True)[name]
    for axes in figure["children"]:
        for child in axes["children"] if axes["type"] == "axes" else ():
            if child["type"] == "graph2d.lineseries":
                line = child["properties"]
                metres = float(line["DisplayName"].removesuffix("m").replace(",", "."))
                level = np.interp(BOCHUM_HZ / 1e9, line["XData"], line["YData"])
                best[metres] = max(level, best.get(metres, -np.inf))
    return best


def bochum(root):
    print("Bochum: the best S21 in dB, and how far it is from the lossless room's best state")
    print(f"{'antenna at 45°':<16}{'pairs':>6}{'measured':>18}{'over the room':>16}")
    groups = {}
    for path in sorted(root.glob(BOCHUM_FILES)):
        side = float(path.stem.split("_")[-1].removesuffix("m"))
        for metres, level in bochum_best(path).items():
            gains = cascade(BOCHUM_BOARD, BOCHUM_HZ, point(metres, 0), point(side, 45))
            room = decibels(best_signs(gains) @ gains) + BOCHUM_GAIN_DB
            groups.setdefault(f"{side:g} m", []).append((level, level - room))
    groups["all"] = [pair for pairs in groups.values() for pair in pairs]
    for name, pairs in groups.items():
        levels, excess = np.transpose(pairs)
        span = f"{levels.min():.1f} to {levels.max():.1f}"
        print(f"{name:<16}{len(pairs):6}{span:>18}{mean_and_spread(excess):>16}")


def mean_and_spread(values):
    return f"{np.mean(values):.1f} ± {np.std(values):.1f}"


def openris_level(path):
    """S43 in dB, from a network analyser's export."""
    row = re.search(rf"^{OPENRIS_HZ:.0f},.*", path.read_text(encoding="utf-8"), re.MULTILINE)
    if row is None:
        raise ValueError(f"{path} has no reading at {OPENRIS_HZ / 1e9:g} GHz")
    return float(row[0].split(",")[5])


def openris_sweep(folder):
    """Each beam's error in degrees and excess in dB, and the correlation of all amplitudes."""
    source = point(OPENRIS_METRES, int(folder.name.split("_")[1]) - 90)
    angles = np.array([a for a in range(3, 180, 3) if (folder / f"rx_{a}").is_dir()])
    aims = np.arange(15, 180, 15)
    measured = np.array(
        [[openris_level(folder / f"rx_{a}" / f"{n}.csv") for n in range(1, 12)] for a in angles]
    )
    gains, far = (
        np.array([cascade(OPENRIS_BOARD, OPENRIS_HZ, source, point(d, a - 90)) for a in where])
        for d, where in ((OPENRIS_METRES, angles), (100, aims))
    )
    # The set does not hold its patterns, so take the room's best for each aim.
    room = decibels(gains @ np.transpose([best_signs(aim) for aim in far])) + OPENRIS_GAIN_DB
    # One bit makes a second beam as strong as the first, so look near the aim.
    near = np.abs(angles[:, None] - aims) <= 15
    peak, room_peak = (np.where(near, levels, -np.inf) for levels in (measured, room))
    errors = angles[peak.argmax(axis=0)] - angles[room_peak.argmax(axis=0)]
    excess = peak.max(axis=0) - room_peak.max(axis=0)
    return errors, excess, correlation(10 ** (measured / 20), 10 ** (room / 20))


def openris(root):
    print("OpenRIS: the peak within 15° of each aim, against the lossless room's")
    print(f"{'transmitter':<16}{'within 3°':>10}{'dB over the room':>18}{'correlation':>13}")
    for folder in sorted(root.glob(OPENRIS_FILES), key=lambda path: (len(path.name), path)):
        errors, excess, score = openris_sweep(folder)
        hits = f"{np.sum(np.abs(errors) <= 3)} of {len(errors)}"
        print(f"{folder.name:<16}{hits:>10}{mean_and_spread(excess):>18}{score:13.2f}")


SETS = {
    "https://github.com/RISurfaces/Python_RIS": (POZNAN_FILES, poznan),
    "https://github.com/RUB-DCS/RIS-S21-Measurement-Dataset": (BOCHUM_FILES, bochum),
    "https://github.com/jimrains/OpenRIS": (OPENRIS_FILES, openris),
}


def main(folders):
    roots = {root.resolve() for name in folders for root in (Path(name), *Path(name).glob("*/"))}
    found = [
        (root, compare)
        for files, compare in SETS.values()
        for root in sorted(roots)
        if any(root.glob(files))
    ]
    if not found:
        sys.exit(f"no measurements found: name folders that hold clones of {' or '.join(SETS)}")
    for root, compare in found:
        try:
            compare(root)
        except (OSError, ValueError, KeyError, IndexError, MatReadError) as error:
            sys.exit(f"cannot read the measurements in {root}: {type(error).__name__}: {error}")
        print()


if __name__ == "__main__":
    main(sys.argv[1:])
