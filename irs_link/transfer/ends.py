"""Opens what `--payload` or `--payload-out` names, in the way that suits the link."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from irs_link import LinkConfig
from irs_link.transfer.assembler import FileAssembler
from irs_link.transfer.datagram_queue import DatagramQueue
from irs_link.transfer.datagrams import DatagramReceiver, DatagramSender
from irs_link.transfer.file_chunks import ChunkAssembler, ChunkSender
from irs_link.transfer.sender import FileSender, PayloadSource, payload_file
from irs_link.transfer.sink import PayloadSink
from irs_link.transfer.udp import UdpAddress, UdpInput, UdpOutput

log = logging.getLogger(__name__)

Place = Path | UdpAddress


@contextmanager
def open_source(config: LinkConfig, place: Place | None, one_way: bool) -> Iterator[PayloadSource]:
    if place is None:
        yield PayloadSource(config)
    elif isinstance(place, UdpAddress):
        with closing(DatagramQueue(UdpInput(place))) as queue:
            log.info("listening for datagrams on %s, port %d", *place.address[:2])
            yield DatagramSender(config, queue, one_way)
    else:
        with payload_file(place) as path, path.open("rb") as file:
            yield (ChunkSender if config.coded else FileSender)(config, file, one_way)


def open_sink(config: LinkConfig, place: Place) -> PayloadSink:
    if isinstance(place, UdpAddress):
        return DatagramReceiver(config, UdpOutput(place))
    return ChunkAssembler(place) if config.coded else FileAssembler(config, place)
