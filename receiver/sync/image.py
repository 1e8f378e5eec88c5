"""Measures and removes the image that unequal I and Q branches leave: y = z + ν·z*."""

from typing import NamedTuple

import numpy as np

from irs_link.arrays import Complex, Real

# Squared standard errors. Noise exceeds this once in e²⁰ measurements.
_SIGNIFICANT = 20.0
_LEAST_FREEDOM = 32
# An image this far under the noise costs little, and a fixed pattern's echoes could feign it.
_HARMLESS_SHARE = 0.2
# Beyond the strongest, I or Q is missing, and no correction would bring it back.
_FAINTEST, _STRONGEST = 1e-3, 0.8
_FORGETTING = 0.75
_SYMBOLS_BETWEEN_LOOKS = 1 << 17


class ImageReading(NamedTuple):
    """Arrays are (M,)."""

    image: Complex
    """ν."""
    precision: Real
    """One over its variance; 0 where nothing was learnt."""
    harmless: Real
    """The |ν|² that is not worth removing."""


def read_image(seen: Complex, mirror: Complex, sent: Complex | None) -> ImageReading:
    """From (B, M, T) symbols, and the `mirror` that the conjugate samples give in their place.

    Without an image the two are uncorrelated, once the (B, Q, T) symbols `sent` are taken out of
    both, through a channel that may move in each of the B runs. Symbols that are not known stay
    in, so they must be circular, and count as noise.
    """
    runs, _, length = seen.shape
    explaining = np.ones((runs, 1, length), complex)
    if sent is not None:
        explaining = np.hstack([explaining, sent, sent * np.linspace(-1, 1, length)])
    basis = np.linalg.qr(explaining.mT).Q
    seen, mirror = (each - each @ basis.conj() @ basis.mT for each in (seen, mirror))
    with np.errstate(all="ignore"):
        mirror_power = np.abs(mirror) ** 2
        energy = np.sum(np.abs(seen) ** 2 + mirror_power, axis=(0, 2))
        share = np.sum(seen * mirror.conj(), axis=(0, 2)) / energy  # ν / (1 + |ν|²)
        image = 2 * share / (1 + np.sqrt(np.maximum(1 - 4 * np.abs(share) ** 2, 0)))
        left = np.abs(seen - image[:, None] * mirror) ** 2
        # Term by term, so that a burst or a wrong decision widens the error as it should.
        precision = 1 / (np.sum(left * mirror_power, axis=(0, 2)) / energy**2 + 1e-16)
        harmless = _HARMLESS_SHARE * left.sum(axis=(0, 2)) / mirror_power.sum(axis=(0, 2))
    usable = (np.abs(image) < _STRONGEST) & np.isfinite(precision + harmless)
    usable &= runs * (length - basis.shape[2]) >= _LEAST_FREEDOM
    return ImageReading(
        np.where(usable, image, 0),
        np.where(usable, precision, 0),
        np.where(usable & (sent is not None), harmless, 0),
    )


def without_image(samples: Complex, image: Complex | None, axis: int = -1) -> Complex:
    """Antennas lie along `axis`, which is −1 or −2. The result keeps 1 − |ν|² of the signal."""
    if image is None:
        return samples
    cleaned: Complex = samples.conj()
    with np.errstate(all="ignore"):
        cleaned *= -(image if axis == -1 else image[:, None]).astype(samples.dtype)
        cleaned += samples
    return cleaned


class ImageEstimate:
    """Pools the readings, and says when one is due: often at first, and rarely once settled."""

    def __init__(self, frame_symbols: float) -> None:
        self._longest_wait = int(_SYMBOLS_BETWEEN_LOOKS / frame_symbols)
        self.removed: Complex | None = None
        """(M,) ν, or None while there is no evidence of an image."""
        self._pooled: ImageReading | None = None
        self._steady_frames = self._wait = 0

    def is_due(self) -> bool:
        """Call once a frame."""
        self._steady_frames += 1
        if self._wait:
            self._wait -= 1
            return False
        self._wait = min(max(self._steady_frames - 2, 0), self._longest_wait)
        return True

    def add(self, rest: ImageReading, replaces: bool = False) -> bool:
        """Take a reading of samples with `removed` taken out. True if the change matters."""
        before = 0 * rest.image if self.removed is None else self.removed
        new = rest._replace(image=(before + rest.image) / (1 + before.conj() * rest.image))
        self._pooled = new if replaces or self._pooled is None else _pool(self._pooled, new)
        image, precision, harmless = self._pooled
        power = np.abs(image) ** 2
        evidence = power * precision
        # Once it is being removed, a fade does not make it harmless.
        least = np.maximum(harmless * (self.removed is None), _FAINTEST**2)
        if not np.any((evidence > _SIGNIFICANT) & (power > least)):
            self.removed = None
            return bool(before.any())
        self.removed = image * (1 - 1 / np.maximum(evidence, 1))
        if moved := bool(np.any(np.abs(self.removed - before) ** 2 > rest.harmless)):
            self._steady_frames = self._wait = 0
        return moved


def _pool(old: ImageReading, new: ImageReading) -> ImageReading:
    """The weighted mean. Where they disagree, the radio has changed, and the new one stands."""
    total = old.precision + new.precision + 1e-300
    surprise = np.abs(new.image - old.image) ** 2 * old.precision * new.precision / total
    kept = old.precision * np.where(new.precision > 0, _FORGETTING * (surprise < _SIGNIFICANT), 1)
    weight = new.precision / (kept + new.precision + 1e-300)
    return ImageReading(
        old.image + weight * (new.image - old.image),
        kept + new.precision,
        old.harmless + weight * (new.harmless - old.harmless),
    )
