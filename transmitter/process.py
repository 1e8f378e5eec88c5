"""The transmitter process. It reaches a radio only if the configuration names one."""

from contextlib import ExitStack, closing
from pathlib import Path

from irs_link import LinkConfig
from irs_link.sample_io import SampleSink
from irs_link.transfer.sender import FilePayload, Payload, payload_file
from irs_link.transport.messages import Choice, Counts, Finished, Receipt, Role
from irs_link.transport.node import Node, RunLimits, open_node
from irs_link.transport.wire import random_id
from transmitter.port_loop import PortLoop
from transmitter.turn_loop import TurnLoop


def run_transmitter(
    config: LinkConfig, limits: RunLimits, output: Path | None = None, file: Path | None = None
) -> Counts:
    """Send frames to the emulator, a radio, GNU Radio or the recording `output`, until a limit.

    Raises:
        TransferError: if they carry a `file`, and it did not arrive whole.
    """
    peers: tuple[Role, ...] = () if output else ("receiver",)
    kinds = (Choice, Finished, Receipt)
    with ExitStack() as stack:
        payload = Payload(config)
        if file is not None:
            source = stack.enter_context(stack.enter_context(payload_file(file)).open("rb"))
            payload = FilePayload(config, source, one_way=output is not None)
        node = stack.enter_context(
            open_node("transmitter", config, limits, peers, kinds, not output)
        )
        node.epoch = random_id()
        sink = _open_sink(config, node, output)
        if sink is None:
            TurnLoop(config, node, payload).run()
        else:
            clocked = output is None and not config.radio.transmit_device
            PortLoop(config, node, payload, stack.enter_context(closing(sink)), clocked).run()
        payload.confirm()
        return node.totals()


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
