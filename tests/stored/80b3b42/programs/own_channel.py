"""A channel of your own: Rayleigh links, and a user whose paths each turn at their own Doppler.

irs-link loopback --frames 200 --set channel.model=examples/own_channel.py:Doppler
irs-link sweep --set channel.model=examples/own_channel.py:Doppler --runs 100
"""

import numpy as np

FASTEST_TURN = 2e-4  # radians a symbol


class Doppler:
    def __init__(self, config, seed):
        self.rng = np.random.default_rng(seed)
        m, q, n = config.arrays.bs_antennas, config.arrays.ue_antennas, config.elements
        self.g, self.h = self.gaussian(m, n), self.gaussian(n, q)
        step = config.waveform.samples_per_symbol
        self.turns = FASTEST_TURN / step * np.cos(self.rng.uniform(0, np.pi, n))
        self.mean_power = n * q  # per antenna, under random phases
        self.noise_variance = self.mean_power * 10 ** (-config.channel.snr_db / 10)  # for the rate
        self.deviation = np.sqrt(step * self.noise_variance)
        self.time = 0

    def carry(self, sent, phases):
        """(T, Q) samples and the surface's (N,) state in; (T, M) samples out, with noise."""
        times = self.time + np.arange(len(sent))
        self.time += len(sent)
        at_surface = (sent @ self.h.T) * np.exp(1j * np.outer(times, self.turns))
        noise = self.deviation * self.gaussian(len(sent), len(self.g))
        return (at_surface * phases) @ self.g.T + noise

    def truth(self):
        """Optional: the (M, Q, N) cascaded channel now. With it, NMSE and gain are reported."""
        return self.g[:, None] * self.h.T * np.exp(1j * self.time * self.turns)

    def gaussian(self, *shape):
        return self.rng.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]
