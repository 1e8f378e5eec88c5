"""Runs one link at one SNR, and counts all that the envelope's checks need."""

import math
import time
from collections import Counter

import numpy as np

from irs_lab.channel.capacity import block_in_turn, frame_capacity
from irs_lab.simulation import Link
from irs_link import LinkConfig
from irs_link.phy.coded.frame_map import FrameMap
from irs_link.phy.coded.mcs import Mcs
from irs_link.phy.constellation import pam_levels
from irs_link.phy.layout import FrameLayout
from irs_link.phy.pilots import pilot_matrix
from irs_link.transport.messages import Counts
from receiver.health.watch import HealthWatch, Input

MOST_SEARCHED_BITS = 8


def measure(keys, snr_db, seed):
    """Totals that add up over seeds. A lost block counts as half wrong."""
    config = LinkConfig.load(None, keys | {"channel.snr_db": snr_db})
    # A slow surface takes a frame or more for each pattern of its search.
    frames = 30 if config.probes else 10
    link, total, sent = Link(config, seed), Counter(runs=1, frames=frames), {}
    step = config.waveform.samples_per_symbol
    source = Input(step, (config.waveform.symbol_rate or 1e6) * step, None, False, True)
    watch = HealthWatch(config, link.stream, source)
    for turn in range(frames + 1):
        samples = link.propagate(link.transmit(last=turn == frames))
        sent[turn - 1] = link.blocks
        if config.coded and turn:
            noise, blocks = link.air.channel.noise_variance, [block_in_turn(config, turn)]
            capacity = frame_capacity(config, link.truth, noise, blocks)
            total["capacity"] += (math.inf if math.isnan(capacity) else capacity) / frames
        if turn == frames:
            watch.see_end()
        started = time.process_time()
        arrived = link.receive(samples)
        total["seconds"] += time.process_time() - started
        for frame in arrived:
            watch.see_frame(frame.decoded)
            _count(config, frame.decoded, sent[frame.decoded.frame], link, total)
        watch.see_samples(samples)
    total["lost"] = frames * config.blocks - total["blocks"]
    total["goodput"] = total["good_bits"] / FrameLayout(config).frame_start(frames)
    wrong = total["errors"] / max(total["bits"], 1) * total["blocks"] + total["lost"] / 2
    total["ber"] = wrong / (frames * config.blocks)
    total["refused"] = link.stream.events["bad_training"]
    total.update(f"finding {cause}" for cause in _findings(config, watch, link, total))
    return total


def _count(config, decoded, sent, link, total):
    found, pilots = decoded.found, config.frame.pilot_symbols
    mcs, is_data = Mcs.uniform(config), np.ones(found.valid.shape + sent.shape[2:], bool)
    is_data = is_data[:, pilots:] & found.valid[:, None]
    if (coded := found.coded) is not None:
        total.update(good_bits=coded.good_bits, words=coded.codewords)
        total.update(failed_words=coded.codeword_errors)
        if (mcs := coded.scheme) is None:
            return
        is_data &= FrameMap(config).carries_codewords(mcs)
    truth = nearest_bits(mcs, sent[..., pilots:])[is_data]
    llrs = found.llrs.reshape(*is_data.shape, -1)[is_data].astype(float)
    plain = plain_detector(config, mcs, link.stream.last_blocks, link.air.channel.noise_variance)
    total.update(
        blocks=int(found.valid.sum()),
        second_fits=getattr(found, "second_fits", 0),
        bits=truth.size,
        errors=int(np.sum((llrs < 0) != truth)),
        predicted=float(np.sum(1 / (1 + np.exp(np.abs(llrs))))),
        plain_errors=int(np.sum(plain[is_data] != truth)),
    )


def nearest_bits(mcs, symbols):
    """(B, T, bits) of the points nearest to (B, Q, T) symbols."""
    columns = []
    for layer, (bits, amplitude) in enumerate(zip(mcs.bits_per_layer, mcs.amplitudes, strict=True)):
        axes, width = min(bits, 2), max(bits // 2, 1)
        for part in (symbols[:, layer].real, symbols[:, layer].imag)[:axes]:
            levels = pam_levels(width) * amplitude / axes**0.5
            labels = np.abs(part[..., None] - levels).argmin(axis=-1)
            columns += [labels >> shift & 1 for shift in reversed(range(width))]
    return np.stack(columns, axis=-1)


def plain_detector(config, mcs, blocks, noise):
    """Least squares on each block's own pilots; then a full search, or else unbiased MMSE."""
    pilots = pilot_matrix(config.arrays.ue_antennas, config.frame.pilot_symbols)
    heard, data = np.split(blocks, [pilots.shape[1]], axis=-1)
    channels = heard @ np.linalg.pinv(pilots)
    if mcs.vector_bits <= MOST_SEARCHED_BITS and not config.adapts:
        labels = np.arange(1 << mcs.vector_bits)[:, None] >> np.arange(mcs.vector_bits) & 1
        images = channels @ mcs.modulate(labels.astype(np.uint8)).T
        merits = 2 * (data.conj().mT @ images).real - np.sum(np.abs(images) ** 2, 1)[:, None]
        return labels[merits.argmax(axis=-1)]
    channels = channels * mcs.amplitudes
    gram = channels.conj().mT @ channels
    ridge = noise + 1e-9 * np.abs(gram).max() + 1e-300
    filters = np.linalg.solve(gram + ridge * np.eye(len(pilots)), channels.conj().mT)
    gains = np.einsum("bqm,bmq->bq", filters, channels).real + 1e-300
    return nearest_bits(mcs, filters @ data * (mcs.amplitudes / gains)[..., None])


def _findings(config, watch, link, total):
    counts = Counts(blocks=total["blocks"], lost_blocks={"missing": total["lost"]})
    counts.events = dict(link.stream.events)
    counts.codewords, counts.codeword_errors = total["words"], total["failed_words"]
    counts.good_bits = total["good_bits"]
    if not config.coded:
        counts.bits, counts.bit_errors = total["bits"], total["errors"]
    return [each.cause for each in watch.report(counts, final=True).findings if not each.corrected]
