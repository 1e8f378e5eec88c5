"""Starts Python programs by forking a process that has done the imports already.

The result is a real child, with its own streams, folder and environment, a second sooner. That
serves `python -m irs_lab`, scripts, and `python -c` with NUMBA_ONLY in its environment. Any other
command line, and one whose environment could change the imports, starts in the usual way. So does
everything outside Linux, and with IRS_LINK_TESTS_EXEC set.
"""

import atexit
import ctypes
import gc
import json
import os
import runpy
import signal
import socket
import subprocess
import sys
import threading
import traceback
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path

NUMBA_ONLY = "IRS_LINK_TESTS_NUMBA_ONLY"
_PRELOADED = (
    *("irs_lab.cli", "irs_lab.launch.loopback", "irs_lab.channel.process", "irs_lab.studies.sweep"),
    *("irs_lab.monitor.server", "irs_lab.studies.plots", "transmitter.process"),
    *("irs_controller.process", "receiver.process", "receiver.sync.single_carrier"),
    *("receiver.sync.ofdm.framer", "irs_link.sample_io.sigmf_writer"),
)
_READ_ON_IMPORT = "PYTHON", "NUMBA", "LD_", "IRS_LINK_STOCK", "MPL", "XDG", "HOME", "LC_", "LANG"
_PR_SET_CHILD_SUBREAPER = 36
_usual_start = getattr(subprocess, "_fork_exec", None)


def install():
    if sys.platform == "linux" and _usual_start and "IRS_LINK_TESTS_EXEC" not in os.environ:
        subprocess._fork_exec = partial(_start, _ask_server, _import_settings(os.environ))


def command_of(process):
    """That of a `psutil.Process` that runs `irs-link`. A forked one keeps its parent's line."""
    line = process.cmdline()
    return line[line.index("irs_lab") + 1] if "irs_lab" in line else process.name()


def _import_settings(variables):
    return {name: value for name, value in variables.items() if name.startswith(_READ_ON_IMPORT)}


def _start(fork, settings, line, program, close, keep, folder, variables, *rest):
    """Takes the arguments of `_posixsubprocess.fork_exec`."""
    python, *words = (os.fsdecode(word) for word in line if word not in ("-P", "-u"))
    given = dict(os.fsdecode(each).split("=", 1) for each in variables or ()) or dict(os.environ)
    is_ours = words[:2] == ["-m", "irs_lab"] or "".join(words[:1]).endswith(".py")
    may_fork = NUMBA_ONLY in given or (is_ours and _import_settings(given) == settings)
    if python != sys.executable or not may_fork or len(keep) > 1 or any(map(callable, rest)):
        return _usual_start(line, program, close, keep, folder, variables, *rest)
    streams = [own if own >= 0 else n for n, own in enumerate((rest[0], rest[3], rest[5]))]
    return fork([words, os.fspath(folder or Path.cwd()), given, rest[9]], streams)


@cache
def _server(numba_only):
    """It ends when this process does, which closes the socket."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    variables = {NUMBA_ONLY: "1", "OPENBLAS_NUM_THREADS": "1"} if numba_only else None
    with theirs:
        line, root = [sys.executable, "-m", __name__], Path(__file__).parents[1]
        subprocess._fork_exec, ours_start = _usual_start, subprocess._fork_exec
        server = subprocess.Popen(line, stdin=theirs, cwd=root, env=variables)
        subprocess._fork_exec = ours_start
        return ours, server, threading.Lock()


def _ask_server(job, streams):
    """The server's grandchild is orphaned at once, and for that moment we adopt orphans."""
    (channel, _, lock), prctl = _server(NUMBA_ONLY in job[2]), ctypes.CDLL(None).prctl
    with lock:
        prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
        try:
            socket.send_fds(channel, [json.dumps(job).encode()], streams)
            return int(channel.recv(64)) + int(channel.recv(64))
        finally:
            prctl(_PR_SET_CHILD_SUBREAPER, 0, 0, 0, 0)


def _preload():
    if NUMBA_ONLY in os.environ:
        import_module("numba").njit(lambda: 0)()
        return
    from irs_link import LinkConfig
    from receiver.stream import StreamReceiver
    from tests.compile_kernels import compile_each_kernel_once

    for name in _PRELOADED:
        import_module(name)
    compile_each_kernel_once()
    StreamReceiver(LinkConfig.load()).warm_up()
    subprocess._fork_exec = partial(_start, _fork_again, _import_settings(os.environ))


def _serve():
    channel = socket.socket(fileno=os.dup(0))
    while (request := socket.recv_fds(channel, 1 << 20, 3))[0]:
        if not (middle := os.fork()):
            channel.send(b"%d" % _fork(json.loads(request[0]), request[1]))
            os._exit(0)
        os.waitpid(middle, 0)
        for stream in request[1]:
            os.close(stream)
        channel.send(b"0")


def _fork(job, streams, prepare=lambda: None):
    gc.freeze()  # garbage of the parent's would close descriptors that the child has used again
    if child := os.fork():
        return child
    code = 1
    try:
        prepare()
        _become(*job[1:], streams)
        _run(job[0])
        code = 0
    except SystemExit as stop:
        code = stop.code or 0
    except BaseException:
        traceback.print_exc()
    finally:
        threading._shutdown()
        atexit._run_exitfuncs()
        with suppress(Exception):
            sys.stdout.flush()
        os._exit(code if isinstance(code, int) else 1)


def _fork_again(job, streams):
    """For a command's own children, which must not clear up after it."""
    return _fork(job, streams, atexit._clear)


def _run(words):
    if words[0] == "-m":
        Path("/proc/self/comm").write_text("".join(words[2:3]) or "irs-link")
        sys.argv, sys.path[0] = words[1:], str(Path.cwd())
        runpy.run_module(words[1], run_name="__main__")
    elif words[0] == "-c":
        sys.path[0] = str(Path.cwd())
        sys.modules["numba"].config.reload_config()
        exec(words[1], {"__name__": "__main__"})
    else:
        sys.argv, sys.path[0] = words, str(Path(words[0]).parent)
        runpy.run_path(words[0], run_name="__main__")


def _become(folder, variables, is_leader, streams):
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    for number, stream in enumerate([os.dup(each) for each in streams]):
        os.dup2(stream, number)
    os.closerange(3, 1 << 16)
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        stream = open(number, "rww"[number], buffering=1, closefd=False)  # noqa: SIM115
        setattr(sys, name, stream)
        setattr(sys, f"__{name}__", stream)
    if is_leader:
        os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)


if __name__ == "__main__":
    _preload()
    _serve()
