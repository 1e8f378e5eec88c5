import json
import logging
import subprocess
import sys
from contextlib import suppress

import psutil

from irs_lab.studies import Study, grid, run_study
from irs_lab.studies.workers import open_workers
from tests.processes.harness import TIMEOUT, wait_until

SWEEP = ("--vary", "channel.snr_db=0", "--receiver", "ls", "--workers", 2)
ENDLESS = ("--runs", 10**8)
# Each worker says when it has begun a task that never ends, and never gives up the GIL.
BUSY = """
import os
from irs_lab.studies.workers import open_workers

def work():
    os.write(1, b"busy\\n")
    sum(range(10**15))

with open_workers(2, None) as (executor, _):
    [executor.submit(work) for _ in range(2)][0].result()
"""


def runs_saved(folder):
    path = folder / "sweep.progress.json"
    return json.loads(path.read_text())["tallies"][0]["runs"] if path.exists() else 0


def kill_a_worker(sweep):
    with suppress(psutil.NoSuchProcess):
        for child in psutil.Process(sweep.pid).children():
            if "--process-name" in child.cmdline():
                child.kill()
                return True
    return False


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def assert_gave_up(sweep, folder, cause):
    log = sweep.communicate(timeout=TIMEOUT)[1]
    assert (sweep.returncode, "Traceback" in log) == (1, False), log
    assert log.splitlines()[-1].startswith(f"error: {cause}"), log
    assert log.endswith(f"saved in {folder}\n")
    assert runs_saved(folder) > 0


def test_a_killed_worker_changes_no_result(lab):
    hit, calm = lab.folder / "hit", lab.folder / "calm"
    sweep = lab.start("sweep", *SWEEP, "--runs", 250, "--out", hit)
    wait_until(lambda: kill_a_worker(sweep))
    log = sweep.communicate(timeout=TIMEOUT)[1]
    assert (sweep.returncode, "a worker died" in log, "Traceback" in log) == (0, True, False), log
    run_study(Study(lab.config, grid({"channel.snr_db": [0]}), ["ls"], 250, 2), calm, workers=1)
    assert (hit / "sweep.csv").read_text() == (calm / "sweep.csv").read_text()


def test_workers_that_keep_dying(lab):
    sweep = lab.start("sweep", *SWEEP, *ENDLESS, "--out", lab.folder)
    wait_until(lambda: runs_saved(lab.folder))
    wait_until(lambda: sweep.poll() is not None, lambda: kill_a_worker(sweep))
    assert_gave_up(sweep, lab.folder, "a worker died 4 times")


def test_busy_workers_and_their_helpers_end_with_a_killed_parent(lab):
    parent = lab.spawn([sys.executable, "-c", BUSY])
    assert [parent.stdout.readline() for _ in range(2)] == ["busy\n"] * 2
    family = psutil.Process(parent.pid).children(recursive=True)
    assert len(family) >= 2
    parent.kill()
    try:
        wait_until(lambda: all(map(has_ended, family)))
    finally:
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.kill()


def test_a_killed_scheduler(lab):
    def dask(*arguments):
        options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        line = [sys.executable, "-m", "dask", *arguments, *options]
        return lab.spawn(line, stderr=subprocess.DEVNULL)

    contact = lab.folder / "scheduler.json"
    scheduler = dask("scheduler", "--port", "0", "--scheduler-file", contact)
    wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
    address = json.loads(contact.read_text())["address"]
    dask("worker", address, "--nthreads", "1", "--no-nanny")
    sweep = lab.start("sweep", *SWEEP, *ENDLESS, "--out", lab.folder, "--scheduler", address)
    wait_until(lambda: runs_saved(lab.folder))
    scheduler.kill()
    assert_gave_up(sweep, lab.folder, f"lost the Dask scheduler at {address}")


def test_dask_logs_nothing_while_a_cluster_is_open(caplog):
    from distributed import LocalCluster

    sender = logging.getLogger("distributed.batched")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, processes=False, **options) as cluster:
        sender.parent.addHandler(caplog.handler)
        with open_workers(None, cluster.scheduler_address):
            sender.error("while open")
        sender.error("afterwards")
        sender.parent.removeHandler(caplog.handler)
    assert ("while open" in caplog.text, "afterwards" in caplog.text) == (False, True)
