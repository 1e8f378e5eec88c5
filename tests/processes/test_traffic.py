"""Datagrams through the processes of a link."""

from contextlib import closing

import pytest

from tests.processes.harness import summary_of, wait_until
from tests.udp_peers import Peers


@pytest.fixture
def peers():
    with closing(Peers()) as peers:
        yield peers


def await_listening(process):
    assert any("listening for datagrams" in line for line in process.stderr)


def start_loopback(lab, peers, *arguments):
    """Returns once frames flow."""
    observer, ends = lab.observer(), ("--payload", peers.source, "--payload-out", peers.target)
    process = lab.start("loopback", *ends, *arguments, "--json")
    wait_until(lambda: observer.counts.frames, observer.poll)
    return process, observer


def finish(process, sent, received):
    process.terminate()
    summary, received = summary_of(process), received()
    assert received == [datagram for datagram in sent if datagram in received]
    assert (summary["datagrams_sent"], summary["datagrams_delivered"]) == (len(sent), len(received))
    assert len(sent) == len(received) + sum(summary["datagrams_dropped"].values())
    return summary


def test_a_noisy_uncoded_loopback_accounts_for_every_datagram(lab, peers, rng):
    lab.configure({"channel.snr_db": 5, "waveform.symbol_rate": 100_000})
    process, observer = start_loopback(lab, peers)
    peers.send(sent := [rng.bytes(40) for _ in range(2000)])
    wait_until(lambda: observer.counts.datagrams_dropped.get("lost"), observer.poll)
    wait_until(peers.received)
    assert finish(process, sent, peers.received)["datagrams_dropped"]["lost"] > 0


def test_separate_processes_in_lockstep_and_a_second_stream(lab, peers, rng):
    lab.configure({"channel.snr_db": 40, "frame.data_symbols": 500})
    observer, sent = lab.observer(), []
    receiver = lab.start("receive", "--payload-out", peers.target, "--json")
    for command in ("channel", "irs"):
        lab.start(command)
    for sizes in ((0, 1316, 65_507), (5, 0)):
        transmitter = lab.start("transmit", "--payload", peers.source, "--json")
        await_listening(transmitter)
        observer.poll()
        frames = observer.counts.frames
        wait_until(lambda: observer.counts.frames > frames + 100, observer.poll)  # noqa: B023
        peers.send(datagrams := [rng.bytes(size) for size in sizes])
        sent += datagrams
        wait_until(lambda: len(peers.received()) == len(sent))  # noqa: B023
        transmitter.terminate()
        summary = summary_of(transmitter)
        assert summary["datagrams_sent"] == summary["datagrams_transmitted"] == len(sizes)
    receiver.terminate()
    summary = summary_of(receiver)
    assert (summary["datagrams_delivered"], summary["datagrams_dropped"]) == (5, {})
    assert peers.received() == sent


@pytest.mark.parametrize("keys", [{}])
def test_recordings_and_ends_that_do_not_match(lab, peers, rng, keys):
    lab.configure(keys)
    air, file = lab.folder / "air.sigmf-meta", lab.folder / "file"
    arguments = ("--payload", peers.source, "--output", air, "--frames", 12, "--json")
    await_listening(transmitter := lab.start("transmit", *arguments))
    peers.send(sent := [rng.bytes(size) for size in (70, 0, 30)])
    assert summary_of(transmitter)["datagrams_transmitted"] == 3
    lab.run("receive", "--input", air, "--payload-out", peers.target)
    assert peers.received() == sent
    assert "sends datagrams" in lab.refusal("receive", "--input", air, "--payload-out", file)
    file.write_bytes(bytes(99))
    lab.run("transmit", "--payload", file, "--output", air := lab.folder / "other.sigmf-meta")
    assert "sends a file" in lab.refusal("receive", "--input", air, "--payload-out", peers.target)


def test_loopback_refuses_bad_ends_at_once(lab, peers):
    for source, target, reason in (
        (peers.source, lab.folder / "file", "both UDP addresses"),
        (peers.source, peers.source, "in a circle"),
        (peers.target, peers.source, "already in use"),
    ):
        assert reason in lab.refusal("loopback", "--payload", source, "--payload-out", target)
