"""The LDPC decoder's time beside srsRAN's AVX2 decoder, and that of the steps around it.

`python scripts/benchmarks/ldpc_speed.py [SRSRAN_4G_SOURCE_TREE]`. The comparison needs gcc.
"""

import ctypes
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np

from irs_link.phy.ldpc import SoftBuffer, TransportCode, largest_payload
from irs_link.phy.ldpc.graph import MESSAGE_COLUMNS, PUNCTURED_COLUMNS

ITERATIONS, ROUNDS, REPEATS = 10, 150, 4
# Payload bits, rate, and an SNR in dB at which both decoders succeed.
CASES = [
    (8424, 8 / 9, 8),
    (8424, 3 / 4, 6),
    (8424, 1 / 3, 1),
    (4552, 1 / 2, 3),
    (3824, 1 / 5, -1),
    (1024, 1 / 2, 4),
    (304, 1 / 3, 3),
    (28, 1 / 5, 3),
]
SRSRAN_FLAGS = "-O3 -march=native -mavx2 -mfma -ffast-math -DLV_HAVE_AVX2 -DLV_HAVE_AVX"
SRSRAN_FLAGS += " -DLV_HAVE_SSE -DLV_HAVE_FMA -fPIC -shared -fvisibility=hidden -w"
SRSRAN_FLAGS += " -ffunction-sections -Wl,--gc-sections"
random = np.random.default_rng(1)


def build_srsran(tree, folder):
    phy = tree / "lib/src/phy"
    sources = [path for path in phy.glob("fec/ldpc/ldpc_dec*.c") if "avx512" not in path.name]
    if not sources:
        sys.exit(f"{tree} is not a source tree of srsRAN_4G")
    others = ["fec/ldpc/base_graph.c", "fec/crc.c", "utils/vector.c", "utils/bit.c"]
    others += ["utils/debug.c", "utils/phy_logger.c", "utils/vector_simd.c"]
    sources += [phy / name for name in others] + [Path(__file__).with_name("ldpc_srsran.c")]
    (folder / "srsran").mkdir()
    (folder / "srsran/version.h").touch()  # CMake would write it, and the decoder uses none of it
    library = folder / "srsran.so"
    includes = [f"-I{tree / 'lib/include'}", f"-I{folder}"]
    command = ["gcc", *SRSRAN_FLAGS.split(), *includes, *sources, "-o", library, "-lm"]
    subprocess.run(command, check=True)
    srsran = ctypes.CDLL(str(library))
    srsran.open_decoder.restype = ctypes.c_void_p
    srsran.decode.argtypes = [*[ctypes.c_void_p] * 3, ctypes.c_int, ctypes.c_int]
    return srsran


def noisy_llrs(bits, snr_db):
    variance = 10 ** (-snr_db / 10)
    received = 1 - 2.0 * bits + np.sqrt(variance) * random.standard_normal(len(bits))
    return (2 / variance * received).astype(np.float32)


def fresh_buffers(code, llrs, bits_per_symbol):
    buffers = [SoftBuffer(code) for _ in range(REPEATS)]
    for buffer in buffers:
        buffer.add(llrs, bits_per_symbol)
    return buffers


def compare(srsran, payload_bits, rate, snr_db):
    code = TransportCode.of(payload_bits, rate)
    size = code.lifting_size
    payload = random.integers(0, 2, payload_bits, np.uint8)
    llrs = noisy_llrs(code.rate_match(code.encode(payload), int(code.info_bits / rate), 1), snr_db)

    # srsRAN takes int8, with the fillers in place.
    fillers = np.full(MESSAGE_COLUMNS[code.base_graph] * size - code.info_bits, 127)
    steps = np.clip(np.rint(2 * llrs), -63, 63)
    steps = np.insert(steps, code.info_bits - PUNCTURED_COLUMNS * size, fillers)
    quantised = np.pad(steps, (0, 68 * size - len(steps))).astype(np.int8)
    message = np.zeros(22 * size, np.uint8)
    decoder = srsran.open_decoder(code.base_graph, size, ITERATIONS)
    arguments = decoder, quantised.ctypes.data, message.ctypes.data, len(steps), REPEATS

    seconds = np.empty((ROUNDS, 2))
    for row in seconds:
        buffers = fresh_buffers(code, llrs, 1)
        start = perf_counter()
        for buffer in buffers:
            result = buffer.decode(ITERATIONS, stop_early=False)
        middle = perf_counter()
        srsran.decode(*arguments)
        row[:] = middle - start, perf_counter() - middle
    assert result.iterations == ITERATIONS
    assert np.array_equal(result.payload, payload)
    assert np.array_equal(message[:payload_bits], payload)
    ours, theirs = seconds.min(axis=0) / REPEATS * 1e6
    ratio = np.median(seconds[:, 1] / seconds[:, 0])
    print(
        f"| {code.base_graph} | {size} | {rate:.2f} | {ours:.1f} | {theirs:.1f} "
        f"| {theirs / ours:.2f} | {ratio:.2f} |"
    )


def time_steps(most_bits, rate, bits_per_symbol, snr_db):
    code = TransportCode.of(largest_payload(most_bits, rate) if most_bits > 99 else most_bits, rate)
    payload = random.integers(0, 2, code.payload_bits, np.uint8)
    symbols = int(code.codewords * code.info_bits / rate / bits_per_symbol)
    words = code.encode(payload)
    sent = code.rate_match(words, symbols, bits_per_symbol)
    llrs, hopeless = noisy_llrs(sent, snr_db), noisy_llrs(sent, snr_db - 8)

    def least_time(step, received=llrs):
        seconds = []
        for _ in range(ROUNDS // 3):
            buffers = fresh_buffers(code, received, bits_per_symbol)
            start = perf_counter()
            for buffer in buffers:
                step(buffer)
            seconds.append(perf_counter() - start)
        return f"{min(seconds) / REPEATS * 1e6:.1f}"

    columns = [
        least_time(lambda _: code.encode(payload)),
        least_time(lambda _: code.rate_match(words, symbols, bits_per_symbol)),
        least_time(lambda _: SoftBuffer(code).add(llrs, bits_per_symbol)),
    ]
    for received in (llrs, hopeless):
        taken = fresh_buffers(code, received, bits_per_symbol)[0].decode().iterations
        columns.append(f"{least_time(SoftBuffer.decode, received)} ({taken})")
    print(f"| {code.payload_bits} | {rate:.2f} | {snr_db} | {' | '.join(columns)} |")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        with tempfile.TemporaryDirectory() as folder:
            srsran = build_srsran(Path(sys.argv[1]), Path(folder))
            print("| graph | Z | rate | ours, µs | srsRAN, µs | ratio of least | median ratio |")
            for case in CASES:
                compare(srsran, *case)
    print("| bits | rate | SNR | encode, µs | rate_match | add | decode (iterations) | 8 dB less |")
    for case in [(150_000, 3 / 4, 8, 5), (150_000, 1 / 3, 2, -0.5), (28, 1 / 5, 2, -1)]:
        time_steps(*case)
