import json
import subprocess
import sys
from pathlib import Path

from tests.processes.harness import TIMEOUT, wait_until

SWEEP = ("--vary", "channel.snr_db=0,10", "--receiver", "paper,krf", "--runs", 800)


def finish(process):
    output, log = process.communicate(timeout=2 * TIMEOUT)
    assert process.returncode == 0, log
    return output


def runs_saved(folder):
    path = folder / "sweep.progress.json"
    return json.loads(path.read_text())["tallies"][0]["runs"] if path.exists() else 0


def test_dask_with_a_killed_worker_and_a_killed_local_run_agree(lab):
    def dask(*arguments):
        options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return lab.spawn(
            [sys.executable, "-m", "dask", *arguments, *options], stderr=subprocess.DEVNULL
        )

    contact = lab.folder / "scheduler.json"
    dask("scheduler", "--port", "0", "--scheduler-file", contact)
    wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
    address = json.loads(contact.read_text())["address"]
    workers = [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
    remote, local = lab.folder / "remote", lab.folder / "local"

    sweep = lab.start("sweep", *SWEEP, "--out", remote, "--scheduler", address)
    assert wait_until(lambda: runs_saved(remote)) < 800
    workers[0].kill()
    finish(sweep)

    sweep = lab.start("sweep", *SWEEP, "--out", local, "--workers", 1)
    assert wait_until(lambda: runs_saved(local)) < 800
    sweep.kill()
    finish(lab.start("sweep", *SWEEP, "--out", local))
    assert (remote / "sweep.csv").read_text() == (local / "sweep.csv").read_text()


def test_paper_writes_every_figure(lab):
    assert "PARKRON" in finish(lab.start("paper", "--runs", 4, "--out", lab.folder, "--workers", 1))
    for name in ("nmse_r_vs_snr", "nmse_w_vs_snr", "ber_vs_tp", "ber_vs_n"):
        assert (lab.folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (lab.folder / f"{name}.csv").read_text().count("\n") > 10
    assert "TBT" in (lab.folder / "complexity.csv").read_text()


def test_own_estimator_example(lab):
    example = Path(__file__).parents[2] / "examples" / "own_estimator.py"
    assert "two modes" in finish(lab.spawn([sys.executable, example, lab.folder]))


def test_unknown_receiver(lab):
    assert "did you mean paper" in lab.refusal("sweep", "--receiver", "papr")
