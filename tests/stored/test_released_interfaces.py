"""The release's commands, configurations, logs, routes and messages."""

import json
import re
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import msgspec
import pytest
import zmq

import irs_link.transport.records  # noqa: F401  (it defines two of the topics)
from irs_link import LinkConfig
from irs_link.transport.messages import Envelope
from irs_link.transport.wire import Decoder
from tests.processes.harness import TIMEOUT, summary_of, wait_until
from tests.stored import release
from tests.stored.release import LOW_SNR, RELEASE, differences, read_csv, stored

WIRE = RELEASE / "wire"
TOPICS = """bits clock control feedback finished frames played position receipt received snapshot
    status surface transmitted truth""".split()  # noqa: SIM905


def test_every_command_and_flag_is_there():
    def gone(command):
        text = release.irs_link(*command.split(), "--help")
        return set(flags[command]) - set(re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, re.M))

    first, second = (stored("commands.json", each) for each in (RELEASE, release.SECOND_RELEASE))
    flags = {command: {*first.get(command, ()), *second[command]} for command in first | second}
    with ThreadPoolExecutor(2) as pool:
        lacking = dict(zip(flags, pool.map(gone, flags), strict=True))
    assert lacking == {command: set() for command in flags}


@pytest.mark.parametrize("name", stored("configs/values.json"))
def test_configurations_give_the_same_values(name):
    now = json.loads(json.dumps(LinkConfig.load(RELEASE / "configs" / name).dotted()))
    assert differences(now, stored("configs/values.json")[name], exact=True) == []


def read_jsonl(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.mark.parametrize(("name", "read"), [("log.csv", read_csv), ("log.jsonl", read_jsonl)])
def test_the_log_and_the_summary_mean_the_same(lab, name, read):
    lab.configure(LOW_SNR)
    summary = lab.run("loopback", "--frames", 8, "--log", lab.folder / name)
    now, then = read(lab.folder / name), read(RELEASE / "runs" / name)
    assert differences(summary, stored("runs/summary.json")) == []
    # The release took the gain from the estimate of W even where the true W was known.
    gains = [[row.pop("irs_gain_db") for row in rows] for rows in (now, then)]
    assert gains[0] == pytest.approx(gains[1], abs=0.3)
    assert differences(now, then) == []
    assert list(now[0])[: len(then[0])] == list(then[0]), "a reader may count columns"


def test_the_monitors_routes_and_metrics_are_there(lab):
    def metrics(text):
        return set(re.findall(r"^# TYPE (.+)", text, re.M))

    def fetch(route, body=None):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        request = urllib.request.Request(f"{url}/{route}", body, {"Origin": url})
        with direct.open(request, timeout=TIMEOUT) as reply:
            return reply.read().decode()

    link = lab.start("loopback", "--monitor", 0, "--symbol-rate", 20_000)
    url = next(line for line in link.stderr if line.startswith("monitor: ")).split()[1].rstrip("/")
    then = metrics((RELEASE / "runs" / "metrics.txt").read_text())
    wait_until(lambda: then <= metrics(fetch("metrics")))
    assert "<html" in fetch("")
    assert json.loads(fetch("state"))["controls"] is True
    assert fetch("control", b'{"snr_db": 9, "ue_correlation": 0.9, "random_phases": true}') == ""


def split(message):
    line, payload = message.split(b"\n", 1)
    return json.loads(line.partition(b" ")[2]), payload


def kinds(base=Envelope):
    for kind in base.__subclasses__():
        yield from [kind] if hasattr(kind, "topic") else []
        yield from kinds(kind)


@pytest.mark.parametrize("topic", TOPICS)
def test_messages_still_decode(topic):
    paths = sorted(WIRE.glob(f"*/{topic}.*.bin"))
    assert paths
    for path in paths:
        config = LinkConfig.load(None, stored(path.with_name("keys.json")))
        decoder, (header, payload) = Decoder(config, kinds()), split(path.read_bytes())
        message = decoder.decode(path.read_bytes())
        assert message is not None, decoder.dropped
        assert bytes(message.payload) == payload
        assert differences(json.loads(msgspec.json.encode(message.header)), header, True) == []


def test_the_receiver_takes_the_released_emulators_stream(lab):
    def messages(topic):
        return [path.read_bytes() for path in sorted(WIRE.glob(f"lockstep/{topic}.*.bin"))]

    lab.configure(stored("wire/lockstep/keys.json"))
    with zmq.Context() as context, context.socket(zmq.XPUB) as emulator:
        emulator.rcvtimeo, emulator.linger = 1000 * TIMEOUT, 0
        emulator.bind(lab.config.network.channel)
        receiver = lab.start("receive", "--frames", 3, "--json")
        while emulator.recv() != b"\x01received ":
            pass
        for message in messages("received"):
            emulator.send(message)
        now = summary_of(receiver)
    [then] = [h for h, _ in map(split, messages("status")) if h["role"] == "receiver"]
    counted = ("frames", "blocks", "bits", "bit_errors")
    assert [now[key] for key in counted] == [then["counts"][key] for key in counted]
    assert now["dropped_messages"] == {}
