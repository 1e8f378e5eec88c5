"""Commands that run the link, or one process of it."""

import math
import time
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from irs_lab.cli.paths import check_paths
from irs_lab.cli.payloads import PayloadIn, PayloadOut, check_ends, path_of, place_of
from irs_lab.cli.run import Run, link_command
from irs_lab.stage_text import link_text
from irs_lab.summary import failure_to_decode, summarise
from irs_link import InputError
from irs_link.phy.layout import FrameLayout

Output = Annotated[
    Path | None, Option("--output", metavar="X.sigmf-meta", help="Write a recording instead.")
]
Input = Annotated[
    Path | None,
    Option("--input", metavar="FILE", help="Decode a recording instead: SigMF, WAV or raw."),
]
InputType = Annotated[
    str | None,
    Option("--input-type", metavar="TYPE", help="Its samples: cf32, cf64, ci16, ci8, cu8, …"),
]
InputRate = Annotated[
    float | None, Option("--input-rate", metavar="R", help="Its samples a second.")
]
Record = Annotated[
    Path | None,
    Option("--record", metavar="X.sigmf-meta", help="Record received samples and IRS states."),
]
SaveChannels = Annotated[
    Path | None,
    Option("--save-channels", metavar="FILE", help="Save the estimates to a new .mat or .npz."),
]

MonitorPort = Annotated[
    int | None, Option("--monitor", metavar="PORT", min=0, max=65535, help="Serve the web monitor.")
]
Port = Annotated[int, Option("--port", metavar="PORT", min=0, max=65535, help="Port of the page.")]
Host = Annotated[str, Option("--host", metavar="ADDRESS", help="Where the web monitor listens.")]
AllowControls = Annotated[
    bool, Option("--allow-controls", help="Keep the page's controls on beyond loopback.")
]
Log = Annotated[
    Path | None, Option("--log", metavar="FILE", help="Log each frame to a new .csv or .jsonl.")
]

_RECORDED_FRAMES = 100
_NOTHING_CHECKED = {"ber": None, "ber_with_lost": None}


@link_command
def loopback(
    run: Run,
    port: MonitorPort = None,
    host: Host = "127.0.0.1",
    allow_controls: AllowControls = False,
    log: Log = None,
    payload: PayloadIn = None,
    payload_out: PayloadOut = None,
    record: Record = None,
    save_channels: SaveChannels = None,
) -> dict[str, Any]:
    """Start all four processes and show the link, until a limit or Ctrl-C."""
    config = run.config()
    source, target = place_of("--payload", payload), place_of("--payload-out", payload_out)
    check_ends(source, target)
    check_paths(
        config,
        run.config_file,
        payload=path_of(source),
        log=log,
        payload_out=path_of(target),
        record=record,
        save_channels=save_channels,
    )
    from irs_lab.launch.loopback import run_loopback
    from irs_lab.monitor.watch import WatchOptions
    from irs_link.transfer.sender import payload_file

    with payload_file(source) if isinstance(source, Path) else nullcontext(source) as sent:
        arguments = {
            "transmit": _flag("--payload", sent),
            "receive": _flag("--payload-out", payload_out) + _flag("--record", record),
        }
        arguments["receive"] += _flag("--save-channels", save_channels)
        watching = WatchOptions(port, host, allow_controls, log)
        return run_loopback(config, run.limits, watching, arguments)


def _flag(name: str, value: object) -> list[str]:
    return [] if value is None else [name, str(value)]


@link_command
def monitor(
    run: Run,
    port: Port = 8080,
    host: Host = "127.0.0.1",
    allow_controls: AllowControls = False,
    log: Log = None,
) -> dict[str, Any]:
    """Attach to a running link, and show it here and in the browser."""
    config, limits, started = run.config(), run.limits, time.monotonic()
    check_paths(config, run.config_file, log=log)
    from irs_lab.monitor.watch import Watch, WatchOptions

    def finished() -> bool:
        enough = watch.observer.totals.frames >= (limits.frames or math.inf)
        return (
            enough
            or limits.interrupted
            or time.monotonic() - started > (limits.seconds or math.inf)
        )

    with ExitStack() as stack:
        watch = Watch(config, WatchOptions(port, host, allow_controls, log), stack)
        watch.run_until(finished)
    observer = watch.observer
    return summarise(observer.config, observer.counts, observer.totals.figures())


@link_command
def transmit(run: Run, output: Output = None, payload: PayloadIn = None) -> dict[str, Any]:
    """Send frames to the emulator, GNU Radio, a recording, or a radio if one is named."""
    config, limits = run.config(), run.limits
    source = place_of("--payload", payload)
    check_paths(config, run.config_file, payload=path_of(source), output=output)
    from transmitter.process import run_transmitter

    rate, to_record = config.waveform.symbol_rate, output is not None and payload is None
    if to_record and limits.frames is None and limits.seconds is None:
        limits.frames = _RECORDED_FRAMES
    if to_record and limits.frames is None and rate is None:
        raise InputError("--duration with --output needs --symbol-rate; or give --frames")
    if (to_record or limits.lockstep) and limits.seconds and rate:
        # Unpaced, a stream is as long as its signal lasts, not as long as it takes to compute.
        frames = math.ceil(limits.seconds * rate / FrameLayout(config).mean_length)
        limits.frames, limits.seconds = min(frames, limits.frames or frames), None
    return summarise(config, run_transmitter(config, limits, output, source), _NOTHING_CHECKED)


@link_command
def irs(run: Run) -> dict[str, Any]:
    """Drive the surface (IRS, or RIS) as the receiver asks."""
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
def receive(
    run: Run,
    source: Input = None,
    input_type: InputType = None,
    input_rate: InputRate = None,
    record: Record = None,
    payload_out: PayloadOut = None,
    save_channels: SaveChannels = None,
) -> dict[str, Any]:
    """Decode frames from the emulator, a radio, GNU Radio or a recording."""
    target = place_of("--payload-out", payload_out)
    if source is not None:
        from receiver.process.replay import Replay

        replay = Replay(source, run.user_keys(), input_type, input_rate)
        recording, config = replay.recording, replay.config
    elif input_type is not None or input_rate is not None:
        raise InputError("--input-type and --input-rate describe the file of --input")
    else:
        recording, config = None, run.config()
    check_paths(
        config,
        run.config_file,
        source=source,
        source_files=recording.files if recording else (),
        payload_out=path_of(target),
        record=record,
        save_channels=save_channels,
    )
    from receiver.process.loop import run_receiver

    greeting = None if run.as_child else link_text(config)
    counts = run_receiver(config, run.limits, recording, record, target, save_channels, greeting)
    summary = summarise(config, counts)
    if not (run.limits.interrupted or run.as_child):  # a parent judges the whole link
        summary["failure"] = failure_to_decode(summary)
    if summary["failure"] and source is not None and not summary["blocks"]:
        reason = summary["failure"].removeprefix("nothing was decoded: ")
        summary["failure"] = f"found no frame in {source}: {reason}; {replay.advice()}"
    return summary
