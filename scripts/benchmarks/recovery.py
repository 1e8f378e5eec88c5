"""Seconds from a process being back to frames flowing again, as heartbeats show it."""

import tempfile
from pathlib import Path

from tests.processes.harness import COMMANDS, Lab, RunningLink

if __name__ == "__main__":
    for mode, keys in {"lockstep": {}, "paced": {"waveform.symbol_rate": 100e3}}.items():
        with tempfile.TemporaryDirectory() as folder, Lab(Path(folder)) as lab:
            lab.configure(keys)
            link = RunningLink(lab)
            for fault in (link.restart, link.pause):
                times = []
                for role in COMMANDS:
                    fault(role)
                    times.append(f"{role} {link.await_progress():.2f} s")
                print(f"{mode}, {fault.__name__}: {', '.join(times)}")
