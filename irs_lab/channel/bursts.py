"""Interference that comes in bursts, each from one direction."""

import numpy as np

from irs_lab.channel.noise import unit_noise
from irs_link import LinkConfig
from irs_link.arrays import Complex


class Bursts:
    """Time is cut into equal periods, each with one burst of white noise at a random place.

    A burst depends only on the seed and its number, so neither cuts nor skips change it.
    """

    def __init__(self, config: LinkConfig, seed: np.random.SeedSequence, level_db: float) -> None:
        self._seed, self._step = seed.generate_state(4).tolist(), config.waveform.samples_per_symbol
        self._length = config.channel.burst_symbols * self._step
        self._period = round(self._length / config.channel.burst_share)
        self._over_noise = 10 ** (level_db / 10)
        self._antennas = np.arange(config.arrays.bs_antennas)

    def add_to(self, samples: Complex, first: int, noise_variance: float) -> Complex:
        """(T, M) `samples`, from the stream's sample `first` on, with their bursts."""
        samples, stop = samples.copy(), first + len(samples)
        deviation = (noise_variance * self._over_noise * self._step / 2) ** 0.5
        for number in range(first // self._period, -(-stop // self._period)):
            rng = np.random.default_rng([*self._seed, number])
            start = number * self._period + int(rng.integers(self._period - self._length + 1))
            begin, end = max(start, first), min(start + self._length, stop)
            if begin < end:
                sine = np.sin(rng.uniform(-np.pi / 2, np.pi / 2))
                arrival = deviation * np.exp(1j * np.pi * sine * self._antennas)
                burst = unit_noise(rng, end - start, 1)[begin - start :]
                samples[begin - first : end - first] += burst * arrival
        return samples
