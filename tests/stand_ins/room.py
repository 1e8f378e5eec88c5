"""The air between two virtual radios, in real time."""

import select
import socket
import tempfile
import threading
import time
from contextlib import suppress

import numpy as np

from irs_lab.channel.impairments import Impairments
from tests.scenes import gaussian


class Room:
    """Plays what the transmitter has queued, or silence, through `channel_at(times)`: (T, M, Q).

    The receiver gets it `latency` seconds later, with the impairments of `config` and noise.
    """

    def __init__(self, config, channel_at, noise_variance, latency=0.004):
        # Unix socket paths are too short for pytest's folders.
        self._folder = tempfile.TemporaryDirectory()
        self.device = f"driver=irsvirtual,air={self._folder.name}"
        self._config, self._channel_at, self._latency = config, channel_at, latency
        self._deviation = noise_variance**0.5
        self._servers, self._radios = {}, {}
        for name in ("tx", "rx"):
            self._servers[name] = socket.create_server(
                f"{self._folder.name}/{name}", family=socket.AF_UNIX
            )
            self._servers[name].setblocking(False)
        self.peak, self.last_sent, self._queued, self._running = 0.0, None, b"", True
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self):
        self._running = False
        self._thread.join()
        for each in (*self._servers.values(), *self._radios.values()):
            each.close()
        self._folder.cleanup()

    def _run(self):
        config, rng = self._config, np.random.default_rng(0)
        rate = config.waveform.symbol_rate * config.waveform.samples_per_symbol
        impairments, start, done = Impairments(config, rng), time.monotonic(), 0
        while self._running:
            time.sleep(0.002)
            for name, server in self._servers.items():
                with suppress(BlockingIOError):
                    fresh = server.accept()[0]
                    if name in self._radios:
                        self._radios[name].close()
                    self._radios[name] = fresh
            behind = int((time.monotonic() - self._latency - start) * rate) - done
            count = min(behind, int(rate / 100))
            if count > 0:
                channels = self._channel_at(start + (done + np.arange(count)) / rate)
                clean = np.einsum("tmq,tq->tm", channels, self._sent(count, behind < 0.04 * rate))
                heard = impairments.process(clean + self._deviation * gaussian(rng, *clean.shape))
                with suppress(KeyError, OSError):
                    self._radios["rx"].sendall(heard.tobytes())
                done += count

    def _sent(self, count, has_time):
        streams = self._config.arrays.ue_antennas
        size = 8 * streams
        # A real radio queues far more than a socket does, so a transmitter in mid-stream gets time.
        patience = 0.02 * (has_time and self.last_sent is not None and self.last_sent.any())
        with suppress(KeyError, OSError):
            radio = self._radios["tx"]
            while len(self._queued) < count * size and select.select([radio], [], [], patience)[0]:
                if not (more := radio.recv(count * size - len(self._queued))):
                    break
                self._queued += more
        whole = len(self._queued) // size
        samples = np.zeros((count, streams), np.complex64)
        samples[:whole] = np.frombuffer(self._queued[: whole * size], np.complex64).reshape(
            -1, streams
        )
        self._queued = self._queued[whole * size :]
        if whole:
            self.peak, self.last_sent = max(self.peak, np.abs(samples).max()), samples[whole - 1]
        return samples
