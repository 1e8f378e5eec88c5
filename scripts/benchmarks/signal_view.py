"""The share of the receiver's time that goes to measuring the signal and judging the link."""

import time

from irs_lab.channel.air import Air
from irs_lab.closed_loop import ClosedLoop
from irs_link import LinkConfig
from irs_link.transport.messages import Counts
from receiver import Receiver
from receiver.health.watch import HealthWatch, Input
from receiver.stream import DecodedFrame, StreamReceiver

SECONDS = 3
LINKS = {
    "the paper's frames": (LinkConfig.load(), 1000),
    "shaped": (LinkConfig.load(None, {"waveform.samples_per_symbol": 4}), 500),
    "the room preset": (LinkConfig.load(preset="room"), 30),
}


class Tap(Air):
    def carry(self, *arguments):
        result = super().carry(*arguments)
        self.heard.append(result[0])
        return result


def share(config, turns):
    """As the receiver's process calls them, as fast as it can go."""
    stream, step = StreamReceiver(config), config.waveform.samples_per_symbol
    stream.warm_up()
    watch = HealthWatch(config, stream, Input(step, None, None, False, True))
    watching, started, first = 0.0, time.perf_counter(), 0
    while time.perf_counter() - started < SECONDS:
        for samples in turns:
            frames = [r for r in stream.push(samples, first) if isinstance(r, DecodedFrame)]
            first, before = first + len(samples), time.perf_counter()
            for frame in frames:
                watch.see_frame(frame)
            watch.see_samples(samples)
            if watch.is_due:
                watch.report(Counts(blocks=first, bits=first))
            watching += time.perf_counter() - before
        first = 0
    return watching / (time.perf_counter() - started)


if __name__ == "__main__":
    for name, (config, frames) in LINKS.items():
        air = Tap(config)
        air.heard = []
        list(ClosedLoop(config).run(air, Receiver(config), frames))
        print(f"{name}: {share(config, air.heard):.1%}")
