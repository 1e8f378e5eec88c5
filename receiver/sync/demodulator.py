"""Turns samples of a shaped waveform back into the symbols of one frame."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betainccinv

from irs_link import LinkConfig
from irs_link.arrays import Complex, Integers, Real
from irs_link.compiling.lanes import LANES
from irs_link.phy.digest import layout_digest
from irs_link.phy.layout import FrameLayout
from irs_link.phy.pilots import pilot_matrix
from irs_link.phy.preamble import (
    BEAM_SYMBOLS,
    beam_order,
    beams,
    cover,
    header_symbols,
    preamble_sequence,
    scrambler,
    sync_symbols,
)
from irs_link.phy.pulse import FILTER_HALF_SPAN, HALF_SPAN, receive_filter, root_raised_cosine
from irs_link.phy.training import training_design
from receiver.sync import demodulate as loops
from receiver.sync.acquire import SEARCH_SYMBOLS, scan
from receiver.sync.header import header_agrees
from receiver.sync.image import ImageReading, read_image, without_image
from receiver.sync.numbering import FrameNumbers
from receiver.sync.sample_buffer import SampleBuffer

MAX_CARRIER_OFFSET = 0.055
_PHASES_A_SYMBOL = 256
_PIECE_SYMBOLS = 256
# Early in the pause, as the steered blocks after it are far stronger than the training before.
_SILENCE_LEAD, _SILENT_SYMBOLS = 20, 12
_DISTORTION_SHARE = 1e-3
_FALSE_SYNC, _FALSE_PRESENCE = 1e-8, 1e-7
# The filters at acquisition, in the order of the kernel's fields from `DRIFT` on.
_UNCERTAIN = (0.0, 0.1, 0.0, 60e-6**2, 1e-2, 1.0, 0.0, 0.0, 1e-2, 0.0, 1e-6**2)


class Sighting(NamedTuple):
    """A sync word, with the estimates that it gives."""

    share: float
    """Of the energy, that it explains."""
    frame: int | None
    """None if the header failed."""
    sync: Real
    dc: Complex


@lru_cache(maxsize=8)
def _filter_banks(step: float, samples_per_symbol: int) -> Real:
    """(2, phases, taps): the receive filter and its slope. Taps fill whole SIMD registers."""
    phases = math.ceil(_PHASES_A_SYMBOL / step)
    taps = LANES * math.ceil((2 * FILTER_HALF_SPAN * step + 2) / LANES)
    time = (np.arange(phases)[:, None] / phases + taps // 2 - np.arange(taps)) / step
    slope = (root_raised_cosine(time + 0.01) - root_raised_cosine(time - 0.01)) / 0.02
    slope[np.abs(time) > HALF_SPAN - 0.02] = 0
    return np.array([receive_filter(time, samples_per_symbol) / step, slope / step], np.float32)


def _training_pieces(config: LinkConfig, column: int) -> list[tuple[int, int, int]]:
    """The steady part of a long slot serves to keep in step. Short slots pass as one piece."""
    design, streams = training_design(config), config.arrays.ue_antennas
    steady = design.hold - design.settle
    if steady < 8 * streams:
        return [(design.symbols, 0, 0)]
    runs = math.ceil(steady / _PIECE_SYMBOLS)
    run, pieces, done = steady // runs // streams * streams, [], 0
    for slot in range(len(design.slot_patterns)):
        start = (slot + 1) * design.hold - runs * run
        pieces += [(start - done, 0, 0), *[(run, run, column + start % streams)] * runs]
        done = start + runs * run
    return [*pieces, (design.symbols - done, 0, 0)]


class Demodulator:
    """Holds the timing, carrier and DC estimates, and moves them through the parts of a frame.

    Each call reads no further into `buffer` than `reach` says, so chunking cannot change a result.
    If `mirrored`, it reads the conjugate of the samples, which undoes a swap of I and Q.
    """

    def __init__(
        self, config: LinkConfig, step: float, buffer: SampleBuffer, mirrored: bool = False
    ) -> None:
        self.layout = layout = FrameLayout(config)
        self.sync: Real = np.zeros(loops.SYNC_FIELDS)
        self._buffer, self.step, self.mirrored = buffer, step, mirrored
        self._last_preamble: tuple[Complex, Complex] | None = None
        self._antennas, self._streams = config.arrays.bs_antennas, config.arrays.ue_antennas
        self._digest = layout_digest(config, on_air=True)
        self._dc = np.zeros(self._antennas, complex)
        self._image: Complex | None = None
        self._banks = _filter_banks(step, config.waveform.samples_per_symbol)
        self._scrambler = scrambler(max(layout.training, layout.body)).astype(complex)
        streams, pilot_symbols = self._streams, config.frame.pilot_symbols
        self._beams, self._cover = beams(streams).copy(), cover(streams).copy()
        self._word = self._cover[: sync_symbols(streams)]
        cycles = np.tile(pilot_matrix(streams, streams), _PIECE_SYMBOLS // streams + 2)
        self._known = np.hstack([self._beams, pilot_matrix(streams, pilot_symbols), cycles]).copy()
        self._preamble = np.array([(layout.preamble, layout.preamble, 0)])
        self._training = np.array(_training_pieces(config, layout.preamble + pilot_symbols))
        self._block_pilots = pilot_symbols * (pilot_symbols >= streams + 2)
        self._body = np.array(
            [(layout.block_stride, self._block_pilots, layout.preamble)] * layout.blocks
        )

        count = 2 * math.ceil(2 * MAX_CARRIER_OFFSET * len(self._word)) + 1
        self._offsets = 2 * np.pi * np.linspace(-MAX_CARRIER_OFFSET, MAX_CARRIER_OFFSET, count)
        self._rotations = np.exp(
            -1j * np.outer(self._offsets, np.arange(0, len(self._word), BEAM_SYMBOLS))
        )
        order = beam_order(streams).ravel()[: self._rotations.shape[1]]
        self._runs_of_beam = np.argsort(order, kind="stable").reshape(streams, -1)
        self._numbers = FrameNumbers(config, step, self._beams, len(self._word))
        self._sync_share = self._rare_share(len(self._word), 1, _FALSE_SYNC)
        self._preamble_share = self._rare_share(layout.preamble, 1, _FALSE_PRESENCE)
        self._body_share = self._rare_share(self._block_pilots, layout.blocks, _FALSE_PRESENCE)

    def _rare_share(self, length: int, pieces: int, chance: float) -> float:
        """The share of noise that known symbols explain only with this chance."""
        fitted = pieces * self._antennas * self._streams
        return (
            float(betainccinv(fitted, pieces * self._antennas * length - fitted, chance))
            if length
            else 1.0
        )

    def reach(self, position: float, symbols: int) -> int:
        """The end of the samples that `symbols` from `position` can need as the timing moves."""
        return math.ceil(position + (symbols * (1 + 1e-4) + HALF_SPAN + 1) * self.step)

    def reach_back(self, position: float) -> int:
        return math.floor(position - (HALF_SPAN + 2) * self.step)

    def search_reach(self, position: float) -> int:
        return self.reach(position, SEARCH_SYMBOLS + self.layout.preamble)

    def find(self, starts: Real, carrier: float) -> tuple[int, Sighting | None]:
        """Search the stretches at `starts` around `carrier`, in cycles a sample.

        Stops at the first with a sync word. Returns how many were searched, and what was seen.
        """
        sync, dc = np.zeros_like(self.sync), np.zeros_like(self._dc)
        sync[loops.STEP], sync[loops.FREQUENCY] = self.step, 2 * np.pi * carrier
        held = self._view(starts[0], self.search_reach(starts[-1]))
        design = self._banks[0], self._word, self._runs_of_beam, self._rotations
        searched, share, offset = scan(*held, *design, sync, dc, starts, self._sync_share)
        if share < self._sync_share:
            return searched, None
        held = self._view(starts[searched - 1], self.search_reach(starts[searched - 1]))
        sync[loops.FREQUENCY] += self._offsets[offset] / self.step
        self._settle(held, sync, dc, self._word)
        frame = self._read_header(held, sync, dc)
        if frame is not None:
            self._settle(held, sync, dc, preamble_sequence(frame, self._streams, self._digest))
        return searched, Sighting(share, frame, sync, dc)

    def lock(self, sighting: Sighting) -> None:
        """Put the reference at the start of its preamble."""
        self.sync, self._dc = sighting.sync, sighting.dc
        self.sync[loops.SYMBOL] = 0

    @property
    def carrier(self) -> float:
        """In cycles a sample, from -1/2 to 1/2."""
        return math.remainder(self.sync.item(loops.FREQUENCY) / (2 * math.pi), 1)

    def read_image(self, frame: int) -> ImageReading:
        """What is left of the image in the preamble at the reference.

        It arose before the carrier was taken off, so its pattern is the conjugate of the samples,
        not of the symbols.
        """
        length, (samples, first) = self.layout.preamble, self._ahead(self.layout.preamble)
        piece, signs = np.array([(length, 0, 0)]), np.ones(length, complex)
        seen, mirror = (
            self._run((each, first), self.sync.copy(), dc, piece, signs, length)[0][None]
            for each, dc in ((samples, self._dc), (samples.conj(), self._dc.conj()))
        )
        sent = self._beams * preamble_sequence(frame, self._streams, self._digest)
        reading = read_image(seen, mirror, sent[None])
        return reading._replace(image=reading.image.conj()) if self.mirrored else reading

    def remove_image(self, image: Complex | None) -> None:
        """From here on, take this (M,) ν out of the samples as they arrive."""
        if image is not self._image:
            change = (0 if image is None else image) - (0 if self._image is None else self._image)
            self._dc = without_image(
                self._dc, np.conj(change) if self.mirrored else np.array(change)
            )
            self._image = image

    def header(self) -> int | None:
        """The number in the preamble at the reference, if it can be read."""
        return self._read_header(self._ahead(self.layout.preamble), self.sync, self._dc)

    def pass_expected_preamble(self, frame: int) -> bool:
        """Pass the preamble only if it is plainly that of `frame`, with no header to decode."""
        before = self.sync.copy(), self._dc.copy(), self._last_preamble
        if self.preamble(frame) and self._last_preamble is not None:
            sent = header_symbols(frame, self._digest).copy()
            if header_agrees(self._last_preamble[0], self._beams, len(self._word), sent, True):
                return True
        self.sync[:], self._dc, self._last_preamble = before
        return False

    def preamble(self, frame: int) -> bool:
        """Pass the preamble. Returns whether it was there."""
        sequence = preamble_sequence(frame, self._streams, self._digest)
        length = self.layout.preamble
        symbols, fits = self._pass(self._preamble, sequence, length)
        ((explained, left),) = fits.tolist()
        self._noise = left / (length - self._streams)
        self._is_noisy = left > _DISTORTION_SHARE * explained
        if seen := bool(explained > self._preamble_share * (explained + left)):
            self._last_preamble = symbols, sequence
        return seen

    @property
    def preamble_noise(self) -> float:
        """σ² of a symbol, from what the last preamble's fit has left. Infinite if that is so
        little that it may be the pulses' own distortion."""
        if not self._is_noisy:
            return math.inf
        return float(self._noise / self._antennas / self.sync[loops.SCALE] ** 2)

    def last_silence(self) -> Complex:
        """(M, ·) symbols of the pause that ends at the reference, clear of the pulses around it."""
        sync, length = self.sync.copy(), _SILENT_SYMBOLS
        loops.advance(sync, float(-_SILENCE_LEAD))
        held = self._view(sync[loops.POSITION], self.reach(sync[loops.POSITION], length))
        piece = np.array([(length, 0, 0)])
        return self._run(held, sync, self._dc, piece, np.ones(length, complex), length)[0]

    def last_preamble(self) -> tuple[Complex, Complex] | None:
        """As `SyncStatus.preamble`."""
        if self._last_preamble is None:
            return None
        symbols, sequence = self._last_preamble
        return symbols * sequence, self._beams * sequence

    def training(self) -> Complex:
        return self._pass(self._training, self._scrambler, self.layout.training)[0]

    def body(self) -> tuple[Complex, bool]:
        """Pass the blocks. Returns them, and whether their pilots were there."""
        layout, self._body_start = self.layout, self.sync.copy()
        symbols, fits = self._pass(self._body, self._scrambler, layout.body)
        blocks = symbols.reshape(-1, layout.blocks, layout.block_stride)[..., : layout.block]
        blocks, (explained, left) = blocks.swapaxes(0, 1), fits.T.tolist()
        # Strong signal that is not the pilots means that samples went missing unannounced.
        strong = 10 * self._noise * (self._block_pilots - self._streams)
        if max(left) > strong:
            slipped = fits[:, 1] > np.maximum(0.5 * fits[:, 0], strong)
            # A slip lasts, so poor pilots between good ones are a burst, which the tracker handles.
            slipped[:-1] &= slipped[1:] | np.append(False, slipped[:-2])
            blocks[slipped] = 0
        return blocks, sum(explained) > self._body_share * (sum(explained) + sum(left))

    def last_body_again(self) -> Complex:
        """The blocks that were passed last, without the image as it is now known."""
        now = self.sync, self._dc
        self.sync, self._dc = self._body_start, self._dc.copy()
        blocks, _ = self.body()
        self.sync, self._dc = now
        return np.ascontiguousarray(blocks)

    def _view(self, position: float, stop: int) -> tuple[Complex, int]:
        held = self._buffer.view(self.reach_back(position), stop)
        if self._image is None and not self.mirrored:
            return held
        samples = without_image(held[0], self._image)
        return samples.conj() if self.mirrored else samples, held[1]

    def _ahead(self, symbols: int) -> tuple[Complex, int]:
        position = self.sync.item(loops.POSITION)
        return self._view(position, self.reach(position, symbols))

    def _run(
        self,
        held: tuple[Complex, int],
        sync: Real,
        dc: Complex,
        pieces: Integers,
        signs: Complex,
        length: int,
    ) -> tuple[Complex, Real]:
        symbols, fits = np.empty((self._antennas, length), complex), np.zeros((len(pieces), 2))
        loops.demodulate(*held, sync, dc, self._banks, pieces, self._known, signs, symbols, fits)
        return symbols, fits

    def _pass(self, pieces: Integers, signs: Complex, length: int) -> tuple[Complex, Real]:
        return self._run(self._ahead(length), self.sync, self._dc, pieces, signs, length)

    def _settle(self, held: tuple[Complex, int], sync: Real, dc: Complex, signs: Complex) -> None:
        """Iterate the loops' measurements on one run of known symbols, as Gauss–Newton steps."""
        length = len(signs)
        for _ in range(3):
            sync[loops.DRIFT :] = _UNCERTAIN
            self._run(held, sync, dc, np.array([(length, length, 0)]), signs, length)
            loops.advance(sync, float(-length))
        sync[loops.DRIFT :] = _UNCERTAIN

    def _read_header(self, held: tuple[Complex, int], sync: Real, dc: Complex) -> int | None:
        length = self.layout.preamble
        piece = np.array([(length, 0, 0)])
        symbols, _ = self._run(held, sync.copy(), dc, piece, self._cover, length)
        return self._numbers.read(symbols, sync.item(loops.POSITION))


def load_kernels(config: LinkConfig) -> None:
    """Run each kernel once, on noise."""
    buffer = SampleBuffer(config.arrays.bs_antennas, 0)
    buffer.append(np.random.default_rng(0).standard_normal((512, config.arrays.bs_antennas)), 0)
    demodulator = Demodulator(config, 2.0, buffer)
    demodulator.find(np.zeros(1), 0.0)
    demodulator.sync[[loops.STEP, loops.SCALE]] = 2, 1
    demodulator.header()
    ones = np.ones((1, 1), complex)
    header_agrees(ones, ones, 0, ones[0], True)
    loops.advance(demodulator.sync, 1.0)
