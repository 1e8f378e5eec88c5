"""Starts `python -m irs_lab` by forking a process that has done the imports already.

The result is a real child, with its own streams, folder and environment, a second sooner. Any other
command line, and one whose environment could change the imports, starts in the usual way. So does
everything outside Linux, and with IRS_LINK_TESTS_EXEC set.
"""

import atexit
import ctypes
import gc
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import traceback
from functools import cache, partial
from importlib import import_module
from pathlib import Path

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
    words = [os.fsdecode(word) for word in line if word != "-P"]
    given = dict(os.fsdecode(each).split("=", 1) for each in variables or ()) or dict(os.environ)
    is_plain = words[:3] == [sys.executable, "-m", "irs_lab"] and not any(map(callable, rest))
    if not is_plain or len(keep) > 1 or _import_settings(given) != settings:
        return _usual_start(line, program, close, keep, folder, variables, *rest)
    streams = [own if own >= 0 else n for n, own in enumerate((rest[0], rest[3], rest[5]))]
    return fork([words[3:], os.fspath(folder or Path.cwd()), given, rest[9]], streams)


@cache
def _server():
    """It ends when this process does, which closes the socket."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        line, root = [sys.executable, "-m", __name__], Path(__file__).parents[1]
        return ours, subprocess.Popen(line, stdin=theirs, cwd=root), threading.Lock()


def _ask_server(job, streams):
    """The server's grandchild is orphaned at once, and for that moment we adopt orphans."""
    (channel, _, lock), prctl = _server(), ctypes.CDLL(None).prctl
    with lock:
        prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
        try:
            socket.send_fds(channel, [json.dumps(job).encode()], streams)
            return int(channel.recv(64)) + int(channel.recv(64))
        finally:
            prctl(_PR_SET_CHILD_SUBREAPER, 0, 0, 0, 0)


def _serve():
    from irs_link import LinkConfig
    from receiver.stream import StreamReceiver

    for name in _PRELOADED:
        import_module(name)
    StreamReceiver(LinkConfig.load()).warm_up()
    subprocess._fork_exec = partial(_start, _fork, _import_settings(os.environ))
    channel = socket.socket(fileno=os.dup(0))
    while (request := socket.recv_fds(channel, 1 << 20, 3))[0]:
        if not (middle := os.fork()):
            channel.send(b"%d" % _fork(json.loads(request[0]), request[1]))
            os._exit(0)
        os.waitpid(middle, 0)
        for stream in request[1]:
            os.close(stream)
        channel.send(b"0")


def _fork(job, streams):
    gc.freeze()  # garbage of the parent's would close descriptors that the child has used again
    if child := os.fork():
        return child
    code = 1
    try:
        _become(*job, streams)
        sys.modules["irs_lab.cli"].main()
    except SystemExit as stop:
        code = stop.code or 0
    except BaseException:
        traceback.print_exc()
    finally:
        threading._shutdown()
        atexit._run_exitfuncs()
        os._exit(code)


def _become(arguments, folder, variables, is_leader, streams):
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    atexit._clear()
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
    sys.argv, sys.path[0] = ["irs-link", *arguments], folder
    Path("/proc/self/comm").write_text(arguments[0] if arguments else "irs-link")


if __name__ == "__main__":
    _serve()
