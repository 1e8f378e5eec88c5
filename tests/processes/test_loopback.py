import os
import pty
import signal
from contextlib import suppress

import numpy as np
import psutil
import pytest

from irs_lab.simulation import simulate
from tests.fork_server import command_of
from tests.processes.harness import TIMEOUT, summary_of, wait_until
from tests.scenes import gaussian

COUNTED = ("frames", "blocks", "blocks_lost", "bits", "bit_errors")


def counted(summary):
    return [summary[key] for key in COUNTED]


def test_loopback_is_lossless_repeatable_and_equal_to_the_library(lab):
    lab.configure({"channel.snr_db": 0})
    first, second = (lab.run("loopback", "--frames", 300, "--seed", 3) for _ in range(2))
    assert counted(first)[:4] == [300, 1500, 0, 300 * 5 * 96]
    assert first["bit_errors"] > 0
    assert counted(first) == counted(second) == counted(simulate(lab.config, 300, seed=3))
    assert first["irs_gain_db"] > 5
    assert first["nmse_channel_db"] < -5


def test_paper_receiver_on_repeated_data_and_a_one_bit_surface(lab):
    lab.configure(
        {
            "receiver.algorithm": "paper",
            "arrays.bs_antennas": 3,
            "irs": {"rows": 3, "cols": 5, "phase_bits": 1},
            "frame": {"repeat_data": True, "modulation": "16qam"},
        }
    )
    summary = lab.run("loopback", "--frames", 20)
    assert summary["bits"] == 20 * 384
    assert counted(summary) == counted(simulate(lab.config, 20))


def test_channel_file(lab, rng):
    np.savez(lab.folder / "link.npz", G=gaussian(rng, 2, 32), H=gaussian(rng, 50, 32, 2))
    lab.configure({"channel.file": lab.folder / "link.npz"})
    assert counted(lab.run("loopback", "--frames", 20)) == counted(simulate(lab.config, 20))


def test_the_duration_counts_from_the_first_frame(lab):
    assert lab.run("loopback", "--duration", 0.01)["frames"] > 0


def test_paced_link_never_runs_ahead_of_its_clock(lab):
    summary = lab.run("loopback", "--frames", 40, "--symbol-rate", 20_000)
    assert summary["blocks"] + summary["blocks_lost"] == 200
    assert summary["symbols_per_second"] < 22_000


def gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize("ending", ["ctrl-c", "child killed", "parent killed"])
def test_no_process_is_left_behind(lab, ending):
    observer, parent = lab.observer(), lab.start("loopback", "--json", start_new_session=True)
    wait_until(lambda: observer.counts.frames, observer.poll)
    children = psutil.Process(parent.pid).children()
    assert len(children) == 4
    if ending == "ctrl-c":
        os.killpg(parent.pid, signal.SIGINT)
        assert summary_of(parent)["frames"] > 0
    elif ending == "child killed":
        next(child for child in children if command_of(child) == "irs").kill()
        assert "the irs process was killed" in parent.communicate(timeout=TIMEOUT)[1]
        assert parent.returncode == 1
    else:
        parent.kill()
    assert wait_until(lambda: all(map(gone, children)))


def test_a_first_start_compiles_in_two_processes_that_end_together(lab):
    receiver = lab.start("receive", env=os.environ | {"NUMBA_CACHE_DIR": str(lab.folder)})
    assert "compiling kernels" in receiver.stderr.readline()
    (helper,) = wait_until(psutil.Process(receiver.pid).children)
    wait_until(lambda: any(lab.folder.rglob("parts.*.nbi")))
    receiver.kill()
    assert wait_until(lambda: gone(helper))
    assert not any(lab.folder.rglob("soft_track*.nbi"))


def test_a_terminal_gets_the_live_table(lab):
    screen, terminal = pty.openpty()
    process = lab.start("loopback", stderr=terminal, env=os.environ | {"TERM": "xterm"})
    os.close(terminal)
    shown = b""
    while b"IRS gain" not in shown:
        shown += os.read(screen, 1 << 16)
    process.terminate()
    assert b"whole run" in shown
    assert "BER" in process.communicate(timeout=TIMEOUT)[0]
    os.close(screen)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--set", "irs.rowz=3"], "irs.rowz"),
        (["--set", "channel.file=nowhere.npz"], "nowhere.npz"),
        (["--set", "channel.file=~nobody9/a.npz"], "~nobody9"),
        (["--payload", __file__, "--payload-out", "/dev/stdout"], "--payload-out"),
        (["--config", "nowhere.toml"], "nowhere.toml"),
        (["--symbol-rate", "nan"], "symbol_rate"),
        (["--duration", "-1"], "--duration"),
    ],
)
def test_mistakes_exit_with_two_and_one_line(lab, arguments, named):
    assert named in lab.refusal("loopback", *arguments)
