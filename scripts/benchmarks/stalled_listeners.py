"""The lockstep rate with a stalled browser and a stalled subscriber, over the rate without them."""

import socket
import time
from contextlib import ExitStack
from statistics import mean, stdev

import zmq

from irs_lab.monitor.observer import Observer
from irs_link import LinkConfig
from irs_link.transport.sockets import Network
from scripts.benchmarks.processes import start

PORT, PAIRS, SECONDS = 8391, 20, 1.0


def stall(stack, context, config, port=PORT):
    subscriber = stack.enter_context(context.socket(zmq.SUB))
    subscriber.rcvhwm, subscriber.rcvbuf, subscriber.linger = 1, 4096, 0
    subscriber.subscribe(b"")
    subscriber.connect(config.network.bits)
    browser = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
    browser.sendall(b"GET /state HTTP/1.1\r\nHost: localhost\r\n\r\n" * 5)


def rate(observer):
    marks = []
    for seconds in (0.3, SECONDS):
        time.sleep(seconds)
        observer.poll()
        marks.append(observer.counts)
    return (marks[1].frames - marks[0].frames) / (marks[1].seconds - marks[0].seconds)


if __name__ == "__main__":
    config, ratios = LinkConfig.load(), []
    with (
        start("loopback", "--monitor", PORT) as link,
        Network(config) as network,
        zmq.Context() as context,
    ):
        observer = Observer(config, network)
        while not observer.counts.frames:
            time.sleep(0.1)
            observer.poll()
        # Short alternating spells, since the machine's own speed drifts by more than the effect.
        for _ in range(PAIRS):
            alone = rate(observer)
            with ExitStack() as stack:
                stall(stack, context, config)
                ratios.append(rate(observer) / alone)
        link.terminate()
    print(f"stalled over alone: {mean(ratios):.3f} ± {2 * stdev(ratios) / PAIRS**0.5:.3f}")
