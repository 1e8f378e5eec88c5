"""The cases whose bits py3gpp made, and the script that makes their digests again.

With py3gpp installed: `python -m tests.irs_link.ldpc.peer_cases`.
"""

import hashlib
import json
from pathlib import Path

import numpy as np

from irs_link.phy.ldpc import TransportCode, largest_payload
from irs_link.phy.ldpc.graph import LIFTING_SIZES, MESSAGE_COLUMNS

DIGESTS = Path(__file__).with_name("py3gpp_digests.json")
MODULATIONS = {1: "BPSK", 2: "QPSK", 4: "16QAM", 6: "64QAM", 8: "256QAM"}
# Both sides of each limit of 5.2.2, 7.2.1 and 7.2.2, and blocks of several codewords.
BLOCKS = [
    *[(bits + more, 0.8) for bits in (176, 292, 3824) for more in (0, 1)],
    *[(bits + more, 0.5) for bits in (544, 624, 3824) for more in (0, 1)],
    *[(8, 0.2), (28, 0.2), (3000, 0.67), (3000, 0.68), (3824, 0.25), (3826, 0.25), (3826, 0.26)],
    *[(8424, 0.5), (8426, 0.5), (16824, 0.9), (16827, 0.9)],
    *[(largest_payload(bits, rate), rate) for bits, rate in ((20_000, 0.2), (60_000, 0.75))],
]


def bits_of(count):
    """Bits that no version of NumPy can change."""
    data = hashlib.shake_128(str(count).encode()).digest(count // 8 + 1)
    return np.unpackbits(np.frombuffer(data, np.uint8), count=count)


def digest(*arrays):
    bits = np.concatenate([np.ravel(array) for array in arrays]).astype(np.uint8)
    return hashlib.blake2s(bits.tobytes(), digest_size=6).hexdigest()


def transmissions(payload_bits):
    """Symbols, bits a symbol and redundancy version: from punctured to repeated."""
    for version in range(4):
        for bits_per_symbol, share in zip(MODULATIONS, (2.1, 7.3, 0.4, 1.2, 3.1), strict=True):
            yield int((payload_bits + 24) * share / bits_per_symbol), bits_per_symbol, version


def payloads_by_lifting_size(base_graph):
    """For each lifting size that a payload can have, the one with the most fillers."""
    found = {}
    for size in (1, *LIFTING_SIZES[:-1]):
        for columns in (22,) if base_graph == 1 else (6, 8, 9, 10):
            bits = max(columns * size + 1 - (24 if columns * size > 3840 else 16), 8)
            found.setdefault(TransportCode(bits, base_graph).lifting_size, bits)
    return found


def make_digests():
    import py3gpp
    from py3gpp.nrDLSCHInfo import getZarray
    from py3gpp.nrLDPCEncode import _encode_thangaraj, _load_basegraph

    def encode(messages, base_graph):
        # nrLDPCEncode takes the wrong set of shifts for short blocks of base graph 2, since it
        # counts the fillers in B. These are its steps, with the set that holds Z.
        size = len(messages) // MESSAGE_COLUMNS[base_graph]
        index = next(index for index, sizes in enumerate(getZarray()) if size in sizes)
        shifts = _load_basegraph(index, base_graph)
        # Unreduced, the shift 105 at Z = 104 turns into its mark for no edge, -1.
        shifts[shifts >= 0] %= size
        words = np.array([_encode_thangaraj(shifts, size, m.clip(0)) for m in messages.T]).T
        words[: len(messages)] = messages
        return words[2 * size :].astype(int)

    def block(payload_bits, base_graph):
        crc = py3gpp.nrDLSCHInfo(payload_bits, 0.5)["CRC"]
        attached = py3gpp.nrCRCEncode(bits_of(payload_bits), crc)
        words = encode(py3gpp.nrCodeBlockSegmentLDPC(attached, base_graph), base_graph)
        sent = [
            py3gpp.nrRateMatchLDPC(words, symbols * bits, version, MODULATIONS[bits], 1)
            for symbols, bits, version in transmissions(payload_bits)
        ]
        return digest(*sent)

    digests = {}
    for base_graph, columns in MESSAGE_COLUMNS.items():
        for size in LIFTING_SIZES:
            message = bits_of(columns * size).astype(int)[:, None]
            digests[f"graph {base_graph}, Z {size}"] = digest(encode(message, base_graph))
        for bits in payloads_by_lifting_size(base_graph).values():
            digests[f"graph {base_graph}, A {bits}"] = block(bits, base_graph)
    for bits, rate in BLOCKS:
        digests[f"rate {rate}, A {bits}"] = block(bits, py3gpp.nrDLSCHInfo(bits, rate)["BGN"])
    return digests


if __name__ == "__main__":
    DIGESTS.write_text(json.dumps(make_digests(), indent=0) + "\n")
