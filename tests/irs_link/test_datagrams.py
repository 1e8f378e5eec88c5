"""Both ends of live traffic, between real sockets on loopback."""

import socket
import sys
import time
from contextlib import ExitStack, closing

import pytest

from irs_link import InputError
from irs_link.transfer import datagram_queue, udp
from irs_link.transfer.assembler import PacketReader
from irs_link.transfer.ends import open_sink, open_source
from irs_link.transfer.udp import UdpAddress, UdpInput
from irs_link.transport.messages import Counts
from tests.irs_link.test_chunks import CONFIG as CODED
from tests.irs_link.test_chunks import Link
from tests.irs_link.test_packets import LAYOUTS
from tests.scenes import configure
from tests.udp_peers import Peers


class Ends(ExitStack):
    def __init__(self, config=CODED, host="127.0.0.1"):
        super().__init__()
        self.peers = peers = self.enter_context(closing(Peers(host)))
        source, target = (UdpAddress.parse("--flag", url) for url in (peers.source, peers.target))
        self.sender = self.enter_context(open_source(config, source, False))
        self.receiver = self.enter_context(closing(open_sink(config, target)))

    def totals(self):
        sent, got = Counts(), Counts()
        self.sender.confirm()
        self.receiver.confirm()
        self.sender.tally(sent)
        self.receiver.tally(got)
        assert sent.datagrams_sent == sent.datagrams_transmitted + sum(
            sent.datagrams_dropped.values()
        )
        return sent, got


@pytest.fixture(autouse=True)
def _no_hurry(monkeypatch):
    monkeypatch.setattr(datagram_queue, "LONGEST_WAIT_SECONDS", 60)


@pytest.mark.parametrize("host", ["127.0.0.1", "::1", "localhost"])
def test_datagrams_keep_their_boundaries_and_order(rng, host):
    datagrams = [rng.bytes(size) for size in (0, 1, 65_507, 0, 0, 127, 128, 1316)]
    with Ends(host=host) as ends:
        link = Link(ends.receiver, rng, lateness=0.3)
        ends.peers.send(datagrams)
        for frame in range(300):
            link.carry(frame, ends.sender.chunk(frame, int(rng.choice([0, 3, 50, 4000]))))
        sent, got = ends.totals()
        assert ends.peers.received() == datagrams
    assert (sent.datagrams_sent, got.datagrams_delivered, got.datagrams_dropped) == (8, 8, {})


@pytest.mark.parametrize("keys", [None, *LAYOUTS])
def test_the_receiver_counts_what_the_air_loses_even_before_a_pause(rng, keys):
    config = CODED if keys is None else configure(**keys)
    datagrams = [bytes([number]) * int(rng.integers(1, 60)) for number in range(60)]
    with Ends(config) as ends:
        ends.peers.send(datagrams)
        link, reader = Link(ends.receiver, rng, 0.2, 0.2), PacketReader(config)
        for frame in range(600 if keys is None else 400 * reader.layout.frames):
            if keys is None:
                link.carry(frame, ends.sender.chunk(frame, 40))
                continue
            bits = ends.sender.bits(frame)
            bits = bits ^ (rng.random(bits.shape) < 0.0005)
            if (packets := reader.add(frame, bits)) is not None:
                ends.receiver.add(frame, packets)
        got, received = ends.totals()[1], ends.peers.received()
    assert received == [datagram for datagram in datagrams if datagram in received]
    assert 0 < got.datagrams_delivered == len(received) == 60 - got.datagrams_dropped["lost"]


def test_each_cause_of_a_drop_at_the_transmitter(monkeypatch):
    monkeypatch.setattr(datagram_queue, "MOST_BYTES", 500)
    with Ends() as ends:
        ends.peers.send([bytes(100)] * 8)
        ends.sender.chunk(0, 0)
        time.sleep(0.06)
        with monkeypatch.context() as patch:
            patch.setattr(datagram_queue, "LONGEST_WAIT_SECONDS", 0.05)
            assert not any(ends.sender.chunk(1, 200))
        ends.peers.send([bytes(100)] * 4)
        ends.sender.chunk(2, 150)
        sent = ends.totals()[0]
    assert sent.datagrams_sent == 12
    assert sent.datagrams_dropped == {"queue_full": 3, "expired": 5, "unsent": 3}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts a socket's drops")
def test_the_kernels_drops_are_counted(monkeypatch):
    monkeypatch.setattr(udp, "_BUFFER_BYTES", 4096)
    with Ends() as ends:
        ends.peers.send([bytes(1000)] * 2000)
        sent = ends.totals()[0]
    assert sent.datagrams_sent == 2000
    assert sent.datagrams_dropped["socket_full"] > 0


def test_a_closed_port_refuses():
    with Ends() as ends:
        ends.peers.send([b"a", b"b", b"c"])
        ends.peers.listener.close()
        ends.receiver.add_chunk(0, ends.sender.chunk(0, 99))
        got = ends.totals()[1]
    assert (got.datagrams_delivered, got.datagrams_dropped) == (0, {"refused": 3})


def test_a_late_receiver_does_not_count_what_it_never_could_hear():
    with Ends() as ends:
        ends.receiver.start_over(1)
        for frame in range(2):
            ends.peers.send([b"a"] * 3)
            chunk = ends.sender.chunk(frame, 99)
        ends.receiver.add_chunk(1, chunk)
        got = ends.totals()[1]
    assert (got.datagrams_delivered, got.datagrams_dropped) == (3, {})


@pytest.mark.parametrize(
    "rest",
    [
        "/",
        "/:5000",
        "/127.0.0.1",
        "/127.0.0.1:0",
        "/127.0.0.1:65536",
        "/::1:5000",
        "/[::1:5000",
        "/127.0.0.1:5000/x",
        "/@127.0.0.1:5000",
        "/127.0.0.1:x",
        "127.0.0.1:5000",
        "/a..b:5000",
    ],
)
def test_a_bad_address_is_named(rest):
    with pytest.raises(InputError, match=r"--payload udp:/.* must be udp://HOST:PORT"):
        UdpAddress.parse("--payload", f"udp:/{rest}")


def test_a_name_that_is_not_found_is_named(monkeypatch):
    def fail(*_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", fail)
    with pytest.raises(InputError, match="udp://camera:5000: Name or service not known"):
        UdpAddress.parse("--payload", "udp://camera:5000")


def test_a_busy_address_is_named():
    with closing(Peers()) as peers, pytest.raises(InputError, match="already in use"):
        UdpInput(UdpAddress.parse("--payload", peers.target))
