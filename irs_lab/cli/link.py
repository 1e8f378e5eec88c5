"""Commands that run the link, or one process of it."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from irs_lab.cli.run import Run, link_command
from irs_lab.summary import summarise
from irs_link import InputError
from irs_link.layout import FrameLayout

Output = Annotated[
    Path | None, Option("--output", metavar="X.sigmf-meta", help="Write a recording instead.")
]
Input = Annotated[
    Path | None, Option("--input", metavar="X.sigmf-meta", help="Decode a recording instead.")
]
Record = Annotated[
    Path | None,
    Option("--record", metavar="X.sigmf-meta", help="Record received samples and IRS states."),
]

_RECORDED_FRAMES = 100


@link_command
def loopback(run: Run, record: Record = None) -> dict[str, Any]:
    """Start all four processes and show the link, until a limit or Ctrl-C."""
    config = run.config()
    from irs_lab.loopback import run_loopback

    return run_loopback(config, run.limits, ["--record", str(record)] if record else [])


@link_command
def transmit(run: Run, output: Output = None) -> dict[str, Any]:
    """Send frames to the emulator, GNU Radio, a recording, or a radio if one is named."""
    config, limits = run.config(), run.limits
    from transmitter.process import run_transmitter

    if output is not None and limits.frames is None:
        # A recording is as long as its signal lasts, not as long as it takes to write.
        rate, seconds = config.waveform.symbol_rate, limits.seconds
        if seconds is None:
            limits.frames = _RECORDED_FRAMES
        elif rate is None:
            raise InputError("--duration with --output needs --symbol-rate; or give --frames")
        else:
            limits.frames = math.ceil(seconds * rate / FrameLayout(config).mean_length)
            limits.seconds = None
    return summarise(config, run_transmitter(config, limits, output))


@link_command
def irs(run: Run) -> dict[str, Any]:
    """Drive the surface."""
    config = run.config()
    from irs_controller.process import run_controller

    return summarise(config, run_controller(config, run.limits))


@link_command
def channel(run: Run) -> dict[str, Any]:
    """Emulate the air between transmitter and receiver."""
    config = run.config()
    from irs_lab.channel.process import run_channel

    return summarise(config, run_channel(config, run.limits))


@link_command
def receive(run: Run, source: Input = None, record: Record = None) -> dict[str, Any]:
    """Decode frames from the emulator, a radio, GNU Radio or a recording."""
    recording, recorded = None, {}
    if source is not None:
        from irs_link.ports.sigmf_reader import SigmfReader

        recording = SigmfReader(source)
        recorded = recording.recorded_keys | {"arrays.bs_antennas": recording.channels}
    config = run.config(recorded)
    from receiver.process import run_receiver

    return summarise(config, run_receiver(config, run.limits, recording, record))
