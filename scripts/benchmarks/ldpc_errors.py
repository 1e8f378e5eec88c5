"""Codeword error rates on white noise, beside Sionna's sum-product decoder.

Sionna encodes, and both decoders get the same LLRs. This needs `sionna` and `torch`.
`--alone` needs neither: it counts false passes, and what giving up early loses.
"""

import sys
from itertools import accumulate, count, pairwise, product

import numpy as np

from irs_link.phy.ldpc import SoftBuffer, TransportCode

TARGET, STEP_DB = 0.01, 0.2
# Flooding needs about twice the iterations of a layered schedule.
ITERATIONS, SIONNA_ITERATIONS, SIONNA_STAGE = 20, 50, 5
ENOUGH_ERRORS, BATCH = 30, 25
CASES = [(28, 1 / 5), *product((240, 2032), (1 / 4, 1 / 2, 5 / 6))]
random = np.random.default_rng(1)


def noisy_llrs(bits, ebn0_db, rate):
    variance = 1 / (2 * rate * 10 ** (ebn0_db / 10))
    received = 1 - 2.0 * bits + np.sqrt(variance) * random.standard_normal(bits.shape)
    return (2 / variance * received).astype(np.float32)


def decode(code, llrs, **options):
    buffer = SoftBuffer(code)
    buffer.add(llrs, 1)
    return buffer.decode(ITERATIONS, **options)


def own_llrs(code, rate, ebn0_db):
    payload = random.integers(0, 2, code.payload_bits, np.uint8)
    sent = code.rate_match(code.encode(payload), round(code.info_bits / rate), 1)
    return payload, noisy_llrs(sent, ebn0_db, rate)


def rough_threshold(code, rate):
    """The first Eb/N0 of the grid with about 1% of errors or fewer."""
    for ebn0_db in count(0, STEP_DB):
        failures = (not decode(code, own_llrs(code, rate, ebn0_db)[1]).is_whole for _ in range(500))
        if not any(errors > 5 for errors in accumulate(failures)):
            return ebn0_db


class Sionna:
    def __init__(self, code, rate):
        import torch
        from sionna.phy.fec.crc import CRCEncoder
        from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

        torch.set_num_threads(1)
        torch.set_grad_enabled(False)
        self.tensor = lambda array: torch.tensor(array, dtype=torch.float32)
        self.add_crc = CRCEncoder("CRC16")
        length = round(code.info_bits / rate)
        self.encode = LDPC5GEncoder(code.info_bits, length, bg=f"bg{code.base_graph}")
        self.decoder = LDPC5GDecoder(self.encode, num_iter=SIONNA_STAGE, return_state=True)

    def count_errors(self, llrs, messages):
        """A word counts as right as soon as it is, which saves time and can only favour Sionna."""
        logits, state = self.tensor(-llrs), None
        for _ in range(SIONNA_ITERATIONS // SIONNA_STAGE):
            decided, state = self.decoder(logits, msg_v2c=state)
            wrong = (decided != messages).any(dim=1)
            logits, messages, state = logits[wrong], messages[wrong], state[wrong]
            if not len(logits):
                break
        return len(logits)


def error_rates(code, rate, sionna, ebn0_db):
    errors, words = np.zeros(2, int), 0
    # A long code's curve is steep, so fewer words place it as well.
    most_words = 4000 if code.info_bits < 1000 else 1500
    while errors.min() < ENOUGH_ERRORS and words < most_words:
        payloads = random.integers(0, 2, (BATCH, code.payload_bits))
        messages = sionna.add_crc(sionna.tensor(payloads))
        llrs = noisy_llrs(sionna.encode(messages).numpy(), ebn0_db, rate)
        for payload, row in zip(payloads, llrs, strict=True):
            result = decode(code, row)
            errors[0] += not (result.is_whole and np.array_equal(result.payload, payload))
        errors[1] += sionna.count_errors(llrs, messages)
        words += BATCH
    print(f"  {ebn0_db:.1f} dB: ours {errors[0]}, Sionna {errors[1]} of {words}", flush=True)
    return np.maximum(errors, 0.5) / words


def crossing(curve, decoder):
    """Where log(error rate) first passes the target, between two measured points."""
    for left, right in pairwise(sorted(curve)):
        above, below = np.log([curve[left][decoder], curve[right][decoder]]) - np.log(TARGET)
        if above >= 0 > below:
            return left + (right - left) * above / (above - below)


def compare(payload_bits, rate):
    code = TransportCode.of(payload_bits, rate)
    sionna = Sionna(code, rate)
    start = rough_threshold(code, rate)
    curve = {start: error_rates(code, rate, sionna, start)}
    while curve[min(curve)].min() < TARGET:
        curve[min(curve) - STEP_DB] = error_rates(code, rate, sionna, min(curve) - STEP_DB)
    while curve[max(curve)].max() >= TARGET:
        curve[max(curve) + STEP_DB] = error_rates(code, rate, sionna, max(curve) + STEP_DB)
    ours, theirs = crossing(curve, 0), crossing(curve, 1)
    print(
        f"| {code.info_bits} | {rate:.2f} | {code.base_graph} | {ours:.2f} | {theirs:.2f} "
        f"| {ours - theirs:+.2f} |",
        flush=True,
    )


def count_false_passes(tries=100_000):
    code = TransportCode.of(28, 1 / 5)
    for length in (64, 128, 256, 512, 1024):
        passes = 0
        for _ in range(tries):
            # Other data at any SNR, as a blind search for a header meets it.
            llrs = noisy_llrs(random.integers(0, 2, length), random.uniform(-10, 10), 1)
            passes += decode(code, llrs).is_whole
        print(f"{length} LLRs of other data: {passes} of {tries} pass as 28 bits", flush=True)


def count_given_up(words=2000):
    for payload_bits, rate in [*CASES, (8424, 1 / 3), (8424, 3 / 4)]:
        code = TransportCode.of(payload_bits, rate)
        ebn0_db = rough_threshold(code, rate) - STEP_DB
        early = late = 0
        for _ in range(words):
            llrs = own_llrs(code, rate, ebn0_db)[1]
            if not decode(code, llrs).is_whole:
                early += 1
                late += not decode(code, llrs, stop_early=False).is_whole
        print(f"{payload_bits} bits, rate {rate:.2f}: {early} errors, {late} without giving up")


if __name__ == "__main__":
    if "--alone" in sys.argv:
        count_false_passes()
        count_given_up()
    else:
        print("| K' | rate | graph | ours, Eb/N0 at 1% | Sionna | loss, dB |")
        for case in CASES:
            compare(*case)
