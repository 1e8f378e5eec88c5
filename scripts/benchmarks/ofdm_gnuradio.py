"""GNU Radio's side of `ofdm_speed`, for the Python that has GNU Radio.

It reads one JSON line of settings, and makes a signal with `ofdm_tx`. For each further line it runs
`ofdm_rx` over that, and answers with the samples, the seconds and the share of packets that came.
"""

import json
import sys
import time

import numpy as np
from gnuradio import blocks, digital, gr

# With the CRC, nearly the 4,095 that its header can announce.
PACKET_BYTES = 4000


def shared_arguments(settings):
    return {
        "fft_len": settings["size"],
        "cp_len": settings["prefix"],
        "packet_length_tag_key": "length",
        "occupied_carriers": [settings["data"]],
        "pilot_carriers": [settings["pilots"]],
        "pilot_symbols": [[1] * len(settings["pilots"])],
        "bps_payload": 2,
    }


def transmit(settings, payload, rng):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(
        blocks.vector_source_b(payload),
        blocks.stream_to_tagged_stream(1, 1, PACKET_BYTES, "length"),
        digital.ofdm_tx(**shared_arguments(settings)),
        sink,
    )
    graph.run()
    sent = np.array(sink.data())
    packets = (sent / sent.std()).reshape(len(payload) // PACKET_BYTES, -1)
    # The receiver misses packets that follow without a gap, and holds back the last one.
    spaced = np.pad(packets, ((0, 0), (0, 2 * settings["prefix"])))
    sent = np.pad(spaced.ravel(), 8 * settings["size"])
    noise = rng.standard_normal((len(sent), 2)) @ [1, 1j] * (settings["noise"] / 2) ** 0.5
    return (sent + noise) * np.exp(2j * np.pi * settings["offset"] * np.arange(len(sent)))


def receive(settings, samples, packets):
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    source = blocks.vector_source_c(samples)
    graph.connect(source, digital.ofdm_rx(**shared_arguments(settings)), sink)
    wall, cpu = time.perf_counter(), time.process_time()
    graph.run()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    came = {row.tobytes() for row in np.array(sink.data(), np.uint8).reshape(-1, PACKET_BYTES)}
    return len(samples), wall, cpu, np.mean([row.tobytes() in came for row in packets])


def serve():
    settings, rng = json.loads(input()), np.random.default_rng(0)
    symbols = settings["samples"] / (settings["size"] + settings["prefix"])
    count = round(symbols / (4 * PACKET_BYTES / len(settings["data"]) + 3))
    packets = rng.integers(256, size=(count, PACKET_BYTES), dtype=np.uint8)
    samples = transmit(settings, packets.ravel().tolist(), rng).tolist()
    for _ in sys.stdin:
        print("result", json.dumps(receive(settings, samples, packets)), flush=True)
