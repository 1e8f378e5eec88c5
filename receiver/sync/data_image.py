"""Finds the receiver's image in plain symbols, which have no preamble to show it."""

from irs_link import LinkConfig
from irs_link.arrays import Complex
from irs_link.phy.constellation import modulate
from receiver.results import Detection
from receiver.sync.image import ImageEstimate, read_image, without_image
from receiver.sync.interface import Body, Head

_DECIDED_SYMBOLS = 1024
# With fewer, circularity shows only an image far worse than any radio's.
_FEWEST_BLIND_SYMBOLS = 512


class ImageCleaner:
    """For a link whose framer removes the image itself, or that has none to remove."""

    def clean(self, segment: Head | Body) -> None:
        pass

    def see_decisions(self, blocks: Complex, found: Detection) -> None:
        pass


class DataImage(ImageCleaner):
    """Reads it from the circularity of the first frame's data, and then from the decisions.

    The image of real symbols is only another channel. So pilots say nothing of it, and BPSK
    neither shows it nor suffers from it.
    """

    def __init__(self, config: LinkConfig, estimate: ImageEstimate) -> None:
        self._config, self._estimate = config, estimate
        self._decided_blocks = -(-_DECIDED_SYMBOLS // config.frame.data_symbols)
        self._decided: tuple[Complex, Detection] | None = None
        self._is_first = self._is_blind = True

    def clean(self, segment: Head | Body) -> None:
        """Remove the image. Call it on blocks only once the blocks before have been decoded.

        The estimate moves only then, as the order of heads and decoding depends on the chunks.
        """
        if isinstance(segment, Body):
            if self._decided is not None:
                self._read_decisions(*self._decided)
            elif self._is_first:
                self._read_blindly(segment.blocks)
            self._decided, self._is_first = None, False
            segment.blocks = without_image(segment.blocks, self._estimate.removed, -2)
        elif segment.training is not None:
            segment.training = without_image(segment.training, self._estimate.removed, -2)

    def see_decisions(self, blocks: Complex, found: Detection) -> None:
        if self._estimate.is_due():
            self._decided = blocks, found

    def _read_blindly(self, blocks: Complex) -> None:
        data = blocks[: self._config.payload_blocks, :, self._config.frame.pilot_symbols :]
        if data[:, 0].size >= _FEWEST_BLIND_SYMBOLS:
            self._estimate.add(read_image(data, data.conj(), None))

    def _read_decisions(self, blocks: Complex, found: Detection) -> None:
        frame, streams = self._config.frame, self._config.arrays.ue_antennas
        if len(chosen := found.valid.nonzero()[0][: self._decided_blocks]):
            data = blocks[chosen, :, frame.pilot_symbols :]
            sent = modulate(found.bits[chosen], self._config.modulation, streams)
            # Data that is not circular can fool the blind reading, but not this one.
            self._estimate.add(read_image(data, data.conj(), sent), replaces=self._is_blind)
            self._is_blind = False
