"""A GNU Radio flowgraph between transmitter and receiver: antennas mixed, then offsets and noise.

Run it with the Python that GNU Radio is installed for, beside these two:

    irs-link receive --config examples/gnuradio.toml
    irs-link transmit --config examples/gnuradio.toml

With --tags here, add --set gnuradio.tags=true there.
"""

import signal
import sys

from gnuradio import blocks, channels, gr, zeromq

FROM_TRANSMITTER, TO_RECEIVER = "tcp://127.0.0.1:5611", "tcp://127.0.0.1:5612"
MIXING = [[1.0, 0.3j], [-0.2, 0.8 + 0.4j]]
SIZE, TAGS = gr.sizeof_gr_complex, "--tags" in sys.argv

graph = gr.top_block()
source = zeromq.pull_source(SIZE, 2, FROM_TRANSMITTER, 100, TAGS)
split, join = blocks.vector_to_streams(SIZE, 2), blocks.streams_to_vector(SIZE, 2)
mix = blocks.multiply_matrix_cc(MIXING, gr.TPP_ALL_TO_ALL)
sink = zeromq.push_sink(SIZE, 2, TO_RECEIVER, 100, TAGS)
graph.connect(source, split)
graph.connect(join, sink)
models = [
    channels.channel_model(0.02, frequency_offset=0.01, epsilon=1.00003, noise_seed=1 + antenna)
    for antenna in range(2)
]
for antenna, model in enumerate(models):
    graph.connect((split, antenna), (mix, antenna))
    graph.connect((mix, antenna), model, (join, antenna))

signal.signal(signal.SIGINT, signal.SIG_DFL)
graph.run()
