"""Demodulates an uncoded OFDM recording with NumPy alone, following docs/ofdm.md.

    irs-link transmit --set waveform.subcarriers=64 --frames 3 --output sent.sigmf-meta
    python examples/ofdm_demodulator.py sent.sigmf-meta

It prints each frame's errors against the test sequence. The header is not read, so the recording
has to start with frame 0. It shows the format, and so only zero-forces on each block's pilots.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# For each axis, as the bits after the sign count up.
MAGNITUDES = {
    "bpsk": [1],
    "qpsk": [1],
    "16qam": [1, 3],
    "64qam": [3, 1, 5, 7],
    "256qam": [5, 7, 3, 1, 11, 9, 13, 15],
}
PRBS_PERIOD = 2**23 - 1


def prbs23() -> Array:
    bits = np.ones(PRBS_PERIOD, np.int8)
    done = 23
    while done < PRBS_PERIOD:
        # Squaring the polynomial doubles both lags, so ever longer runs can be filled at once.
        scale = 1 << ((done // 23).bit_length() - 1)
        count = min(18 * scale, PRBS_PERIOD - done)
        bits[done:][:count] = bits[done - 18 * scale :][:count] ^ bits[done - 23 * scale :][:count]
        done += count
    return bits


PRBS = prbs23()


def sequence_bits(first: int, count: int) -> Array:
    return PRBS[(first + np.arange(count)) % PRBS_PERIOD]


def used_subcarriers(size: int) -> Array:
    half = 121 * size // 256
    return np.concatenate([np.arange(-half, 0), np.arange(1, half + 1)])


class Format:
    """The manual's quantities, with lengths in samples."""

    def __init__(self, config: dict[str, Any]) -> None:
        self.streams = config["arrays.ue_antennas"]
        self.blocks = config["frame.blocks"]
        self.pilot_symbols = config["frame.pilot_symbols"]
        self.block_symbols = self.pilot_symbols + config["frame.data_symbols"]
        self.training_interval = config["frame.training_interval"]
        self.modulation = config["frame.modulation"]
        size, prefix = config["waveform.subcarriers"], config["waveform.cyclic_prefix"]
        prefix = 3 * size // 32 if prefix is None else prefix
        preamble_size = size
        while preamble_size < max(256, 4 * self.streams * prefix):
            preamble_size *= 2
        preamble_prefix = max(prefix, preamble_size // 8)

        groups = config["irs.rows"] // config["irs.group_rows"]
        groups *= config["irs.cols"] // config["irs.group_cols"]
        every_pattern = self.streams * (groups + config["frame.direct_path"])
        training = (config["frame.training_symbols"] or every_pattern) * (size + prefix)
        pause = 24 + 2 * preamble_prefix + training // 5000

        period = config["waveform.samples_per_symbol"]
        self.size, self.prefix = size * period, prefix * period
        self.preamble_size, self.preamble_prefix = preamble_size * period, preamble_prefix * period
        self.pause = pause * period
        self.training = (training + config["waveform.turnaround_symbols"]) * period
        self.used, self.preamble_used = used_subcarriers(size), used_subcarriers(preamble_size)
        count = 4 if size <= 128 else 8 if size <= 512 else 16
        self.pilot_places = (2 * np.arange(count) + 1) * len(self.used) // (2 * count)

    def blocks_start(self, frame: int) -> int:
        preamble = 3 * (self.preamble_size + self.preamble_prefix)
        return int(preamble + self.pause + self.training * (frame % self.training_interval == 0))

    def frame_length(self, frame: int) -> int:
        symbols = self.blocks * self.block_symbols
        return int(self.blocks_start(frame) + symbols * (self.size + self.prefix))

    def preamble_values(self, symbol: int) -> Array:
        count = len(self.preamble_used)
        signs = 1 - 2 * sequence_bits(3 * 2**20 + 2 * symbol * count, 2 * count)
        values: Array = (signs[::2] + 1j * signs[1::2]) / np.sqrt(2)
        return values * np.sqrt(2) * (self.preamble_used % 2 == 0) if symbol == 0 else values

    def pilots(self) -> Array:
        q, t = np.ogrid[: self.streams, : self.pilot_symbols]
        if self.pilot_symbols % (1 << (self.streams - 1).bit_length()):
            return np.asarray(np.exp(-2j * np.pi * q * t / self.pilot_symbols))
        return np.asarray((-1.0) ** sum((q & t) >> bit & 1 for bit in range(4)))


def spectra(samples: Array, start: int, count: int, size: int, prefix: int, turn: float) -> Array:
    """[symbol, bin, antenna] of the symbols from `start`, less `turn` cycles a sample."""
    places = start + prefix + np.arange(count)[:, None] * (size + prefix) + np.arange(size)
    return np.fft.fft(samples[places] * np.exp(-2j * np.pi * turn * places)[..., None], axis=1)


def moving_sum(values: Array, length: int) -> Array:
    total = np.concatenate([[0], np.cumsum(values)])
    return np.asarray(total[length:] - total[:-length])


def acquire(samples: Array, form: Format, near: int) -> tuple[int, float] | None:
    """The start and the carrier of a frame that begins within half a preamble symbol of `near`."""
    size, prefix, used = form.preamble_size, form.preamble_prefix, form.preamble_used
    half = size // 2
    stretch = samples[near - half : near + size + prefix + half]
    alike = moving_sum((stretch[half:] * stretch[:-half].conj()).sum(1), half + prefix)
    energy = moving_sum((abs(stretch) ** 2).sum(1), size + prefix)
    best = int(np.argmax(abs(alike)))
    if 2 * abs(alike[best]) <= 0.4 * energy[best]:
        return None
    start = near - half + best
    turn = np.angle(alike[best]) / (2 * np.pi * half)

    # An even subcarrier has the same antenna, and so the same channel, in both symbols.
    first, second = spectra(samples, start - prefix // 2, 2, size, prefix, turn)
    known = np.zeros(size, complex)
    known[used] = form.preamble_values(1) * form.preamble_values(0).conj()
    seen = (second * first.conj()).sum(1)
    shift = int(np.argmax(abs(np.fft.ifft(np.fft.fft(seen) * np.fft.fft(known).conj()))))
    turn += ((shift + half) % size - half) / size

    second = spectra(samples, start - prefix // 2, 2, size, prefix, turn)[1]
    profile = np.zeros(size)
    for antenna in range(form.streams):
        response = np.zeros_like(second)
        own = used // 2 % form.streams == antenna
        response[used[own]] = second[used[own]] / form.preamble_values(1)[own, None]
        profile += (abs(np.fft.ifft(response, axis=0)) ** 2).sum(1)
    return start - prefix // 2 + int(np.argmax(profile[: prefix + 1])), float(turn)


def without_drift(grid: Array, form: Format) -> Array:
    """Takes off [symbol, subcarrier, antenna] the phases that the carrier and the clock add."""
    tones = grid[:, form.pilot_places]
    drift = np.unwrap(np.angle((tones * tones[0].conj()).sum(2)), axis=0)
    weights = np.linalg.norm(tones[0], axis=1)
    slope, common = np.polyfit(form.used[form.pilot_places], drift.T, 1, w=weights)
    times = np.arange(len(grid))
    slope = np.polyval(np.polyfit(times, slope, 1), times)
    return np.asarray(
        grid * np.exp(-1j * (common[:, None] + np.outer(slope, form.used)))[..., None]
    )


def demodulate(samples: Array, form: Format, start: int, turn: float) -> Array:
    """The data symbols of the blocks from `start`, as [time, subcarrier, instant, stream]."""
    count = form.blocks * form.block_symbols
    # Starting early leaves room for paths ahead of the strongest, and for the clock's error.
    grid = spectra(samples, start - form.prefix // 3, count, form.size, form.prefix, turn)
    scrambling = 1 - 2 * sequence_bits(2**22, count * len(form.used)).reshape(count, -1, 1)
    grid = without_drift(grid[:, form.used] * scrambling, form)
    grid = np.delete(grid, form.pilot_places, axis=1)
    blocks = grid.reshape(form.blocks, form.block_symbols, *grid.shape[1:]).transpose(0, 2, 3, 1)
    channel = blocks[..., : form.pilot_symbols] @ form.pilots().conj().T / form.pilot_symbols
    return np.asarray(np.linalg.pinv(channel) @ blocks[..., form.pilot_symbols :]).swapaxes(2, 3)


def to_bits(symbols: Array, modulation: str) -> Array:
    magnitudes = np.array(MAGNITUDES[modulation])
    axes = np.stack([symbols.real] if modulation == "bpsk" else [symbols.real, symbols.imag], -1)
    axes = axes * np.sqrt(axes.shape[-1] * np.mean(magnitudes**2))
    nearest = abs(abs(axes)[..., None] - magnitudes).argmin(-1)
    places = reversed(range(len(magnitudes).bit_length() - 1))
    return np.stack([axes < 0, *(nearest >> place & 1 for place in places)], -1).ravel()


def frames(samples: Array, form: Format) -> Iterator[tuple[int, float, Array]]:
    """Each whole frame's number, carrier offset in subcarriers, and bits."""
    margin = form.preamble_size
    samples = np.pad(samples, ((margin, margin), (0, 0)))
    frame, start = 0, margin
    while start + form.frame_length(frame) <= len(samples) - margin // 2:
        if found := acquire(samples, form, start):
            start, turn = found
            symbols = demodulate(samples, form, start + form.blocks_start(frame), turn)
            yield frame, turn * form.size, to_bits(symbols, form.modulation)
        start += form.frame_length(frame)
        frame += 1


def main(path: Path) -> None:
    meta = json.loads(path.read_text())["global"]
    config = meta["irs_link:config"]
    uncoded = config["frame.modulation"] in MAGNITUDES and config["frame.code"] == "none"
    if not (uncoded and config.get("waveform.subcarriers")) or config["irs.switch_seconds"]:
        sys.exit("this reads only OFDM with a fixed modulation, no code and no slow surface")
    samples = np.fromfile(path.with_suffix(".sigmf-data"), "<c8").astype(complex)
    found = False
    for frame, offset, bits in frames(
        samples.reshape(-1, meta["core:num_channels"]), Format(config)
    ):
        errors = np.count_nonzero(bits != sequence_bits(frame * len(bits), len(bits)))
        print(f"frame {frame}: {errors} errors in {len(bits)} bits, {offset:+.2f} subcarriers off")
        found = True
    if not found:
        sys.exit("no frame found")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
