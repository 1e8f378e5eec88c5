"""What gives one number in dB for each pattern."""

import math
import os
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, BinaryIO, Protocol

from irs_link import InputError, LinkConfig, PluginError
from irs_link.config.reading import user_path
from irs_link.plugins import Guard, load_class, name_of

USUAL_QUERY = ":CALC:MARK:Y?"
TIMEOUT_SECONDS = 5.0
_NUMBER = r"[-+−]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# SCPI writes 9.91e37 for no value, and some Wi-Fi drivers −256 dBm.
_LOWEST_DB, _HIGHEST_DB = -255, 255
_LONGEST_LINE = 1 << 16


class MissingReading(OSError):
    """The meter had no number this time."""


class Meter(Protocol):
    def read(self) -> float:
        """Taken after the surface has settled. Raises `OSError` if there is none."""

    def close(self) -> None: ...


def checked_level(value: float) -> float:
    if not _LOWEST_DB <= value <= _HIGHEST_DB:
        raise MissingReading(f"{value:g} is no level in dB")
    return value


class NumberFinder:
    """The number after `match`, or in its group. Without one, the first that is followed by dB or
    dBm, or else the only one."""

    def __init__(self, match: str | None) -> None:
        try:
            self._match = None if match is None else re.compile(match, re.MULTILINE)
        except re.error as error:
            raise InputError(f"--match {match!r} is no regular expression: {error}") from None

    def find(self, text: str) -> float:
        if self._match is None:
            numbers = re.findall(rf"({_NUMBER})\s*(?:\[[^]]*]\s*)?dB", text)[:1]
            numbers = numbers or re.findall(_NUMBER, text)
        elif found := self._match.search(text):
            rest = found[1] or "" if found.re.groups else text[found.end() :].partition("\n")[0]
            numbers = re.findall(_NUMBER, rest)[:1]
        else:
            numbers = []
        if len(numbers) != 1:
            fault = "several numbers; choose one with --match" if numbers else "no number to take"
            raise MissingReading(f"{text.strip()[:80]!r} has {fault}")
        return float(numbers[0].replace("−", "-"))


class CommandMeter:
    """Runs a shell command for each reading."""

    def __init__(self, command: str, finder: NumberFinder) -> None:
        self._command, self._finder = command, finder

    def read(self) -> float:
        # In a group of its own, so that a whole pipeline can be ended.
        with subprocess.Popen(
            self._command,
            shell=True,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            process_group=0,
        ) as process:
            try:
                output, errors = process.communicate(timeout=TIMEOUT_SECONDS)
            except subprocess.TimeoutExpired:
                raise MissingReading(
                    f"the command has not ended in {TIMEOUT_SECONDS:g} s; "
                    "pipe one that goes on into --meter lines:-"
                ) from None
            finally:
                if process.returncode is None:
                    os.killpg(process.pid, signal.SIGKILL)
        if process.returncode and not output.strip():
            reason = errors.decode(errors="replace").strip()[-200:]
            raise MissingReading(f"the command failed with status {process.returncode}: {reason}")
        return self._finder.find(output.decode(errors="replace"))

    def close(self) -> None:
        pass


class LineMeter:
    """Takes the next number that appears in a pipe, a serial port or a growing file."""

    def __init__(self, source: str, finder: NumberFinder) -> None:
        self._finder, self._lines = finder, SimpleQueue[tuple[float, bytes | None]]()
        self._is_closed = False
        if source != "-" and not (path := user_path(source)).exists():
            raise InputError(f"--meter lines:{source}: there is no such file")
        threading.Thread(
            target=self._follow, args=[None if source == "-" else path], daemon=True
        ).start()

    def read(self) -> float:
        asked, fault = time.monotonic(), f"no line came in {TIMEOUT_SECONDS:g} s"
        with suppress(Empty):
            while (left := asked + TIMEOUT_SECONDS - time.monotonic()) > 0:
                arrived, line = self._lines.get(timeout=left)
                if line is None:
                    self._lines.put((arrived, None))
                    raise MissingReading("the stream of lines has ended, or cannot be read")
                if arrived >= asked:  # an older one is of an earlier pattern
                    try:
                        return self._finder.find(line.decode(errors="replace"))
                    except MissingReading as error:
                        fault = str(error)
        raise MissingReading(fault)

    def close(self) -> None:
        self._is_closed = True

    def _follow(self, path: Path | None) -> None:
        """Unbuffered, since a thread that waits in a buffer's lock would abort Python's exit."""
        with (
            suppress(OSError),
            open(path or sys.stdin.fileno(), "rb", 0, closefd=bool(path)) as file,
        ):
            self._pass_on(file, grows=path is not None and path.is_file())
        self._lines.put((math.inf, None))

    def _pass_on(self, file: BinaryIO, grows: bool) -> None:
        rest = b""
        if grows:
            file.seek(0, os.SEEK_END)
        while not self._is_closed and ((chunk := file.read(_LONGEST_LINE)) or grows):
            *lines, rest = re.split(rb"[\r\n]", rest[-_LONGEST_LINE:] + chunk)
            for line in filter(None, lines):
                self._lines.put((time.monotonic(), line))
            if not chunk:
                time.sleep(0.005)


class ScpiMeter:
    """An instrument through PyVISA."""

    def __init__(self, resource: str, query: str, finder: NumberFinder) -> None:
        try:
            import pyvisa
        except ImportError:
            raise InputError("a SCPI meter needs PyVISA: pip install 'irs-link[scpi]'") from None
        self._query, self._finder, self._faults = query, finder, (pyvisa.Error, UnicodeError)
        try:
            self._manager = pyvisa.ResourceManager()
            self._instrument: Any = self._manager.open_resource(
                resource,
                read_termination="\n",
                write_termination="\n",
                timeout=1000 * TIMEOUT_SECONDS,
            )
        except Exception as error:  # the backends raise all kinds, and plain ones too
            raise InputError(f"--meter scpi:{resource} cannot be opened: {error}") from None

    def read(self) -> float:
        try:
            return self._finder.find(self._instrument.query(self._query))
        except self._faults as error:
            with suppress(OSError, NotImplementedError, *self._faults):
                self._instrument.clear()  # a late reply must not answer the next query
            raise MissingReading(f"{self._query} failed: {error}") from None

    def close(self) -> None:
        with suppress(OSError, *self._faults):
            self._manager.close()


class OwnMeter:
    """A user's class. None, NaN and an `OSError` are missing readings."""

    def __init__(self, config: LinkConfig, reference: str) -> None:
        meter = load_class("--meter", reference, ["read"])
        self._guard = Guard("meter", name_of(meter))
        self._meter = self._guard.call(meter, config)

    def read(self) -> float:
        try:
            value = self._guard.call(self._meter.read)
        except PluginError as error:
            if isinstance(error.__cause__, OSError):
                raise error.__cause__ from None
            raise
        try:
            return math.nan if value is None else float(value)
        except (TypeError, ValueError):
            raise self._guard.blame(f"must return one number, not {type(value).__name__}") from None

    def close(self) -> None:
        if hasattr(self._meter, "close"):
            self._guard.call(self._meter.close)
