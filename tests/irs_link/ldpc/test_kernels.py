"""Each kernel against its equations in plain NumPy."""

import numpy as np
import pytest

from irs_link.phy.ldpc import TransportCode, crc, layers
from irs_link.phy.ldpc.decoder import FILLER_BELIEF, load_beliefs
from irs_link.phy.ldpc.encoder import encode_block
from irs_link.phy.ldpc.graph import LIFTING_SIZES, MESSAGE_COLUMNS, ROWS, base_graph_table, lift
from irs_link.phy.ldpc.rate_matching import combine_llrs, select_bits

POWERS = {
    crc.CRC_24A: (24, 23, 18, 17, 14, 11, 10, 7, 6, 5, 4, 3, 1, 0),
    crc.CRC_24B: (24, 23, 6, 5, 1, 0),
    crc.CRC_16: (16, 12, 5, 0),
}


def bits_of_row(graph, row, size):
    """(edges, Z): the bits of each check of a row."""
    edges = slice(*graph.row_starts[row : row + 2])
    return graph.columns[edges, None] * size + (graph.shifts[edges, None] + np.arange(size)) % size


@pytest.mark.parametrize("kind", POWERS)
@pytest.mark.parametrize("count", [1, 31, 32, 33, 500])
def test_crc_is_the_remainder_of_long_division(kind, count):
    degree = POWERS[kind][0]
    bits = np.pad(np.random.default_rng(count).integers(0, 2, count, np.uint8), (0, degree))
    divided = bits.copy()
    for place in range(count):
        divided[place + degree - np.array(POWERS[kind])] ^= divided[place]
    crc.attach(bits, count, kind)
    assert np.array_equal(bits[count:], divided[count:])
    assert crc.remainder(bits, len(bits), kind) == 0


@pytest.mark.parametrize("base_graph", [1, 2])
def test_codewords_meet_every_check_at_every_lifting_size(base_graph):
    random = np.random.default_rng(base_graph)
    for size in LIFTING_SIZES:
        whole = MESSAGE_COLUMNS[base_graph] * size
        full_graph = lift(base_graph, size, whole)
        for info_bits in (whole, int(random.integers(3 * size, whole))):
            message = random.integers(0, 2, info_bits, np.uint8)
            word = np.empty(info_bits + (ROWS[base_graph] - 2) * size, np.uint8)
            encode_block(message, *lift(base_graph, size, info_bits), size, info_bits, word)
            word = np.concatenate([message[: 2 * size], word])
            word = np.insert(word, info_bits, np.zeros(whole - info_bits))
            assert np.array_equal(word[:info_bits], message)
            for row in range(ROWS[base_graph]):
                assert not np.any(word[bits_of_row(full_graph, row, size)].sum(axis=0) % 2)


def plain_places(codewords, buffer_bits, start, symbols, bits_per_symbol):
    """Where each sent bit comes from in the flattened buffers, by 5.4.2."""
    parts = []
    for word in range(codewords):
        share = symbols // codewords + (word > codewords - symbols % codewords - 1)
        selected = (start + np.arange(share * bits_per_symbol)) % buffer_bits
        parts.append(word * buffer_bits + selected.reshape(bits_per_symbol, share).T.ravel())
    return np.concatenate(parts)


@pytest.mark.parametrize("bits_per_symbol", [1, 2, 7, 160])
@pytest.mark.parametrize("symbols", [0, 2, 5, 83, 1501])
def test_selection_and_combining(symbols, bits_per_symbol):
    random = np.random.default_rng(symbols)
    words = random.integers(0, 256, (5, 131), np.uint8)
    soft, filled = np.full(words.shape, np.nan, np.float32), 0
    expected = np.zeros(words.size)
    for start in (40, 0, 130):
        places = plain_places(*words.shape, start, symbols, bits_per_symbol)
        sent = np.empty(len(places), np.uint8)
        select_bits(words, start, bits_per_symbol, sent)
        assert np.array_equal(sent, words.ravel()[places])

        llrs = random.integers(-40, 40, len(places)).astype(np.float32)
        filled = combine_llrs(llrs, start, bits_per_symbol, soft, filled)
        np.add.at(expected, places, llrs.clip(-32, 32))
        assert np.array_equal(soft[:, :filled], expected.reshape(words.shape)[:, :filled])
        assert not expected.reshape(words.shape)[:, filled:].any()


def offset_minimum(a, b):
    near, far = (np.maximum(layers.OFFSET_REACH - x, 0) for x in (abs(a - b), a + b))
    return np.minimum(a, b) - (near**2 - far**2 + 256) // 512


def test_the_offset_follows_the_sum_product_rule():
    a, b = np.mgrid[:400, :400]
    exact = 2 * np.arctanh(np.tanh(a / 64) * np.tanh(b / 64))
    assert np.abs(offset_minimum(a, b) / 32 - exact).max() < 0.1
    assert offset_minimum(a, b).min() == 0
    assert not offset_minimum(a, b)[0].any()


def plain_sweep(beliefs, messages, graph, rows, size):
    for row in rows:
        bits = bits_of_row(graph, row, size)
        extrinsic = beliefs[bits] - messages.get(row, 0)
        padded = np.vstack([abs(extrinsic), np.full((3, size), layers.MOST_MESSAGE)])
        least, second, third = np.sort(padded, axis=0)[:3]
        to_least = offset_minimum(second, third)
        magnitudes = np.where(abs(extrinsic) == least, to_least, offset_minimum(least, to_least))
        signs = np.where(extrinsic < 0, -1, 1)
        messages[row] = signs * signs.prod(axis=0) * magnitudes
        beliefs[bits] = extrinsic + messages[row]


@pytest.mark.parametrize("scale", [0.5, 30])
@pytest.mark.parametrize(
    ("bits", "base_graph"), [(8, 1), (28, 2), (70, 2), (333, 1), (370, 1), (700, 2), (8424, 1)]
)
def test_iterations_match_plain_layered_decoding(bits, base_graph, scale):
    random = np.random.default_rng(bits)
    code = TransportCode(bits, base_graph)
    size, graph = code.lifting_size, code.graph
    word = code.encode(random.integers(0, 2, bits))
    soft = (scale * (2 - 4.0 * word + 2 * random.standard_normal(word.shape))).astype(np.float32)
    parity_start = code.info_bits - 2 * size
    soft[0, parity_start + 6 * size : parity_start + 9 * size] = 0
    filled = code.buffer_bits - 2 * size - 1

    stride = (size + 63) // 32 * 32
    stored, rows = np.empty(68 * stride, np.int16), np.empty(ROWS[base_graph], np.int64)
    rows = rows[: load_beliefs(soft, 0, filled, size, code.info_bits, stored, rows)]
    assert list(rows) == [row for row in range(ROWS[base_graph] - 2) if row not in (6, 7, 8)]

    beliefs = np.pad(np.rint(32 * soft[0, :filled]).clip(-768, 768), (2 * size, 1)).astype(int)
    beliefs = np.insert(beliefs, code.info_bits, np.full(-code.info_bits % size, FILLER_BELIEF))
    rotations, reads = np.zeros(68, np.int64), np.zeros(316, np.int64)
    stored_messages, scratch = np.zeros((2, 316 * stride), np.int16)
    messages = {}
    for _ in range(8):
        layers.sweep(stored, rotations, stored_messages, rows, *graph, size, scratch, reads)
        plain_sweep(beliefs, messages, graph, rows, size)
        columns = range(len(beliefs) // size)
        unrotated = [np.roll(stored[c * stride :][:size], rotations[c]) for c in columns]
        assert np.array_equal(np.concatenate(unrotated), beliefs)
        core = [beliefs[bits_of_row(graph, row, size)] for row in range(4)]
        holds = all((np.sign(row).prod(axis=0) > 0).all() for row in core)
        assert layers.core_holds(stored, rotations, *graph, size) == holds


@pytest.mark.parametrize("base_graph", [1, 2])
def test_no_belief_can_overflow(base_graph):
    most_added = np.bincount(base_graph_table(base_graph)[:, 1]) * layers.MOST_MESSAGE
    assert most_added.max() + layers.MOST_CHANNEL < 2**15
    assert most_added[2:].max() < FILLER_BELIEF < 2**15 - most_added[2:].max()
