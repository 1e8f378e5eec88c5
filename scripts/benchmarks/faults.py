"""Kills, pauses, overload and a full disk, with each preset: faults [NAME ...]."""

import json
import resource
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from irs_link import LinkConfig
from irs_link.sample_io.sigmf_reader import SigmfReader
from scripts.benchmarks.processes import PRESETS, lockstep_rate, preset_flags
from tests.processes.harness import COMMANDS, TIMEOUT, Lab, RunningLink

DISK_BYTES = 4_000_003


def recover(lab):
    """The longest time from a process being back to ten more frames, as heartbeats show it."""
    link, times = RunningLink(lab), []
    for fault in (link.restart, link.pause):
        for role in COMMANDS:
            fault(role)
            times.append(link.await_progress())
    return f"ten frames within {max(times):.1f} s of each of {len(times)} kills and pauses"


def overload(lab):
    summary = json.loads(lab.start("loopback", "--duration", 4, "--json").communicate()[0])
    sent, decoded, lost = (summary[key] for key in ("blocks_sent", "blocks", "blocks_lost"))
    return f"{sent:,} blocks sent, {decoded:,} decoded, {sent - decoded - lost} not accounted for"


def fill_disk(lab):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (DISK_BYTES, DISK_BYTES))

    path = lab.folder / "air.sigmf-meta"
    process = lab.start("loopback", "--record", path, preexec_fn=limit_files)
    complaint = process.communicate(timeout=TIMEOUT)[1].splitlines()[-1].rpartition("/")[2]
    reader, samples = SigmfReader(path), 0
    with suppress(EOFError):
        while True:
            samples += len(reader.read().samples)
    return f"exit {process.returncode}, '{complaint}'; {samples:,} samples can be read"


if __name__ == "__main__":
    for name in sys.argv[1:] or PRESETS:
        config = LinkConfig.load(preset=PRESETS[name])
        lockstep = lockstep_rate(*preset_flags(name))
        for trial, pace in ((recover, 0.5), (overload, 5), (fill_disk, 0.5)):
            with tempfile.TemporaryDirectory() as folder, Lab(Path(folder)) as lab:
                keys = {"waveform.symbol_rate": round(pace * lockstep, -3)}
                lab.config = config.replace(keys | {"network": lab.config.network.model_dump()})
                print(f"{name}, {trial.__name__}: {trial(lab)}", flush=True)
