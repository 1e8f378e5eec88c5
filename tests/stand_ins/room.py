"""The air between two virtual radios, in real time."""

import socket
import struct
import tempfile
import threading
import time
from collections import deque
from contextlib import suppress

import numpy as np

from irs_lab.channel.impairments import Impairments
from tests.scenes import gaussian

HEADER = struct.Struct("qii")


def packets(connection):
    """What a virtual radio airs: (tick of the monotonic clock, channel, samples)."""
    with connection, connection.makefile("rb") as stream:
        while len(header := stream.read(HEADER.size)) == HEADER.size:
            tick, channel, count = HEADER.unpack(header)
            if len(samples := stream.read(8 * count)) == 8 * count:
                yield tick, channel, np.frombuffer(samples, np.complex64)


class Room:
    """Plays each sample at its time, or silence, through `channel_at(times)`: (T, M, Q).

    The receiver gets it `latency` seconds later, with the impairments of `config` and noise.
    """

    def __init__(self, config, channel_at, noise_variance, latency=0.004):
        # Unix socket paths are too short for pytest's folders.
        self._folder = tempfile.TemporaryDirectory()
        self.device = f"driver=irsvirtual,air={self._folder.name}"
        self._config, self._channel_at, self._latency = config, channel_at, latency
        self._deviation = noise_variance**0.5
        self._rate = config.waveform.symbol_rate * config.waveform.samples_per_symbol
        self._servers, self._receiver = {}, None
        for name in ("tx", "rx"):
            self._servers[name] = socket.create_server(
                f"{self._folder.name}/{name}", family=socket.AF_UNIX
            )
            self._servers[name].setblocking(False)
        self._queued = [deque() for _ in range(config.arrays.ue_antennas)]
        self.bursts = [[] for _ in self._queued]
        """For each channel, the [first, end] ticks of each unbroken run of samples."""
        self.peak, self.last_sent, self._running = 0.0, None, True
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self):
        self._running = False
        self._thread.join()
        for each in filter(None, (*self._servers.values(), self._receiver)):
            each.close()
        self._folder.cleanup()

    def _listen(self, transmitter):
        """On its own thread, since a real transmitter never waits for the receiver."""
        for tick, channel, samples in packets(transmitter):
            self._queued[channel].append((tick, samples))
            bursts = self.bursts[channel]
            if not bursts or bursts[-1][1] != tick:
                bursts.append([tick, tick])
            bursts[-1][1] += len(samples)

    def _accept(self):
        with suppress(BlockingIOError):
            transmitter = self._servers["tx"].accept()[0]
            threading.Thread(target=self._listen, args=[transmitter], daemon=True).start()
        with suppress(BlockingIOError):
            old, self._receiver = self._receiver, self._servers["rx"].accept()[0]
            if old is not None:
                old.close()

    def _run(self):
        rate, rng = self._rate, np.random.default_rng(0)
        impairments, tick = Impairments(self._config, rng), int(time.monotonic() * rate)
        while self._running:
            time.sleep(0.002)
            self._accept()
            count = min(int((time.monotonic() - self._latency) * rate) - tick, int(rate / 100))
            if count > 0:
                channels = self._channel_at((tick + np.arange(count)) / rate)
                clean = np.einsum("tmq,tq->tm", channels, self._sent(count, tick))
                heard = impairments.process(clean + self._deviation * gaussian(rng, *clean.shape))
                if self._receiver is not None:
                    with suppress(OSError):
                        self._receiver.sendall(heard.tobytes())
                tick += count

    def _sent(self, count, first):
        sent, used = np.zeros((count, len(self._queued)), np.complex64), 0
        for channel, queued in enumerate(self._queued):
            while queued and (offset := queued[0][0] - first) < count:
                samples = queued[0][1]
                due, place = samples[max(-offset, 0) : count - offset], max(offset, 0)
                sent[place : place + len(due), channel], used = due, max(used, place + len(due))
                if offset + len(samples) > count:
                    break
                queued.popleft()
        if used:
            self.peak, self.last_sent = max(self.peak, np.abs(sent).max()), sent[used - 1]
        return sent
