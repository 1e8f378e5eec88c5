"""The code as its callers use it."""

import subprocess
import sys

import numpy as np
import pytest

from irs_link import InputError
from irs_link.phy.ldpc import SoftBuffer, TransportCode, largest_payload
from irs_link.phy.ldpc.encoder import encode_block


@pytest.fixture
def random():
    return np.random.default_rng(5)


def noisy(bits, snr_db, random):
    variance = 10 ** (-snr_db / 10)
    received = 1 - 2.0 * bits + np.sqrt(variance) * random.standard_normal(len(bits))
    return (2 / variance * received).astype(np.float32)


def send(bits, rate, random):
    code = TransportCode.of(bits, rate)
    payload = random.integers(0, 2, bits, np.uint8)
    length = round(code.codewords * code.info_bits / rate)
    return code, payload, code.rate_match(code.encode(payload), length, 1)


def decode(code, llrs, *arguments, **options):
    buffer = SoftBuffer(code)
    buffer.add(llrs, 1)
    return buffer.decode(*arguments, **options)


# Sum-product decoding loses 1% of the words at 0.3 dB below these (ldpc_errors.py).
@pytest.mark.parametrize(
    ("bits", "rate", "ebn0_db"), [(28, 1 / 5, 2.63), (240, 1 / 4, 1.36), (240, 5 / 6, 4.73)]
)
def test_under_one_word_in_a_hundred_fails_near_sum_product(bits, rate, ebn0_db, random):
    code, payload, sent = send(bits, rate, random)
    snr_db = ebn0_db + 10 * np.log10(2 * rate)
    results = [decode(code, noisy(sent, snr_db, random)) for _ in range(2000)]
    assert sum(not result.is_whole for result in results) < 20
    assert all(np.array_equal(result.payload, payload) for result in results if result.is_whole)


def test_a_second_transmission_adds_to_the_first(random):
    code = TransportCode.of(largest_payload(30_000, 0.8), 0.8)
    payload = random.integers(0, 2, code.payload_bits, np.uint8)
    words, buffer, outcomes = code.encode(payload), SoftBuffer(code), []
    for version, bits_per_symbol in ((0, 6), (2, 11)):
        sent = code.rate_match(words, 37_000 // bits_per_symbol, bits_per_symbol, version)
        buffer.add(noisy(sent, 1.5, random), bits_per_symbol, version)
        outcomes.append(buffer.decode())
    first, second = outcomes
    assert not first.is_whole
    assert not first.good.any()
    assert 0 < np.mean(first.payload != payload) < 0.25
    assert second.is_whole
    assert np.array_equal(second.payload, payload)


def test_a_codeword_that_passed_is_kept(random):
    code, payload, sent = send(largest_payload(20_000, 0.5), 0.5, random)
    is_middle = np.arange(len(sent)) * 3 // len(sent) == 1
    llrs, buffer = noisy(sent, 6, random), SoftBuffer(code)
    buffer.add(np.where(is_middle, 0, llrs), 1)
    first = buffer.decode()
    assert list(first.good) == [True, False, True]
    first.payload[:] = first.good[:] = 0
    buffer.add(np.where(is_middle, llrs, -llrs), 1)
    assert np.array_equal(buffer.decode().payload, payload)
    again = buffer.decode()
    assert (again.is_whole, again.iterations) == (True, 0)


def test_good_codewords_of_a_wrong_block_all_fail(random):
    code = TransportCode.of(10_000, 0.5)
    words = np.empty(code.codewords * code.buffer_bits, np.uint8)
    block = random.integers(0, 2, code.block_bits, np.uint8)
    encode_block(block, *code.graph, code.lifting_size, code.info_bits, words)
    result = decode(code, 4 - 8.0 * words)
    assert np.array_equal(result.payload, block[:10_000])
    assert not result.is_whole
    assert not result.good.any()


@pytest.mark.parametrize("bits", [8, 28, 1000, 10_000])
def test_absent_llrs_never_pass_as_zeros(bits):
    code = TransportCode.of(bits, 0.5)
    length = code.codewords * code.buffer_bits
    assert not SoftBuffer(code).decode().good.any()
    for value in (0, -0.0, 1e-30, 1e-3, 0.05, np.nan):
        assert not decode(code, np.full(length, value)).good.any(), value
    for count in (0, 1, bits // 2, bits):
        assert not decode(code, np.full(count, 30.0)).good.any(), count
    assert decode(code, np.full(length, 3.0)).is_whole


def test_nan_is_an_erased_bit_and_infinity_a_certain_one(random):
    code, payload, sent = send(2000, 0.5, random)
    llrs = noisy(sent, 6, random).astype(float)
    llrs[::10] = np.nan
    assert np.array_equal(decode(code, llrs).payload, payload)
    for certain in (np.inf, 1e300):
        llrs[~np.isnan(llrs)] = (certain * (1 - 2.0 * sent))[~np.isnan(llrs)]
        assert np.array_equal(decode(code, llrs).payload, payload)


def test_certain_bits_that_contradict_each_other_are_erased(random):
    code, payload, sent = send(2000, 0.5, random)
    buffer, certain = SoftBuffer(code), np.inf * (1 - 2.0 * sent)
    buffer.add(certain, 1)
    buffer.add(certain * np.where(np.arange(len(sent)) % 10, 1, -1), 1)
    assert np.array_equal(buffer.decode().payload, payload)


@pytest.mark.parametrize("kind", [float, np.float32, bool, int])
def test_payload_bits_may_be_of_any_real_type(random, kind):
    code, payload, _ = send(200, 0.5, random)
    assert np.array_equal(code.encode(payload.astype(kind)), code.encode(payload))


def test_saturated_llrs_with_errors_decode(random):
    code, payload, sent = send(8424, 1 / 3, random)
    flipped = sent ^ (random.random(len(sent)) < 0.03)
    result = decode(code, 1e30 * (1 - 2.0 * flipped), 40, stop_early=False)
    assert (result.is_whole, result.iterations) == (True, 40)
    assert np.array_equal(result.payload, payload)


def test_other_data_does_not_pass_as_a_header(random):
    code = TransportCode.of(28, 0.2)
    for length in (64, 128, 256, 512, 1024):
        for snr_db in np.linspace(-10, 15, 600):
            assert not decode(code, noisy(random.integers(0, 2, length), snr_db, random)).is_whole


def test_decoding_ends_early(random):
    code, _, sent = send(8424, 0.75, random)
    assert decode(code, noisy(sent, 8, random)).iterations <= 3
    assert decode(code, noisy(sent, 0, random)).iterations <= 5
    assert decode(code, noisy(random.permutation(sent), 15, random), 100).iterations <= 20


@pytest.mark.parametrize("rate", [0.2, 0.5, 0.9])
def test_largest_payload_is_the_largest_that_has_a_code(rate):
    def has_code(bits):
        try:
            return bool(TransportCode.of(bits, rate))
        except InputError:
            return False

    assert [largest_payload(bits, rate) for bits in (-5, 0, 7, 8, 15)] == [0, 0, 0, 8, 8]
    for most in (300, 3831, 3840, 8440, 16_840, 150_000, 30_000_000):
        bits = largest_payload(most, rate)
        assert bits % 8 == 0
        assert has_code(bits)
        assert not any(has_code(larger) for larger in range(bits + 8, most + 1, 8))


def test_redundancy_versions_start_where_the_standard_says():
    code = TransportCode.of(8424, 0.5)
    assert [66 * code.start_of(version) for version in range(4)] == pytest.approx([0, 17, 33, 56])


def test_arrays_of_any_layout_are_taken(random):
    code, payload, sent = send(100, 0.5, random)
    words = code.encode(payload)
    for same in (list(payload), payload.astype(bool), np.repeat(payload, 2)[::2]):
        assert np.array_equal(code.encode(same), words)
    llrs = np.frombuffer(noisy(sent, 8, random).tobytes(), np.float32)
    assert decode(code, llrs).is_whole


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda code: TransportCode.of(7, 0.5), "payload_bits must be a whole number from 8"),
        (lambda code: TransportCode.of(28.0, 0.5), "payload_bits"),
        (lambda code: TransportCode.of(8425, 0.5), "do not divide evenly among 2 codewords"),
        (lambda code: TransportCode.of(28, np.nan), "rate must be above 0"),
        (lambda code: TransportCode(28, 3), "base_graph"),
        (lambda code: largest_payload(100, 2), "rate"),
        (lambda code: code.encode(np.zeros(27, int)), r"payload must have shape \(28,\)"),
        (lambda code: code.encode(np.full(28, 256)), "only 0 and 1"),
        (lambda code: code.encode(np.full(28, -1)), "only 0 and 1"),
        (lambda code: code.encode(np.full(28, 0.5)), "only 0 and 1"),
        (lambda code: code.rate_match(np.zeros((1, 9), int), 4, 2), "words must have shape"),
        (lambda code: code.rate_match(code.encode([0] * 28), -1, 2), "symbols"),
        (lambda code: code.rate_match(code.encode([0] * 28), 4, 161), "bits_per_symbol"),
        (lambda code: code.start_of(4), "redundancy_version"),
        (lambda code: SoftBuffer(code).add(np.zeros(7), 2), "whole symbols of 2 bits"),
        (lambda code: SoftBuffer(code).add(np.zeros((2, 4)), 2), "one row"),
        (lambda code: SoftBuffer(code).add(np.zeros(8), 0), "bits_per_symbol"),
        (lambda code: SoftBuffer(code).add(np.zeros(8, complex), 2), "real numbers"),
        (lambda code: SoftBuffer(code).add(np.zeros(8), 2, -1), "redundancy_version"),
        (lambda code: SoftBuffer(code).decode(0), "iterations"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(TransportCode.of(28, 0.2))


def test_nothing_compiles_at_import():
    script = """
from numba.core import event
with event.install_recorder("numba:run_pass") as recorder:
    from irs_link.phy.ldpc import TransportCode
    TransportCode.of(28, 0.2)
assert not recorder.buffer, recorder.buffer[0][1].data
"""
    subprocess.run([sys.executable, "-c", script], check=True)
