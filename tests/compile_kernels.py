"""Fills the kernel cache: `python -m tests.compile_kernels`."""

import os
from concurrent.futures import ProcessPoolExecutor

from irs_lab.launch.orphans import die_with_parent
from irs_lab.simulation import receiver_seconds
from irs_link import LinkConfig

# The two share few kernels, so they can be compiled side by side.
ENHANCED = [{"waveform.samples_per_symbol": 2}, {"frame.modulation": "qpsk"}]
OTHERS = [{"receiver.algorithm": "paper"}, {"frame.modulation": "64qam"}]


def compile_for(settings):
    for keys in settings:
        receiver_seconds(LinkConfig.load(None, keys), frames=2)


if __name__ == "__main__":
    with ProcessPoolExecutor(2, initializer=die_with_parent, initargs=(os.getpid(),)) as pool:
        list(pool.map(compile_for, [ENHANCED, OTHERS]))
