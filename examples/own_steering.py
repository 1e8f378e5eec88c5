"""A search of your own for a one-bit surface: flip a random tenth, and keep what helps.

irs-link sweep --preset lab --readings 300 --receiver examples/own_steering.py:HillClimb
"""

import numpy as np


class HillClimb:
    def __init__(self, config):
        self.rng, self.state, self.level = np.random.default_rng(1), np.ones(config.elements), -999

    def next_pattern(self):
        return self.state * self.rng.choice([1, -1], len(self.state), p=[0.9, 0.1])

    def observe(self, measurement):
        if measurement.power_db > self.level:
            self.state, self.level = measurement.phases, measurement.power_db
