"""Fits a user's tracker to the interface, on any link."""

from collections.abc import Callable
from typing import Any

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex
from irs_link.config.settings import BITS_PER_SYMBOL
from irs_link.phy.coded.mcs import Mcs
from receiver.detection.known_channel import MAX_SEARCH_BITS
from receiver.frame import Frame
from receiver.own_stages import OwnStage, lent
from receiver.results import EVM, NOISE_VARIANCE, VALID, Detection, Estimate
from receiver.tracking.interface import ChannelStatistics, Tracker

_MODULATION_OF = {bits: name for name, bits in BITS_PER_SYMBOL.items()}


class OwnTracker(OwnStage, Tracker):
    """Spares the class the blocks that were lost, and takes bare bits for a `Detection`.

    On an adaptive link, one with `start_blocks` detects any MCS. Of any other, the link takes W.
    A class that gives only bits is made again for each modulation.
    """

    may_steer, steers_early = True, False

    def __init__(
        self, config: LinkConfig, kind: str, inner: Any, remake: Callable[[LinkConfig], Any] | None
    ) -> None:
        super().__init__(config, kind, inner, remake)
        # The interface's own does nothing.
        hook = getattr(type(inner), "start_blocks", Tracker.start_blocks)
        self._takes_mcs, self._gives_channel = hook is not Tracker.start_blocks, False
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._made_for = {self._config.modulation: self.inner}
        self._mcs: Mcs | None = None
        self._estimate: Estimate | None = None

    @property
    def statistics(self) -> ChannelStatistics:  # type: ignore[override]
        return self.inner.statistics if isinstance(self.inner, Tracker) else ChannelStatistics()

    @property
    def modulations(self) -> tuple[str, ...] | None:  # type: ignore[override]
        if self._takes_mcs or self._gives_channel:
            return None
        # Such a class may well try every symbol vector.
        most = MAX_SEARCH_BITS // self._config.arrays.ue_antennas if self._remake else 0
        own = self._config.modulation
        return tuple(name for name, bits in BITS_PER_SYMBOL.items() if bits <= most or name == own)

    def start_frame(self, estimate: Estimate) -> Feedback | None:
        if not hasattr(self.inner, "start_frame"):
            return None
        self._estimate = estimate
        result, asked = self._call("start_frame", copy := lent(estimate)), estimate.feedback
        chosen = copy.feedback if result is None else result
        unchanged = isinstance(chosen, Feedback) and all(
            np.array_equal(getattr(chosen, part), getattr(asked, part))
            for part in ("phases", "precoder")
        )
        return None if unchanged else self._feedback(chosen)

    def surface_took(self, applied: Feedback) -> None:
        if isinstance(self.inner, Tracker):
            self._call("surface_took", applied)

    def start_blocks(self, frame: Frame) -> None:
        if self._takes_mcs:
            self._mcs = frame.mcs
            self._call("start_blocks", frame)
        elif frame.mcs is not None and self._switch_to(frame.mcs):
            self._mcs = frame.mcs

    def track(self, blocks: Complex) -> Detection:
        good = np.array(np.isfinite(blocks).all(axis=(1, 2)) & blocks.any(axis=(1, 2)))
        mcs, self._mcs = self._mcs, None
        # Copies of the same data have to stay together, and so do the blocks of a frame's CSI.
        stay_together = self._config.frame.repeat_data or (self._takes_mcs and mcs is not None)
        given, found = (
            good | (stay_together and good.any()),
            Detection.blank(self._config, len(blocks), mcs=mcs),
        )
        if given.any():
            result = self._call("track", np.where(good[:, None, None], blocks, 0)[given])
            self._copy_in(result, found, given)
            self._gives_channel = bool(np.isfinite(found.channel).all())
        found.quality[~good] = 0
        return found

    def _switch_to(self, mcs: Mcs) -> bool:
        """To the object for its modulation, if it has just one, and the class gives only bits."""
        name = _MODULATION_OF.get(mcs.bits_per_layer[0])
        is_uniform = len(set(mcs.bits_per_layer)) == 1 and not any(mcs.backoffs)
        if not (is_uniform and name and name in (self.modulations or ()) and self._remake):
            self.inner = self._made_for[self._config.modulation]
            return False
        if name not in self._made_for:
            keys = self._config.dotted() | {"frame.modulation": name, "frame.code": "ldpc"}
            self._made_for[name] = self._remake(self._config.replace(keys))
        if self._made_for[name] is not self.inner:
            self.inner = self._made_for[name]
            if self._estimate is not None:
                self._call("start_frame", lent(self._estimate))
        return True

    def _copy_in(self, result: Any, found: Detection, rows: Any) -> None:
        """What the class leaves out is NaN, so that no figure is made of it."""
        guard, whole = self._guard, isinstance(result, Detection)

        def checked(values: Any, like: Any, what: str, axes: str) -> Any:
            return guard.array(values, (int(rows.sum()), *like.shape[1:]), what, axes)

        bits = checked(result.bits if whole else result, found.bits, "bits", "(B, bits_per_block)")
        if not np.isin(bits, (0, 1)).all():
            raise guard.blame("returned bits other than 0 and 1")
        found.bits[rows], found.channel[rows] = bits.real, np.nan
        found.quality[rows, VALID], found.quality[rows, NOISE_VARIANCE : EVM + 1] = 1, np.nan
        if not whole:
            return
        if (channel := checked(result.channel, found.channel, "channels", "(B, M, Q)")).any():
            found.channel[rows] = channel
        found.symbols[rows] = checked(result.symbols, found.symbols, "symbols", "(B, Q, Td)")
        checked(np.nan_to_num(result.quality), found.quality, "quality", "(B, 4)")
        if np.any(result.quality):
            found.quality[rows] = result.quality
        found.second_fits, found.hurried_blocks = result.second_fits, result.hurried_blocks
        found.bursts = result.bursts if found.mcs is not None else None
        if result.llrs is not None:
            found.llrs = np.zeros(found.bits.shape, np.float32)
            found.llrs[rows] = checked(result.llrs, found.bits, "llrs", "(B, bits_per_block)")
