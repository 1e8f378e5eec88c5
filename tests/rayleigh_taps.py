"""Channel files of Rayleigh taps, for tests against theory."""

import numpy as np


def rayleigh_taps(path, config, delays, steps=200, powers=None, cascaded=True, seed=0):
    """Writes independent draws, and returns `config` with that file as its channel.

    `delays` are in periods of the symbol rate. With `cascaded`, every entry of R has its own taps,
    so W is Rayleigh on each subcarrier under any phases that do not depend on it. Otherwise G is
    flat and H has the taps.
    """
    rng, m, q = np.random.default_rng(seed), config.arrays.bs_antennas, config.arrays.ue_antennas
    amplitudes = np.sqrt(np.ones(len(delays)) if powers is None else powers)

    def taps(*shape):
        draws = rng.normal(size=(steps, *shape, len(delays), 2)) @ [1, 1j]
        return np.moveaxis(draws * amplitudes, -1, 1)

    seconds = np.asarray(delays, float) / config.waveform.symbol_rate
    if cascaded:
        np.savez(path, R=taps(m, q, config.elements), R_delays=seconds)
    else:
        np.savez(
            path, G=taps(m, config.elements)[:, 0], H=taps(config.elements, q), H_delays=seconds
        )
    return config.replace({"channel.file": str(path), "channel.file_steps": "draws"})
