"""Keys, and a link between two hosts made of network namespaces."""

import json
import os
import shutil
import subprocess

import numpy as np
import pytest
import zmq
from zmq.auth import load_certificate

from irs_link.transport.messages import FeedbackMessage
from irs_link.transport.security import create_keys
from irs_link.transport.sockets import Network
from tests.processes.harness import TIMEOUT, RunningLink, summary_of, wait_until
from tests.requirements import missing

HOSTS = {"near": "192.0.2.1", "far": "192.0.2.2"}
PLACES = {
    "transmitter": "near",
    "channel": "near",
    "controller": "far",
    "receiver": "far",
    "bits": "far",
}


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True)


@pytest.fixture
def hosts():
    """Two namespaces of our own, joined by one cable and to nothing else."""
    names = {host: f"irs-{host}-{os.getpid()}" for host in HOSTS}
    try:
        for name in names.values():
            ip("netns", "add", name)
    except (OSError, subprocess.CalledProcessError) as error:
        missing(f"needs iproute2, and root to make network namespaces: {error}")
    try:
        ip(
            "-n",
            names["near"],
            "link",
            "add",
            "cable",
            "type",
            "veth",
            "peer",
            "cable",
            "netns",
            names["far"],
        )
        for host, name in names.items():
            ip("-n", name, "address", "add", f"{HOSTS[host]}/24", "dev", "cable")
            for device in ("lo", "cable"):
                ip("-n", name, "link", "set", device, "up")
        yield names
    finally:
        for name in names.values():
            ip("netns", "delete", name)


def test_a_link_between_hosts_survives_a_cut(lab, hosts):
    assert lab.spawn([*lab.program, "keys", lab.folder / "keys"]).wait(TIMEOUT) == 0
    addresses = {
        name: f"tcp://{HOSTS[host]}:{6000 + n}" for n, (name, host) in enumerate(PLACES.items())
    }
    lab.configure(
        {"network": addresses | {"keys": lab.folder / "keys"}, "waveform.symbol_rate": 30_000}
    )
    log = lab.folder / "frames.jsonl"

    def start(command, host, *arguments):
        return lab.start(command, *arguments, "--json", prefix=("ip", "netns", "exec", hosts[host]))

    def logged():
        return (
            [json.loads(line) for line in log.read_text().split("\n")[:-1]] if log.exists() else []
        )

    start("monitor", "far", "--log", log)
    start("channel", "near")
    start("irs", "far")
    receiver, transmitter = start("receive", "far"), start("transmit", "near")
    wait_until(logged)
    ip("-n", hosts["near"], "link", "set", "cable", "down")
    next(line for line in receiver.stderr if "waiting for the channel" in line and logged())
    ip("-n", hosts["near"], "link", "set", "cable", "up")
    wait_until(lambda: any(frame["blocks_lost"] for frame in logged()))
    wait_until(
        lambda: logged()[-1]["nmse_cascaded_db"] is not None and not logged()[-1]["blocks_lost"]
    )
    transmitter.terminate()
    sent = summary_of(transmitter)
    receiver.terminate()
    received = summary_of(receiver)
    assert received["blocks_lost"] > 0
    assert received["blocks"] + received["blocks_lost"] == sent["blocks"]


def test_beyond_loopback_needs_keys_or_an_opt_out(lab):
    address = lab.config.network.controller.replace("127.0.0.1", "0.0.0.0")
    assert "irs-link keys" in lab.refusal("irs", "--set", f"network.controller={address}")
    opted_out = ("--set", f"network.controller={address}", "--set", "network.insecure=true")
    assert lab.run("irs", *opted_out, "--duration", 0.1)["frames"] == 0
    assert "network.keys" in lab.refusal("irs", "--set", f"network.keys={lab.folder}")


@pytest.mark.parametrize("key", ["none", "unknown", "allowed"])
def test_only_an_allowed_key_reads_bits(lab, key):
    create_keys(keys := lab.folder / "keys")
    assert (keys / "receiver.key_secret").stat().st_mode & 0o077 == 0
    lab.configure({"network.keys": keys})
    link = RunningLink(lab)
    with zmq.Context() as context, context.socket(zmq.SUB) as listener:
        if key != "none":
            pair = (
                load_certificate(keys / "monitor.key_secret")
                if key == "allowed"
                else zmq.curve_keypair()
            )
            listener.curve_publickey, listener.curve_secretkey = pair
            listener.curve_serverkey = load_certificate(keys / "receiver.key")[0]
        listener.linger = 0
        listener.subscribe(b"")
        listener.connect(lab.config.network.bits)
        if key == "allowed":
            listener.poll(1000 * TIMEOUT)
        for _ in range(3):
            link.await_progress()
        assert bool(listener.poll(0)) == (key == "allowed")


@pytest.mark.parametrize("key", ["none", "unknown", "allowed"])
def test_only_the_receivers_key_moves_the_surface(lab, key):
    for folder in ("allowed", "unknown"):
        create_keys(lab.folder / folder)
    # The stranger would admit the controller, so the refusal has to be the controller's own.
    shutil.copy(lab.folder / "allowed" / "controller.key", lab.folder / "unknown")
    lab.configure({"network.keys": lab.folder / "allowed"})
    theirs = lab.config.replace({"network.keys": None if key == "none" else lab.folder / key})
    stranger = lab.enter_context(Network(theirs, "receiver")).publisher("receiver")
    observer, heartbeats = lab.observer(), set()
    lab.start("irs")

    def ask():
        observer.poll()
        stranger.send(FeedbackMessage(epoch=1, frame=0), np.ones(32, complex).tobytes())
        if status := observer.statuses.get("controller"):
            heartbeats.add(status.sequence)

    wait_until(lambda: len(heartbeats) > 8, ask)
    assert observer.statuses["controller"].counts.frames == (key == "allowed")
