"""Runs coded, OFDM and slow links as a researcher's program would, and prints figures as JSON."""

import json
from pathlib import Path

import numpy as np
from irs_link.phy.coded.scheme import Scheme
from receiver.steering_status import SteeringStatus

from irs_lab.channel.capacity import frame_capacity  # noqa: F401
from irs_lab.simulation import run_stream, simulate
from irs_link import Feedback, LinkConfig
from irs_link.feedback import Request, Wanted
from irs_link.phy.coded.header import Header, Repeat
from irs_link.phy.ldpc import SoftBuffer, TransportCode, largest_payload
from receiver.results import CodedFrame, Delivery, WideEstimate
from receiver.stream import StreamReceiver
from transmitter.coder import Coder

HERE = Path(__file__).parent
OFDM = {"waveform.subcarriers": 64, "frame.blocks": 2, "frame.data_symbols": 14}
LINKS = {
    "fixed": {"frame.modulation": "16qam", "frame.code": "ldpc", "frame.code_rate": "3/4"},
    "ofdm": OFDM | {"frame.modulation": "qpsk"},
    "own_stages": {
        "receiver.estimator": f"{HERE / 'own_stages.py'}:TwoModes",
        "receiver.beamformer": f"{HERE / 'own_stages.py'}:StrongestPair",
        "receiver.tracker": f"{HERE / 'own_stages.py'}:NearestVector",
        "frame.code": "ldpc",
    },
    "own_channel": {"channel.model": f"{HERE / 'own_channel.py'}:Doppler"},
}


def summaries():
    found = {}
    for name, keys in LINKS.items():
        summary = simulate(LinkConfig.load(None, keys | {"channel.snr_db": 50}), 4)
        found[name] = {key: summary[key] for key in ("frames", "blocks", "blocks_lost", "bits")}
        found[name]["fields"] = dict.fromkeys(summary)
    return found


def coded_frames():
    config = LinkConfig.load(None, OFDM | {"frame.modulation": "adaptive"})
    *_, last = run_stream(config, 3)
    coded, fields = last.found.coded, "scheme deliveries settled codewords codeword_errors repeats"
    fields += " channel_bits channel_errors bits_a_vector is_smoothed unforeseen good_bits"
    return {
        "types": [
            isinstance(coded, CodedFrame),
            isinstance(coded.scheme, Scheme),
            all(isinstance(each, Delivery) for each in coded.deliveries),
            isinstance(last.estimate.wide, WideEstimate),
        ],
        "fields": [hasattr(coded, name) for name in fields.split()],
        "layers": len(coded.scheme.depths),
        "width": coded.scheme.vector_bits == sum(coded.scheme.depths),
        "wide": list(last.estimate.wide.cascaded.shape),
    }


def coder():
    config = LinkConfig.load(None, {"frame.modulation": "adaptive"})
    sender, phases = Coder(config), np.ones(config.elements, complex)
    first = sender.frame(0, Feedback(phases, request=Request((4, 2), (0, 1), 0.25)))
    again = Request(depths=(4, 2), backoffs=(0, 1), rate=0.25, repeats=(Wanted(0, 50, 2),), heard=0)
    second = sender.frame(1, Feedback(phases, request=again))
    scheme = Scheme(depths=(4, 2), backoffs=(0, 1), rate=0.25)
    header = Header(scheme=scheme, kind=0, repeat=Repeat(1, 2, 3))
    return {
        "bits": [len(first[0]), len(second[0])],
        "sum": [float(np.sum(first[1].real)), float(np.sum(second[1].imag))],
        "header": [str(header.scheme), header.repeat.age, header.scheme == scheme],
    }


def code():
    code = TransportCode.of(largest_payload(1000, 0.5), rate=0.5)
    payload = np.arange(code.payload_bits, dtype=np.uint8) % 2
    bits, buffer = code.rate_match(code.encode(payload), 1000, 2), SoftBuffer(code)
    buffer.add(4 - 8.0 * bits, 2)
    return [int(bits.sum()), bool(np.array_equal(buffer.decode().payload, payload))]


def slow_surface():
    config = LinkConfig.load(preset="lab")
    stream = StreamReceiver(config)
    answers = list(stream.push(np.zeros((5000, 2), np.complex64)))
    status = stream.steering_status()
    return {
        "answers": [list(each.feedback.phases.shape) for each in answers],
        "status": [isinstance(status, SteeringStatus), status.state, list(status.belief.shape)],
        "parts": [stream.slow_surface is not None, stream.coded is not None],
        "modes": [config.coded, config.ofdm, config.adapts, config.probes, config.shaped],
    }


parts = summaries, coded_frames, coder, code, slow_surface
print(json.dumps({part.__name__: part() for part in parts}, indent=1))
