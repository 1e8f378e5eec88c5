"""Whether plain symbols hold our frames. They have no preamble, so only the pilots can tell."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.special import betainc, ndtri

from irs_link import LinkConfig
from irs_link.arrays import Complex, Real
from irs_link.phy.pilots import pilot_matrix
from irs_link.sample_io import Chunk
from receiver.sync.interface import Body
from receiver.sync.symbol_framer import SymbolFramer

# How many standard deviations a frame's pilots may stand out, from a weak signal to a strong one.
_STRENGTHS = np.array([0.25, 0.5, 1.0, 2.0, 4.0])
# A file of noise gives any frame with a chance of about exp(−this).
_CERTAINTY = 12.0
_CLEAREST_WINDOW = 6.0
_NARROW_BAND = 2.0
_NOT_OURS = -10.0
_FRAMES_COMPARED = 8


class PilotEvidence:
    """Compares how well the pilot patterns fit where the pilots belong, and amid the data.

    The patterns are much like DC and tones, so a good fit alone would prove nothing.
    """

    def __init__(self, config: LinkConfig) -> None:
        self._config, frame = config, config.frame
        self._streams, self._pilots = config.arrays.ue_antennas, frame.pilot_symbols
        self._window = min(frame.pilot_symbols, frame.data_symbols)
        patterns = pilot_matrix(self._streams, self._pilots)[:, : self._window]
        self._basis = np.linalg.qr(patterns.conj().T)[0]
        fresh = frame.data_symbols * (1 if frame.repeat_data else frame.blocks)
        self._alike = 0.1 + 25 / fresh
        self.can_tell = self._window > self._streams
        """Any Q symbols fit Q patterns."""

    def frames_in(self, chunks: Iterable[Chunk]) -> set[int]:
        """The numbers of the frames in each stretch that is far likelier ours than not."""
        numbers, ratios = self._log_ratios(chunks)
        price = _CERTAINTY + math.log(max(ratios.size, 1))
        # Viterbi's search. State 0 is no signal, and entering any other has the price.
        scores = np.array([0.0, *[-math.inf] * len(_STRENGTHS)])
        prices = np.array([0.0, *[price] * len(_STRENGTHS)])
        states, origins = np.arange(len(scores)), np.empty((len(numbers), len(scores)), np.int8)
        for at, ratio in enumerate(ratios):
            entering = scores.max() - prices
            origins[at] = np.where(scores >= entering, states, scores.argmax())
            scores = np.maximum(scores, entering)
            scores[1:] += ratio
        found, state = set(), int(scores.argmax())
        for at in reversed(range(len(numbers))):
            if state:
                found.add(numbers[at])
            state = int(origins[at, state])
        return found

    def overall(self, chunks: Iterable[Chunk]) -> float:
        """The log of how much likelier it is that some of the stream is ours than that none is."""
        sums = np.cumsum(self._log_ratios(chunks, may_repeat=True)[1], axis=0)
        return float(sums.max(initial=0.0))

    def _log_ratios(
        self, chunks: Iterable[Chunk], may_repeat: bool = False
    ) -> tuple[list[int], Real]:
        """For each frame, and each of the strengths."""
        numbers: list[int] = []
        contrasts: list[float] = []
        recent: deque[Complex] = deque(maxlen=0 if may_repeat else _FRAMES_COMPARED)
        for body in self._bodies(chunks):
            with np.errstate(all="ignore"):
                contrast = self._contrast(body.blocks)
                data = body.blocks[..., self._pilots :].flatten()
                data /= np.linalg.norm(data)
                # A periodic signal may happen to fit in the same place again and again.
                for age, older in enumerate(recent, 1):
                    if abs(np.vdot(data, older)) ** 2 > self._alike:
                        contrasts[-age] = contrast = _NOT_OURS
            recent.appendleft(data)
            numbers.append(body.frame)
            contrasts.append(contrast)
        return numbers, np.outer(contrasts, _STRENGTHS) - _STRENGTHS**2 / 2

    def _bodies(self, chunks: Iterable[Chunk]) -> Iterator[Body]:
        framer = SymbolFramer(self._config)
        for chunk in chunks:
            yield from (s for s in framer.push(chunk.samples, chunk.first) if isinstance(s, Body))
        yield from framer.flush()

    def _contrast(self, blocks: Complex) -> float:
        """In standard deviations."""
        window, data = self._window, blocks[..., self._pilots :]
        count = data.shape[-1] // window
        amid = data[..., : count * window].reshape(*data.shape[:2], count, window).swapaxes(1, 2)
        pilots, others = self._fits(blocks[..., :window]), self._fits(amid)
        if not (pilots.size and others.size):
            return 0.0
        if others.mean() > _NARROW_BAND + 2 / math.sqrt(others.size):
            return _NOT_OURS
        spread = max(others.std(), 1.0) * math.sqrt(1 / pilots.size + 1 / others.size)
        contrast = float((pilots.mean() - others.mean()) / spread)
        return _NOT_OURS if contrast > 1 and self._is_shifted(blocks) else contrast

    def _is_shifted(self, blocks: Complex) -> bool:
        """Whether clear pilots lie a little beside their place, where they would half fit."""
        window, length = self._window, blocks.shape[-1]
        shifts = np.arange(1 - window, window)
        places = (
            shifts[:, None, None] + length * np.arange(len(blocks))[:, None] + np.arange(window)
        )
        windows = np.hstack(list(blocks)).take(places, axis=1, mode="wrap")
        explained = (np.abs(windows @ self._basis) ** 2).sum((0, 2, 3))
        misfits = 1 - explained / (np.abs(windows) ** 2).sum((0, 2, 3))
        best = misfits.min()
        return bool(best < 0.3 and misfits[window - 1] > 1.5 * best + 0.01)

    def _fits(self, windows: Complex) -> Real:
        """For (..., M, T) windows; a standard normal on white noise. Silent ones are left out."""
        explained = (np.abs(windows @ self._basis) ** 2).sum((-2, -1))
        shares = explained / (np.abs(windows) ** 2).sum((-2, -1))
        shares = np.minimum(shares[np.isfinite(shares)], 1.0)
        fits = ndtri(betainc(self._streams, self._window - self._streams, shares))
        return np.asarray(np.clip(fits, -_CLEAREST_WINDOW / 2, _CLEAREST_WINDOW))
