"""Every bit sent equals that of py3gpp 0.6.0, and those bits decode."""

import json

import numpy as np
import pytest

from irs_link.phy.ldpc import SoftBuffer, TransportCode
from irs_link.phy.ldpc.encoder import encode_block
from irs_link.phy.ldpc.graph import LIFTING_SIZES, MESSAGE_COLUMNS, ROWS, lift
from tests.irs_link.ldpc import peer_cases
from tests.irs_link.ldpc.peer_cases import bits_of, digest

STORED = json.loads(peer_cases.DIGESTS.read_text())


def check_block(code, name):
    payload = bits_of(code.payload_bits)
    words = code.encode(payload)
    transmissions = list(peer_cases.transmissions(code.payload_bits))
    sent = [code.rate_match(words, *transmission) for transmission in transmissions]
    assert digest(*sent) == STORED[name], name

    buffer = SoftBuffer(code)
    for bits, (_, bits_per_symbol, version) in zip(sent, transmissions, strict=True):
        buffer.add(0.5 - bits, bits_per_symbol, version)
    result = buffer.decode()
    assert result.is_whole, name
    assert np.array_equal(result.payload, payload), name


@pytest.mark.parametrize("base_graph", [1, 2])
def test_codewords_of_every_lifting_size(base_graph):
    assert len(LIFTING_SIZES) == 51
    for size in LIFTING_SIZES:
        info_bits = MESSAGE_COLUMNS[base_graph] * size
        word = np.empty(info_bits + (ROWS[base_graph] - 2) * size, np.uint8)
        encode_block(bits_of(info_bits), *lift(base_graph, size, info_bits), size, info_bits, word)
        assert digest(word) == STORED[f"graph {base_graph}, Z {size}"], size


@pytest.mark.parametrize(("base_graph", "least_size"), [(1, 2), (2, 4)])
def test_blocks_with_fillers_at_every_lifting_size(base_graph, least_size):
    payloads = peer_cases.payloads_by_lifting_size(base_graph)
    assert sorted(payloads) == [size for size in LIFTING_SIZES if size >= least_size]
    for bits in payloads.values():
        check_block(TransportCode(bits, base_graph), f"graph {base_graph}, A {bits}")


@pytest.mark.parametrize(("bits", "rate"), peer_cases.BLOCKS)
def test_blocks_at_the_limits_of_the_standard(bits, rate):
    check_block(TransportCode.of(bits, rate), f"rate {rate}, A {bits}")
