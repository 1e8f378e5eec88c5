"""Traces a walk through Sionna RT's street canyon at 28 GHz, and saves it for `channel.file`.

It needs `pip install sionna-rt`, and does not need irs-link:

    python examples/ray_traced_channel.py street.npz --blocked --antennas 4
"""

import argparse

import numpy as np
from sionna import rt

CARRIER_HZ = 28e9
ROWS, COLS = 8, 4
# In metres. The street runs along x, between walls at y = -8.6 and 9.6.
SURFACE = (0.0, 9.0, 6.0)
BASE_STATION = (-35.0, -7.0, 10.0)
USER_IN_SIGHT = (12.0, -3.0, 1.5)
USER_IN_SIDE_STREET = (24.0, -16.0, 1.5)
VELOCITY = np.array([1.0, 1.0, 0.0])  # 1.4 m/s
STEP_SECONDS = 1e-3
# Doppler shifts carry the paths from one trace to the next, over 7 cm.
STEPS_A_TRACE = 50


def planar_array(rows, cols):
    return rt.PlanarArray(num_rows=rows, num_cols=cols, pattern="iso", polarization="V")


def trace(scene, sender, listener, steps=1):
    """(steps, listener's antennas, sender's antennas). Each end is a device and its array."""
    (transmitter, scene.tx_array), (receiver, scene.rx_array) = sender, listener
    scene.add([transmitter, receiver])
    paths = rt.PathSolver()(scene, max_depth=3, samples_per_src=100_000, refraction=False)
    # The delays must stay as they are, or D and the surface's path lose their relative phase.
    response = paths.cfr(
        frequencies=[0.0],
        sampling_frequency=1 / STEP_SECONDS,
        num_time_steps=steps,
        normalize_delays=False,
        out_type="numpy",
    )
    scene.remove(transmitter.name)
    scene.remove(receiver.name)
    return np.moveaxis(response[0, :, 0, :, :, 0], -1, 0)


def street_channel(antennas, blocked, steps):
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = CARRIER_HZ
    line, panel = planar_array(1, antennas), planar_array(ROWS, COLS)
    facing_the_street = {"position": SURFACE, "orientation": (-np.pi / 2, 0.0, 0.0)}
    surface_in = rt.Receiver("surface", **facing_the_street), panel
    surface_out = rt.Transmitter("surface", **facing_the_street), panel
    base_station = rt.Receiver("bs", BASE_STATION), line
    start = np.array(USER_IN_SIDE_STREET if blocked else USER_IN_SIGHT)
    to_surface, direct = [], []
    for first in range(0, steps, STEPS_A_TRACE):
        position = start + VELOCITY * first * STEP_SECONDS
        user = rt.Transmitter("ue", position.tolist(), velocity=VELOCITY.tolist()), line
        count = min(STEPS_A_TRACE, steps - first)
        to_surface.append(trace(scene, user, surface_in, count))
        direct.append(trace(scene, user, base_station, count))
    # Sionna counts elements down the columns, and irs-link along the rows.
    by_rows = np.arange(ROWS * COLS).reshape(COLS, ROWS).T.ravel()
    return {
        "G": trace(scene, surface_out, base_station)[:, :, by_rows],
        "H": np.concatenate(to_surface)[:, by_rows],
        "D": np.concatenate(direct),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", help="the .npz to write")
    parser.add_argument("--antennas", type=int, choices=(2, 4), default=2, help="at each end")
    parser.add_argument("--blocked", action="store_true", help="the user cannot see the surface")
    parser.add_argument("--steps", type=int, default=600, help="of a millisecond each")
    parser.add_argument(
        "--direct-loss",
        type=float,
        default=60,
        metavar="DB",
        help="of an obstacle in the direct path, which would drown the surface; 0 is as traced",
    )
    options = parser.parse_args()
    if options.steps < 1:
        parser.error("--steps must be 1 or more")
    arrays = street_channel(options.antennas, options.blocked, options.steps)
    arrays["D"] *= 10 ** (-options.direct_loss / 20)
    np.savez(options.file, **arrays)
    for name, array in arrays.items():
        power = np.mean(np.abs(array) ** 2)
        print(name, array.shape, f"{10 * np.log10(power):.1f} dB" if power else "has no path")
