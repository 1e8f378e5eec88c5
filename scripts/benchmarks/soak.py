"""Each link alone at its own rate, with stalled listeners: soak [MINUTES [NAME ...]]."""

import json
import signal
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
import zmq

from irs_link import LinkConfig
from scripts.benchmarks.stalled_listeners import PORT, stall
from tests.processes.harness import Lab

FAST = {"channel.snr_db": 20, "frame.modulation": "qpsk", "room.speed_m_s": 14}
# The preset, further keys, and flags.
LINKS = {
    "room": ("room", {}, ()),
    "lab": ("lab", {}, ()),
    "fast-user": ("room", FAST, ()),
    "wideband": ("wideband", {}, ("--lockstep",)),
}
START_SECONDS, LOOKS, PARTS = 8, 40, 4


def megabytes(link):
    parent = psutil.Process(link.pid)
    family = {"loopback": parent} | {child.cmdline()[4]: child for child in parent.children()}
    return {name: process.memory_info().rss / 1e6 for name, process in family.items()}


def soak(name, seconds):
    preset, keys, flags = LINKS[name]
    with zmq.Context() as context, ExitStack() as stack:
        lab = stack.enter_context(Lab(Path(stack.enter_context(TemporaryDirectory()))))
        network = {"network": lab.config.network.model_dump()}
        lab.config = LinkConfig.load(None, keys | network, preset=preset)
        log = stack.enter_context((lab.folder / "log").open("w"))
        link, looks = lab.start("loopback", *flags, "--monitor", PORT, "--json", stderr=log), []
        time.sleep(START_SECONDS)
        stall(stack, context, lab.config, PORT)
        for _ in range(LOOKS):
            time.sleep(seconds / LOOKS)
            looks.append(megabytes(link))
        link.send_signal(signal.SIGINT)
        return json.loads(link.communicate()[0]), looks


def report(name, summary, looks):
    late = summary["events"].get("transmit.late_feedback", 0) / summary["frames"]
    print(
        f"{name}: {summary['frames']:,} frames, {summary['blocks_lost']} blocks lost, {late:.2%} "
        f"of the feedback late, BER {summary['ber']:.1e}, latency 99% "
        f"{summary['latency_p99_ms']:.0f} ms, {summary['bits_per_second'] / 1e6:.2f} Mbit/s; "
        f"{summary['events']}"
    )
    for process in looks[0]:
        sizes = np.reshape([look[process] for look in looks], (PARTS, -1)).max(axis=1)
        print(f"  {process:9} most MB in each quarter: {sizes.round(1)}", flush=True)


if __name__ == "__main__":
    for name in sys.argv[2:] or LINKS:
        report(name, *soak(name, 60 * float(sys.argv[1] if sys.argv[1:] else 10)))
