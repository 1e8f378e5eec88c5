"""Fills the kernel cache: `python -m tests.compile_kernels`."""

from irs_lab.simulation import receiver_seconds
from irs_link import LinkConfig

if __name__ == "__main__":
    for keys in (
        {"receiver.algorithm": "paper"},
        {"waveform.samples_per_symbol": 2},
        {"frame.modulation": "qpsk"},
    ):
        receiver_seconds(LinkConfig.load(None, keys), frames=2)
