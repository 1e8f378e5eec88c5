"""What the receivers are compared with. Trackers here detect by maximum likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from irs_link import ConfigError, Feedback, LinkConfig
from irs_link.arrays import Bits, Complex
from irs_link.phy.constellation import BITS_PER_SYMBOL, modulate
from irs_link.phy.pilots import pilot_matrix
from receiver import Detection, Estimate
from receiver.estimation.least_squares import LeastSquares
from receiver.estimation.paths.fallback import rank_one_fit
from receiver.tracking.soft_tracker import SoftTracker

MAX_SEARCH_BITS = 16


class Krf:
    """Least squares, then the best rank-one fit to each element's M × Q slice."""

    def __init__(self, config: LinkConfig) -> None:
        self._least_squares = LeastSquares(config)

    def estimate(self, samples: Complex) -> Complex:
        return rank_one_fit(self._least_squares.estimate(samples))


@dataclass(frozen=True, slots=True)
class Scene:
    """What a study tells a baseline about the frame before it tracks."""

    phases: Complex
    """(N,) as the surface applied them."""
    channels: Complex
    """(K, M, Q): the true W, times the precoder."""
    retrain: Callable[[int], Complex]
    """Gives the (M, T0) samples of an extra training in block k, at the SNR of the data."""


class BaselineTracker:
    """Detects with whatever channel `channels` gives."""

    scene: Scene

    def __init__(self, config: LinkConfig) -> None:
        self.config = config
        self._labels, self._vectors = _alphabet(config.frame.modulation, config.arrays.ue_antennas)

    def start_frame(self, estimate: Estimate) -> Feedback:
        self.estimate = estimate
        return estimate.feedback

    def channels(self, blocks: Complex) -> Complex:
        raise NotImplementedError

    def track(self, blocks: Complex) -> Detection:
        config, channels = self.config, self.channels(blocks)
        # Blocks that share their data act as more antennas.
        groups, streams = config.payload_blocks, config.arrays.ue_antennas
        data = blocks[..., config.frame.pilot_symbols :].reshape(
            groups, -1, config.frame.data_symbols
        )
        images = channels.reshape(groups, -1, streams) @ self._vectors
        energy = np.sum(np.abs(images) ** 2, axis=1, keepdims=True)
        best = np.argmax(2 * (data.swapaxes(1, 2) @ images.conj()).real - energy, axis=-1)
        found = Detection.blank(config, len(blocks))
        found.bits[:] = self._labels[best].reshape(groups, -1)
        found.channel[:] = channels
        found.quality[:, 0] = 1
        return found


class PilotOnly(BaselineTracker):
    """W by unstructured least squares on each block's pilots."""

    def channels(self, blocks: Complex) -> Complex:
        length = self.config.frame.pilot_symbols
        return blocks[..., :length] @ _pilot_inverse(self.config.arrays.ue_antennas, length)


class Held(BaselineTracker):
    """W from the training block's estimate, held for the whole frame."""

    def channels(self, blocks: Complex) -> Complex:
        return np.repeat([self.estimate.cascaded @ self.scene.phases], len(blocks), axis=0)


class KrfRetrained(BaselineTracker):
    """W from KRF on a full training in every block, which costs T0 symbols each time."""

    def channels(self, blocks: Complex) -> Complex:
        krf, scene = Krf(self.config), self.scene
        return np.array([krf.estimate(scene.retrain(k)) @ scene.phases for k in range(len(blocks))])


class TrueChannel(BaselineTracker):
    def channels(self, blocks: Complex) -> Complex:
        return self.scene.channels


class TrueChannelSteered(TrueChannel):
    """The true channel, under the feedback that the enhanced receiver chooses."""

    def __init__(self, config: LinkConfig) -> None:
        super().__init__(config)
        self._enhanced = SoftTracker(config)

    def start_frame(self, estimate: Estimate) -> Feedback:
        return self._enhanced.start_frame(estimate)

    def channels(self, blocks: Complex) -> Complex:
        self._enhanced.track(blocks)  # it learns the aging, which its feedback depends on
        return super().channels(blocks)


@cache
def _pilot_inverse(streams: int, length: int) -> Complex:
    return np.linalg.pinv(pilot_matrix(streams, length))


@cache
def _alphabet(modulation: str, streams: int) -> tuple[Bits, Complex]:
    """The bits (H, Q·b) and the symbol vectors (Q, H) of every hypothesis."""
    depth = streams * BITS_PER_SYMBOL[modulation]
    if depth > MAX_SEARCH_BITS:
        raise ConfigError(
            f"the baselines search all symbol vectors, up to {MAX_SEARCH_BITS} bits; "
            f"arrays.ue_antennas and frame.modulation give {depth}"
        )
    labels = np.array(list(product((0, 1), repeat=depth)), np.uint8)
    return labels, modulate(labels.ravel(), modulation, streams)
