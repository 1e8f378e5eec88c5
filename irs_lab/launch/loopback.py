"""Runs the four processes on this machine, and watches them."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from irs_lab.geometry import inform_receiver
from irs_lab.launch.children import Child, ChildDiedError
from irs_lab.launch.ports import reserved_ports
from irs_lab.monitor.observer import Observer
from irs_lab.monitor.watch import Watch, WatchOptions
from irs_lab.stage_text import link_text
from irs_lab.summary import failure_to_decode, summarise
from irs_link import LinkConfig
from irs_link.config.text import render_config
from irs_link.files import replace_text, scratch_folder
from irs_link.surface.pitch import pitch_in_metres
from irs_link.transport.messages import Role
from irs_link.transport.node import RunLimits

log = logging.getLogger(__name__)

# A lab's configuration runs on the emulator as it is, and touches nothing in the lab.
_NO_HARDWARE = {
    "radio": {"transmit_device": None, "receive_device": None},
    "gnuradio": {"transmit_to": None, "receive_from": None},
    "irs.driver": "simulated",
}
_ROLES: dict[str, Role] = {
    "transmit": "transmitter",
    "channel": "channel",
    "irs": "controller",
    "receive": "receiver",
}


def run_loopback(
    config: LinkConfig,
    limits: RunLimits,
    watching: WatchOptions | None = None,
    arguments: Mapping[str, Sequence[str]] | None = None,
) -> dict[str, Any]:
    """Run until a limit is reached, and return the summary. `arguments` go to the named commands.

    Raises:
        ChildDiedError: if a process fails. No process is left running in any case.
    """
    with ExitStack() as stack:
        config = config.replace({"irs.pitch_m": pitch_in_metres(config)})  # it outlives the driver
        config = stack.enter_context(reserved_ports(config.replace(_NO_HARDWARE)))
        folder = stack.enter_context(scratch_folder())
        commands = _commands(config, limits, folder)
        watch = Watch(config, watching or WatchOptions(), stack)
        watch.observer.expects_emulator = True
        children: dict[str, Child] = {}
        unsaid = [link_text(config)]

        def is_over() -> bool:
            # Only once the receiver is up, so that a refusal stays one line.
            if unsaid and watch.observer.state("receiver") not in ("absent", "starting"):
                log.info("%s", unsaid.pop())
            return limits.interrupted or _stream_ended(children)

        try:
            for command, own in commands.items():
                children[command] = Child(command, [*own, *(arguments or {}).get(command, ())])
            watch.run_until(is_over)
        finally:
            summaries = _stop(children)
        for child in children.values():
            child.raise_complaint()
        watch.observer.poll(final=True)
    summary = _merge(summaries, watch.observer)
    # One that has said goodbye was only slow to close its sockets.
    unheard = (name for name, its_own in summaries.items() if its_own is None)
    stuck = [name for name in unheard if watch.observer.state(_ROLES[name]) != "stopped"]
    return summary if limits.interrupted else summary | {"failure": _failure(summary, stuck)}


def _commands(config: LinkConfig, limits: RunLimits, folder: Path) -> dict[str, list[str]]:
    if config.channel.file is not None:
        from irs_lab.channel.files.budget import file_budget
        from irs_lab.channel.files.reading import read_links

        file_budget(config, read_links(config))  # a bad file is reported before anything starts
    config = config.with_absolute_paths()
    shared, own = folder / "link.toml", folder / "receiver.toml"
    replace_text(shared, render_config(config))
    replace_text(own, render_config(inform_receiver(config)))
    commands = {"receive": own, "channel": shared, "irs": shared, "transmit": shared}
    lines = {
        command: ["--config", str(path), *["--lockstep"] * limits.lockstep]
        for command, path in commands.items()
    }
    if limits.frames is not None:
        lines["transmit"] += ["--frames", str(limits.frames)]
    if limits.seconds is not None:
        lines["transmit"] += ["--duration", str(limits.seconds)]
    return lines


def _stream_ended(children: dict[str, Child]) -> bool:
    transmitter = children["transmit"]
    ended = transmitter.finished()
    for command, child in children.items():
        try:
            # A receiver that has its file leaves a moment before the transmitter does.
            if child.finished() and child is not transmitter and not child.may_end_by_itself:
                raise ChildDiedError(f"the {command} process was stopped")
        except ChildDiedError:
            # So does one whose transfer has failed, and only the transmitter can say why.
            if child.may_end_by_itself:
                transmitter.finished(wait=True)
            raise
    return ended


def _stop(children: dict[str, Child]) -> dict[str, dict[str, Any] | None]:
    """The transmitter goes first, so that its last frame is still decoded."""
    summaries: dict[str, dict[str, Any] | None] = {}
    for first in (True, False):
        group = {name: child for name, child in children.items() if (name == "transmit") == first}
        for child in group.values():
            child.ask_to_stop()
        summaries |= {name: child.collect() for name, child in group.items()}
    return summaries


def _merge(summaries: dict[str, dict[str, Any] | None], observer: Observer) -> dict[str, Any]:
    """The receiver's summary, with the other processes' drops and the observer's figures."""
    sent, merged = (summaries["transmit"] or {}).get("blocks"), summaries["receive"]
    if merged is None:
        # It could not count what it never saw, so the transmitter's count settles that.
        counts = observer.counts
        unseen = (sent or 0) - counts.blocks - sum(counts.lost_blocks.values())
        counts.lost_blocks = dict(Counter(counts.lost_blocks) + Counter(receiver_down=unseen))
        merged = summarise(observer.config, counts)
    for counters in ("dropped_messages", "events"):
        total: Counter[str] = Counter()
        for command, summary in summaries.items():
            total.update(
                {f"{command}.{k}": v for k, v in (summary or {}).get(counters, {}).items()}
            )
        merged[counters] = dict(total)
    merged |= _datagram_counts(summaries["transmit"], merged)
    return merged | {"blocks_sent": sent} | observer.totals.figures()


def _datagram_counts(sender: dict[str, Any] | None, receiver: dict[str, Any]) -> dict[str, Any]:
    if sender is None:
        return {}
    dropped = Counter(receiver["datagrams_dropped"])
    # The receiver learns of a loss from a later datagram, so it cannot count the last ones.
    unseen = sender["datagrams_transmitted"] - receiver["datagrams_delivered"] - dropped.total()
    dropped += Counter(sender["datagrams_dropped"]) + Counter(lost=unseen)
    counts = {name: sender[name] for name in ("datagrams_sent", "datagrams_transmitted")}
    return counts | {"datagrams_dropped": dict(sorted(dropped.items()))}


def _failure(summary: dict[str, Any], stuck: list[str]) -> str | None:
    if stuck:
        lost = f"{summary['blocks_lost']:,} of {summary['blocks_sent'] or 0:,} blocks were lost"
        return f"the {' and the '.join(stuck)} process stopped answering; {lost}"
    return failure_to_decode(summary)
