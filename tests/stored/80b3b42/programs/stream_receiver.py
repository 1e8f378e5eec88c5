"""Decode samples that arrive in chunks of any size, as from a radio of your own.

python examples/stream_receiver.py
"""

import numpy as np

from irs_link import LinkConfig
from irs_link.phy.prbs import frame_bits
from receiver.stream import DecodedFrame, StreamReceiver
from transmitter import Transmitter
from transmitter.modulator import Modulator

FRAMES = 10
# A recording cannot follow feedback, so nothing is precoded.
config = LinkConfig.load(None, {"waveform.samples_per_symbol": 4, "receiver.precoding": False})

transmitter, modulator = Transmitter(config), Modulator(config)
blocks = [None] + [transmitter.frame_blocks(frame_bits(config, f)) for f in range(FRAMES)]
sent = np.concatenate([modulator.turn(f, b, last=f == FRAMES) for f, b in enumerate(blocks)])
noise = np.random.default_rng(0).normal(0, 0.1, (*sent.shape, 2)) @ [1, 1j]
samples = sent @ [[1, 0.3j], [-0.2, 0.8]] + noise  # (T, M)

stream = StreamReceiver(config)
results = [result for chunk in np.array_split(samples, 37) for result in stream.push(chunk)]
for result in [*results, *stream.flush()]:
    if isinstance(result, DecodedFrame):
        errors = np.count_nonzero(result.found.payload.bits != frame_bits(config, result.frame))
        print(f"frame {result.frame}: {errors} errors at {result.found.snr_db.mean():.1f} dB")
    # Any other result is an `Answer`, whose `feedback` is for your surface and transmitter.
