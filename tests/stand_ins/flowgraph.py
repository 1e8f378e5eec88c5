"""A GNU Radio sink block that plays recorded frames over and over, through what a test chooses."""

import threading
import time

import numpy as np
import zmq

from irs_link.phy.prbs import frame_bits
from tests.scenes import gaussian
from transmitter import Transmitter
from transmitter.modulator import Modulator


class Flowgraph:
    """`effect` takes and gives (T, M) samples, and may be changed at any time."""

    def __init__(self, config, effect):
        self.effect, self._config, self._running = effect, config, True
        self._socket = zmq.Context().socket(zmq.PUSH)
        self._socket.sndhwm, self._socket.sndtimeo = 4, 100
        self.address = f"tcp://127.0.0.1:{self._socket.bind_to_random_port('tcp://127.0.0.1')}"
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self):
        self._running = False
        self._thread.join()
        self._socket.context.destroy(linger=0)

    def _run(self):
        config, rng = self._config, np.random.default_rng(0)
        transmitter, modulator, turn, blocks = Transmitter(config), Modulator(config), 0, None
        rate = config.waveform.symbol_rate * config.waveform.samples_per_symbol
        while self._running:
            sent = 0.1 * modulator.turn(turn, blocks)
            samples = self.effect(sent) + 0.002 * gaussian(rng, *sent.shape)
            limited = np.clip(samples.astype(np.complex64).view(np.float32), -1, 1)
            if self._socket.poll(100, zmq.POLLOUT):
                self._socket.send(limited.tobytes())
            blocks, turn = transmitter.frame_blocks(frame_bits(config, turn)), turn + 1
            time.sleep(len(sent) / rate)
