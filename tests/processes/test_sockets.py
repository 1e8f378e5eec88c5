"""ZeroMQ's own thread, which can abort a process, so these run in one of their own."""

import subprocess
import sys

STALLED_READER = """
import time
from irs_lab.launch.ports import reserved_ports
from irs_link import LinkConfig
from irs_link.transport.messages import Clock
from irs_link.transport.sockets import Network, queue_length

with reserved_ports(LinkConfig(), False) as config, Network(config) as network:
    publisher = network.publisher("transmitter")
    subscriber = network.subscriber(["transmitter"], [Clock])
    while not publisher.has_listeners():
        time.sleep(0.01)
    for turn in range(queue_length(config) * 3 // 2):
        publisher.send(Clock(epoch=1, turn=turn))
        time.sleep(0.0001)
    time.sleep(2.5)
    print(sum(1 for _ in iter(subscriber.receive, None)))
"""


def test_a_reader_that_stalls_on_a_full_queue_survives_and_keeps_its_connection():
    result = subprocess.run([sys.executable, "-c", STALLED_READER], capture_output=True, text=True)
    assert (result.returncode, result.stderr, result.stdout) == (0, "", "1500\n")
