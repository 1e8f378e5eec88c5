"""Memory while all presets run at once, overloaded, with stalled listeners: soak [MINUTES]."""

import json
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
import zmq

from irs_link import LinkConfig
from scripts.benchmarks.processes import PRESETS
from scripts.benchmarks.stalled_listeners import PORT, stall
from tests.processes.harness import Lab

# For the presets that name none. It is more than they can decode, so every queue stays full.
RATE = 2e6
START_SECONDS, LOOKS, SETTLING_SHARE = 60, 40, 0.25


def begin(stack, name, seconds, port):
    lab = stack.enter_context(Lab(Path(stack.enter_context(TemporaryDirectory()))))
    config = LinkConfig.load(preset=PRESETS[name])
    keys = {"waveform.symbol_rate": config.waveform.symbol_rate or RATE}
    lab.config = config.replace(keys | {"network": lab.config.network.model_dump()})
    log = stack.enter_context((lab.folder / "log").open("w"))
    options = "--duration", seconds, "--monitor", port, "--json"
    return lab.config, lab.start("loopback", *options, stderr=log)


def megabytes(link):
    parent = psutil.Process(link.pid)
    family = {"loopback": parent} | {child.cmdline()[4]: child for child in parent.children()}
    return {name: process.memory_info().rss / 1e6 for name, process in family.items()}


def report(name, summary, looks):
    sent, decoded, lost = (summary[key] for key in ("blocks_sent", "blocks", "blocks_lost"))
    print(
        f"{name}: {sent:,} blocks sent, {decoded:,} decoded, {sent - decoded - lost} not accounted "
        f"for; latency 99.9% {summary['latency_p999_ms']:.0f} ms; failure: {summary['failure']}"
    )
    for process in looks[0]:
        sizes = np.array([look[process] for look in looks[round(SETTLING_SHARE * len(looks)) :]])
        print(f"  {process:9}{sizes[0]:7.1f} MB, most {sizes.max():.1f}, last {sizes[-1]:.1f}")


if __name__ == "__main__":
    seconds = 60 * float(sys.argv[1] if len(sys.argv) > 1 else 20)
    with zmq.Context() as context, ExitStack() as stack:
        ports = dict(zip(PRESETS, range(PORT, PORT + len(PRESETS)), strict=True))
        links = {name: begin(stack, name, seconds, port) for name, port in ports.items()}
        time.sleep(START_SECONDS)
        for name, (config, _) in links.items():
            stall(stack, context, config, ports[name])
        looks = {name: [] for name in links}
        for _ in range(LOOKS):
            time.sleep((seconds - START_SECONDS - 5) / LOOKS)
            for name, (_, link) in links.items():
                looks[name].append(megabytes(link))
        for name, (_, link) in links.items():
            report(name, json.loads(link.communicate()[0]), looks[name])
