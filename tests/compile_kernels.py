"""Fills the kernel cache: `python -m tests.compile_kernels`."""

import os
from concurrent.futures import ProcessPoolExecutor

from irs_lab.launch.orphans import die_with_parent
from irs_lab.simulation import receiver_seconds
from irs_link import LinkConfig
from irs_link.compiling import linking
from irs_link.compiling.folder import kernel_store
from receiver import precompile

# Neighbours share few kernels, so they are compiled side by side.
LINKS = [
    (None, {"waveform.samples_per_symbol": 2}),
    (None, {"receiver.algorithm": "paper"}),
    ("wideband", {"waveform.subcarriers": 64}),
    (None, {"frame.modulation": "64qam"}),
    (None, {"frame.modulation": "16qam", "arrays": {"bs_antennas": 4, "ue_antennas": 4}}),
    ("room", {}),
    (None, {"frame.modulation": "qpsk"}),
]


def compile_each_kernel_once():
    """Have this process wait for a kernel that another one is compiling, and then load it."""
    usual = linking.CPUDispatcher.compile

    def compile_alone(dispatcher, signature):
        function = dispatcher.py_func
        if not (hasattr(dispatcher._cache, "_part") and kernel_store().folder):
            return usual(dispatcher, signature)
        name = f"{function.__module__}.{function.__qualname__}.{dispatcher._cache._part}.lock"
        with (kernel_store().folder / name).open("w") as lock:
            os.lockf(lock.fileno(), os.F_LOCK, 0)
            return usual(dispatcher, signature)

    if hasattr(os, "lockf"):
        linking.CPUDispatcher.compile = compile_alone


def start_worker(parent):
    die_with_parent(parent)
    compile_each_kernel_once()
    precompile.usable_cores = lambda: 1  # the other workers do its helpers' work


def compile_for(link):
    receiver_seconds(LinkConfig.load(None, link[1], preset=link[0]), frames=2)


if __name__ == "__main__":
    with ProcessPoolExecutor(4, initializer=start_worker, initargs=(os.getpid(),)) as pool:
        list(pool.map(compile_for, LINKS))
