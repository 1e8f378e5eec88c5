"""The `irs-link` command. Commands import their heavy parts themselves, to keep start-up short."""

import errno
import logging
import sys
from collections.abc import Callable
from itertools import chain
from typing import Any, NoReturn

import typer
from typer.core import TyperGroup

from irs_lab.cli import experiments, link, steer, studies, tools
from irs_lab.cli.streams import guarded_streams
from irs_link import InputError, __version__
from irs_link.errors import LinkError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

_GROUPS: dict[str, tuple[Callable[..., None], ...]] = {
    "Simulate": (link.loopback, studies.sweep, studies.paper, studies.plot),
    "Run one process of a link": (
        link.transmit,
        link.channel,
        link.irs,
        link.receive,
        link.monitor,
    ),
    "Measure and steer a surface": (experiments.hold, experiments.scan, steer.steer),
    "Set up": (tools.config, tools.doctor, tools.keys),
}
_EXAMPLES = """\b
Examples:
  irs-link loopback --preset room --monitor 8080
  irs-link sweep --vary channel.snr_db=0:20:5 --receiver enhanced,paper

`irs-link COMMAND --help` lists a command's options.
"""


class _GroupedCommands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Under headings, and wrapped where the usual list cuts a sentence off."""
        width = max(map(len, self.commands))
        for heading, commands in _GROUPS.items():
            with formatter.section(heading):
                formatter.write_dl([(c.__name__.ljust(width), c.__doc__ or "") for c in commands])


app = typer.Typer(
    cls=_GroupedCommands,
    epilog=_EXAMPLES,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in chain(*_GROUPS.values()):
    # The -30 of `hold angle -30` is no option.
    app.command(context_settings={"ignore_unknown_options": command is experiments.hold})(command)


@app.callback(invoke_without_command=True)
def _root(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    """A real-time MIMO link through an intelligent reflecting surface (IRS, or RIS)."""
    if version:
        print(__version__)
        raise typer.Exit


class _StandardError(logging.Handler):
    """Looks `sys.stderr` up for each line, so that logs scroll above a live view."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr, flush=True)


def main() -> None:
    logging.basicConfig(format="%(message)s", handlers=[_StandardError()])
    for package in ("irs_link", "transmitter", "irs_controller", "receiver", "irs_lab"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        with guarded_streams():
            app(prog_name="irs-link")
    except (InputError, LinkError) as error:
        print(getattr(error, "own_traceback", ""), end="", file=sys.stderr)
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except MemoryError as error:
        _fail(f"out of memory: {str(error) or 'use smaller arrays or shorter frames'}", 1)
    except OSError as error:  # from files that libraries write, such as their caches
        if error.errno not in _NO_ROOM:
            raise
        _fail(f"cannot write {error.filename or 'a cache or temporary file'}: {error.strerror}", 2)


def _fail(message: str, code: int) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(code)
