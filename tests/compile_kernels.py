"""Fills the kernel cache: `python -m tests.compile_kernels`."""

from irs_lab.simulation import simulate
from irs_link import LinkConfig

if __name__ == "__main__":
    for algorithm in ("paper", "enhanced"):
        simulate(LinkConfig.load(None, {"receiver.algorithm": algorithm}), frames=3)
    simulate(LinkConfig.load(None, {"waveform.samples_per_symbol": 2}), frames=3)
