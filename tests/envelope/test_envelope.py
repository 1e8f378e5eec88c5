"""A small part of `scripts/benchmark envelope`, and the corners that lie beside the presets."""

import math

import pytest

from tests.envelope.checks import judge
from tests.envelope.links import draw_link

SHAPED, ADAPTIVE = {"waveform.samples_per_symbol": 2}, {"frame.modulation": "adaptive"}


def arrays(antennas, streams):
    paths = {"channel.bs_paths": max(streams, 2), "channel.ue_paths": max(streams, 2)}
    return {"arrays.bs_antennas": antennas, "arrays.ue_antennas": streams} | paths


CORNERS = {
    "4 × 4 QPSK, shaped": SHAPED | arrays(4, 4) | {"frame.modulation": "qpsk"},
    "8 × 8 BPSK, shaped": SHAPED | arrays(8, 8),
    "4 × 4 16-QAM, with a converter": arrays(4, 4)
    | {"frame.modulation": "16qam", "frame.blocks": 2, "channel.converter_bits": 10},
    "256-QAM, shaped": SHAPED | {"frame.modulation": "256qam", "frame.data_symbols": 24},
    "8 × 1, adaptive": SHAPED | ADAPTIVE | arrays(8, 1),
    "OFDM with block fading": ADAPTIVE
    | {"waveform.subcarriers": 64, "frame.blocks": 2, "frame.data_symbols": 8},
}


@pytest.mark.parametrize(
    "keys", [*CORNERS.values(), *map(draw_link, (1, 2, 3, 6))], ids=[*CORNERS, *"1236"]
)
def test_the_envelope_holds(keys):
    assert judge(keys, snrs=(0, 20, math.inf))[2] == {}
