"""Datagrams, and files in chunks, through the processes of a link."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from irs_lab.monitor.controls import Controls
from irs_link import InputError, LinkConfig
from irs_link.config.link import given_keys
from irs_link.transfer.udp import UdpAddress
from irs_link.transport.messages import Adjustment
from irs_link.transport.node import RunLimits
from receiver.process import run_receiver
from receiver.process.replay import Replay
from tests.processes.harness import summary_of, wait_until
from tests.udp_peers import Peers
from transmitter.process import run_transmitter

ADAPTIVE = {"frame.modulation": "adaptive"}


@pytest.fixture
def peers():
    with closing(Peers()) as peers:
        yield peers


def await_listening(process):
    assert any("listening for datagrams" in line for line in process.stderr)


def use_the_room(lab, snr_db):
    network = lab.config.network.model_dump()
    keys = given_keys(None, ADAPTIVE | {"channel.snr_db": snr_db}, "room")
    lab.config = LinkConfig.load(None, keys).replace({"network": network})


def send_file(lab, content):
    """Returns the bytes of the chunks that arrived, and the frames."""
    sent, arrived = lab.folder / "sent", lab.folder / "arrived"
    sent.write_bytes(content)
    ends = ("--payload", sent, "--payload-out", arrived)
    summary = lab.run("loopback", *ends, "--lockstep", "--seed", 1)
    assert arrived.read_bytes() == content
    return summary["good_bits"] / 8, summary["frames"]


@pytest.mark.parametrize(("snr_db", "size"), [(10, 300_000), (-5, 100_000)])
def test_a_file_crosses_the_room_at_the_links_rate(lab, rng, snr_db, size):
    use_the_room(lab, snr_db)
    carried, frames = send_file(lab, rng.bytes(size))
    # The rest of the last chunk, a frame for its repeat, and the frame that closes the stream.
    assert carried < 1.01 * size + 3 * carried / frames


def test_a_file_arrives_whole_at_minus_five_decibels_on_the_papers_frame(lab, rng):
    lab.configure(ADAPTIVE | {"channel.snr_db": -5})
    assert 0.7 * send_file(lab, rng.bytes(3000))[0] < 3000


def test_traffic_survives_a_step_of_twenty_decibels_down_and_back(lab, peers, rng):
    use_the_room(lab, 15)
    observer, ends = lab.observer(), ("--payload", peers.source, "--payload-out", peers.target)
    controls, sent = Controls(observer, lab.network()), []
    process = lab.start("loopback", *ends, "--lockstep", "--seed", 1, "--json")
    wait_until(lambda: observer.counts.frames, observer.poll)

    def stream():
        sent.append(len(sent).to_bytes(4) + rng.bytes(1312))
        peers.send(sent[-1:])
        controls.refresh()
        observer.poll()

    def stream_at(snr_db):
        """Until some datagrams that were sent at this SNR have arrived."""
        controls.ask(Adjustment(snr_db=snr_db))
        wait_until(lambda: observer.setting("snr_db") == snr_db, stream)
        first, frame = len(sent), observer.counts.frames
        wait_until(lambda: observer.counts.frames > frame + 15, stream)
        wait_until(
            lambda: sum(int.from_bytes(d[:4]) >= first for d in peers.received()) > 10, stream
        )

    for snr_db in (15, -5, 15):
        stream_at(snr_db)
    process.terminate()
    summary, received = summary_of(process), peers.received()
    assert received == [datagram for datagram in sent if datagram in received]
    assert (summary["datagrams_sent"], summary["datagrams_delivered"]) == (len(sent), len(received))
    assert len(sent) == len(received) + sum(summary["datagrams_dropped"].values())


def test_separate_uncoded_processes_in_lockstep_and_a_second_stream(lab, peers, rng):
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


@pytest.mark.parametrize("keys", [{}, {"frame.code": "ldpc"}])
def test_recordings_and_ends_that_do_not_match(lab, peers, rng, keys, caplog):
    def record(name, payload):
        run_transmitter(lab.config.replace(keys), RunLimits(frames=10), lab.folder / name, payload)

    def replay(name, payload_to):
        found = Replay(lab.folder / name, {"network": lab.config.network.model_dump()}, None, None)
        run_receiver(found.config, RunLimits(), found.recording, payload_to=payload_to)

    caplog.set_level("INFO", "irs_link")
    source, target = (UdpAddress.parse("--flag", url) for url in (peers.source, peers.target))
    with ThreadPoolExecutor() as pool:
        recorded = pool.submit(record, "live.sigmf-meta", source)
        wait_until(lambda: "listening" in caplog.text or recorded.done())
        peers.send(sent := [rng.bytes(size) for size in (70, 0, 30)])
        recorded.result()
    replay("live.sigmf-meta", target)
    assert peers.received() == sent
    with pytest.raises(InputError, match="sends datagrams"):
        replay("live.sigmf-meta", lab.folder / "copy")
    (lab.folder / "file").write_bytes(sent[0])
    record("file.sigmf-meta", lab.folder / "file")
    replay("file.sigmf-meta", lab.folder / "copy")
    assert (lab.folder / "copy").read_bytes() == sent[0]
    with pytest.raises(InputError, match="sends a file"):
        replay("file.sigmf-meta", target)


def test_loopback_refuses_bad_ends_at_once(lab, peers):
    for source, target, reason in (
        (peers.source, lab.folder / "file", "both UDP addresses"),
        (peers.source, peers.source, "in a circle"),
        (peers.target, peers.source, "already in use"),
    ):
        assert reason in lab.refusal("loopback", "--payload", source, "--payload-out", target)
