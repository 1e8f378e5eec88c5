"""The `irs-link` command. Commands import their heavy parts themselves, to keep start-up short."""

import logging
import sys

import typer

from irs_lab.cli import link, studies, tools
from irs_link import InputError, __version__
from irs_link.errors import LinkError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(link.loopback, link.transmit, link.irs, link.channel, link.receive, link.monitor),
    *(studies.paper, studies.sweep),
    *(tools.config, tools.doctor, tools.keys),
):
    app.command()(command)


@app.callback(invoke_without_command=True)
def _root(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    """A real-time MIMO link through an intelligent reflecting surface."""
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
        app(prog_name="irs-link")
    except (InputError, LinkError) as error:
        print(getattr(error, "own_traceback", ""), end="", file=sys.stderr)
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
