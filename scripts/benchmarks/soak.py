"""Memory over a long overloaded run, with a stalled browser and subscriber: soak [MINUTES]."""

import json
import sys
import time
from contextlib import ExitStack

import psutil
import zmq

from irs_link import LinkConfig
from scripts.benchmarks.processes import start
from scripts.benchmarks.stalled_listeners import PORT, stall

# More than the receiver can decode, so that every queue stays full.
RATE = 2e6
SETTLING_SHARE = 0.25

if __name__ == "__main__":
    seconds = 60 * float(sys.argv[1] if len(sys.argv) > 1 else 20)
    link = start("loopback", "--symbol-rate", RATE, "--duration", seconds, "--monitor", PORT)
    time.sleep(10)
    parent = psutil.Process(link.pid)
    processes = {"loopback": parent} | {child.cmdline()[4]: child for child in parent.children()}
    sizes = {name: [] for name in processes}
    with zmq.Context() as context, ExitStack() as stack:
        stall(stack, context, LinkConfig.load())
        for _ in range(40):
            time.sleep((seconds - 15) / 40)
            for name, process in processes.items():
                sizes[name].append(process.memory_info().rss / 1e6)
    summary = json.loads(link.communicate()[0])
    for name, megabytes in sizes.items():
        settled = megabytes[round(SETTLING_SHARE * len(megabytes)) :]
        print(f"{name:9}{settled[0]:7.1f} MB, most {max(settled):.1f}, last {settled[-1]:.1f}")
    keys = (
        "blocks_sent",
        "blocks",
        "blocks_lost",
        "ber",
        "latency_p50_ms",
        "latency_p999_ms",
        "events",
    )
    print({key: summary[key] for key in keys})
