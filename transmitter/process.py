"""The transmitter process: one loop, with a clock and an outlet to suit the link.

It reaches a radio only if the configuration names one.
"""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import count
from pathlib import Path

import numpy as np

from irs_link import InputError, LinkConfig
from irs_link.arrays import Complex
from irs_link.compiling.notice import announce_compilation
from irs_link.phy.code import FrameCode
from irs_link.phy.layout import FrameLayout
from irs_link.sample_io import SampleSink
from irs_link.transfer.ends import Place, open_source
from irs_link.transfer.sender import PayloadSource
from irs_link.transfer.sink import TEST_SEQUENCE
from irs_link.transport.messages import Counts, Role
from irs_link.transport.node import Node, RunLimits, open_node
from irs_link.transport.turn_queue import MOST_LEAD_SECONDS
from irs_link.transport.wire import random_id
from transmitter.clocks import Lockstep, Paced, TurnClock
from transmitter.coder import Coder
from transmitter.inbox import KINDS, Inbox
from transmitter.ofdm_modulator import modulator_for
from transmitter.outlets import EmulatorOutlet, Outlet, PortOutlet
from transmitter.transmitter import Transmitter

_SYMBOLS_AHEAD = 4096


def run_transmitter(
    config: LinkConfig, limits: RunLimits, output: Path | None = None, file: Place | None = None
) -> Counts:
    """Send frames to the emulator, a radio, GNU Radio or the recording `output`, until a limit.

    Raises:
        TransferError: if they carry a `file`, and it did not arrive whole.
    """
    own_pace = output is not None or config.radio.transmit_device is not None
    if limits.lockstep and own_pace and output is None:
        raise InputError("--lockstep is for simulation; a radio keeps its own time")
    peers: tuple[Role, ...] = () if output else ("receiver",)
    emulated = not own_pace and config.gnuradio.transmit_to is None
    watched: tuple[Role, ...] = ("channel",) if emulated else ()
    with ExitStack() as stack:
        payload = stack.enter_context(open_source(config, file, one_way=output is not None))
        node = stack.enter_context(
            open_node("transmitter", config, limits, peers, KINDS, not output, watched)
        )
        node.epoch, node.tally = random_id(), payload.tally
        sink = _open_sink(config, node, output)
        inbox = Inbox(config, node, payload, in_turns=sink is None)
        rate = None if limits.lockstep or own_pace else config.waveform.symbol_rate
        clock = Lockstep(inbox) if sink is None else TurnClock()
        if rate:
            clock = Paced(
                FrameLayout(config), rate, node, inbox, MOST_LEAD_SECONDS * (sink is None)
            )
        outlet: Outlet = (
            EmulatorOutlet(config, node, inbox, paced=bool(rate))
            if sink is None
            else PortOutlet(config, node, inbox, stack.enter_context(closing(sink)))
        )
        _stream(config, node, payload, inbox, clock, outlet)
        payload.confirm()
        return node.totals()


def _stream(
    config: LinkConfig,
    node: Node,
    payload: PayloadSource,
    inbox: Inbox,
    clock: TurnClock,
    outlet: Outlet,
) -> None:
    """Ends on a whole frame, so that the receiver's last blocks are good."""
    modulator, bits = modulator_for(config), FrameCode(config).payload_bits
    coder, ahead = Coder(config, payload) if config.coded else None, _frames(config, payload)
    with node.starting(), announce_compilation():
        modulator_for(config).turn(0, None)
        if coder is not None:
            coder.warm_up()
    if not outlet.send(0, modulator.turn(0, None), False, 0.0):
        return
    node.start_clock()
    clock.start()
    for frame in count():
        # An uncoded frame needs no feedback, so it is built while waiting for that.
        if coder is None:
            symbols = modulator.lay_out(frame + 1, next(ahead))
        if not clock.wait(frame):
            return
        if coder is not None:
            sent, blocks = coder.frame(frame, inbox.feedback)
            symbols, bits = modulator.lay_out(frame + 1, blocks), len(sent)
        node.count_frame(config.blocks, bits)
        last = node.done or payload.finished
        samples = modulator.finish(symbols, inbox.feedback, last)
        if not outlet.send(frame + 1, samples, last, clock.lateness):
            return
        if last:
            return outlet.finish()


def _frames(config: LinkConfig, payload: PayloadSource) -> Iterator[Complex]:
    """The blocks of each frame. Short frames cost far less when several are built at once."""
    transmitter, body = Transmitter(config), FrameLayout(config).body
    together = max(1, _SYMBOLS_AHEAD // body) if payload.kind == TEST_SEQUENCE else 1
    for first in count(0, together):
        bits = np.array([payload.bits(frame) for frame in range(first, first + together)])
        yield from transmitter.frame_blocks(bits)


def _open_sink(config: LinkConfig, node: Node, output: Path | None) -> SampleSink | None:
    if output is not None:
        from irs_link.sample_io.sigmf_writer import SigmfWriter

        return SigmfWriter(output, config, config.arrays.ue_antennas)
    if config.radio.transmit_device:
        from irs_link.sample_io.soapy_sink import SoapySink

        return SoapySink(config, node.events)
    if config.gnuradio.transmit_to:
        from irs_link.sample_io.gnuradio import GnuRadioSink

        return GnuRadioSink(config)
    return None
