"""Real processes on loopback ports of their own."""

import json
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import psutil

from irs_lab.launch.ports import reserved_ports
from irs_lab.monitor.observer import Observer
from irs_link import LinkConfig
from irs_link.config.text import render_config
from irs_link.transport.sockets import Network

TIMEOUT = 60
COMMANDS = {
    "transmitter": "transmit",
    "channel": "channel",
    "controller": "irs",
    "receiver": "receive",
}


def wait_until(condition, poll=lambda: None):
    deadline = time.monotonic() + TIMEOUT
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
        poll()
    return result


def summary_of(process):
    output, log = process.communicate(timeout=TIMEOUT)
    assert process.returncode == 0, log
    return json.loads(output)


class Lab(ExitStack):
    """Starts commands on one configuration, and kills what is left of them at the end."""

    program = (sys.executable, "-m", "irs_lab")

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.config = self.enter_context(reserved_ports(LinkConfig.load(), usual_first=False))

    def configure(self, overrides):
        self.config = self.config.replace(overrides)

    def start(self, command, *arguments, prefix=(), **options):
        path = self.folder / f"{time.monotonic_ns()}.toml"
        path.write_text(render_config(self.config))
        line = [*prefix, *self.program, command, "--config", path, *arguments]
        return self.spawn(line, **options)

    def spawn(self, line, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        process = subprocess.Popen(list(map(str, line)), **pipes | options)
        self.callback(self._kill, process)
        return process

    def run(self, command, *arguments):
        return summary_of(self.start(command, *arguments, "--json"))

    def refusal(self, command, *arguments):
        """The one line with which a command turns a mistake down."""
        process = self.start(command, *arguments)
        output, log = process.communicate(timeout=TIMEOUT)
        assert (process.returncode, output, log.count("\n")) == (2, "", 1), log
        return log

    def network(self):
        return self.enter_context(Network(self.config))

    def observer(self):
        return Observer(self.config, self.network())

    @staticmethod
    def _kill(process):
        with suppress(psutil.NoSuchProcess), process:
            if process.poll() is None:
                for member in (*psutil.Process(process.pid).children(True), process):
                    member.kill()


class RunningLink:
    """The four processes, started by hand and watched."""

    def __init__(self, lab):
        self._lab, self.observer = lab, lab.observer()
        self.processes = {role: self._start(role) for role in COMMANDS}
        self.await_progress()

    def await_progress(self):
        """Returns the seconds until the receiver's heartbeat shows that frames are flowing."""
        self.observer.poll()
        started, frames = time.monotonic(), self.observer.counts.frames
        self._await(lambda: self.observer.counts.frames > frames + 10)
        return time.monotonic() - started

    def restart(self, role):
        """Returns once the new process is ready."""
        self.processes[role].kill()
        self.processes[role].wait()
        old, self.processes[role] = self.observer.statuses[role].sender, self._start(role)
        self._await(lambda: self.observer.statuses[role].sender != old)
        self._await(lambda: self.observer.state(role) != "starting")

    def pause(self, role):
        self.processes[role].send_signal(signal.SIGSTOP)
        self._await(lambda: self.observer.state(role) == "silent")
        self.processes[role].send_signal(signal.SIGCONT)

    def _start(self, role):
        return self._lab.start(COMMANDS[role], stderr=subprocess.DEVNULL)

    def _await(self, condition):
        wait_until(condition, self.observer.poll)
