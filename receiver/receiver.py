"""The receiver's public face: checks the input and runs both stages."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from irs_link import Feedback, InputError, LinkConfig
from irs_link.arrays import Integers, complex_array
from irs_link.compile_notice import announce_compilation
from irs_link.phy.training import training_design
from receiver.estimation.parkron.estimator import Parkron
from receiver.estimation.paths.estimator import PathEstimator
from receiver.linalg import peak
from receiver.results import Detection, Estimate
from receiver.tracking.soft_tracker import SoftTracker
from receiver.tracking.tbt import Tbt


class Receiver:
    """Call `train` once a frame, then `track` on its blocks. Samples may have any scale."""

    def __init__(self, config: LinkConfig) -> None:
        self.config = config
        paper = config.receiver.algorithm == "paper"
        self._estimator = Parkron(config) if paper else PathEstimator(config)
        self._tracker = Tbt(config) if paper else SoftTracker(config)
        antennas = config.arrays.bs_antennas
        self._training_shape = (antennas, config.training_symbols)
        self._block_shape = (antennas, config.block_symbols)
        self._estimate: Estimate | None = None
        self._upcoming: Estimate | None = None

    def reset(self) -> None:
        """Forget all frames, as for a new link."""
        self._estimator.reset()
        self._tracker.reset()
        self._estimate = self._upcoming = None

    def warm_up(self) -> None:
        """Compile or load every kernel now, so that no frame waits for it. Ends with `reset`."""
        from receiver.precompile import second_stage_aside

        noise = np.random.default_rng(0).standard_normal
        with second_stage_aside(self.config):
            for _ in range(2):
                self._estimator.estimate(noise(self._training_shape) + 0j)
            self._estimator.load_kernels()
        with announce_compilation():
            phases = self.train(noise(self._training_shape)).feedback.phases
            self.track(noise((self.config.frame.blocks, *self._block_shape)), phases)
        self.reset()

    def train(self, samples: ArrayLike, windows: ArrayLike | None = None) -> Estimate:
        """Estimate the cascaded channel from a frame's (M, T0) training samples.

        For a surface that does not switch on the symbol, `windows` gives the first symbol in which
        each slot's pattern was reported to hold, and the symbol after the last: (slots, 2).
        """
        estimate = self.steer(samples, windows)
        self.begin_frame()
        return estimate

    def steer(self, samples: ArrayLike, windows: ArrayLike | None = None) -> Estimate:
        """The part of `train` that the feedback needs. `begin_frame` does the rest.

        While `steers_early`, the previous frame's blocks may be tracked between the two.
        """
        checked = complex_array(samples, self._training_shape, "the training block")
        if not peak(checked):
            return replace(self.estimate, valid=False)
        if isinstance(self._estimator, PathEstimator) and isinstance(self._tracker, SoftTracker):
            self._estimator.noise_hint = self._tracker.lessons[1]
        estimate = self._estimator.estimate(checked, self._checked_windows(windows))
        estimate.feedback = self._tracker.steer(estimate)
        self._upcoming = estimate
        return estimate

    def begin_frame(self) -> None:
        """From here on, `track` takes the blocks of the frame that `steer` last saw."""
        if self._upcoming is not None:
            self._tracker.begin(self._upcoming)
            self._estimate, self._upcoming = self._upcoming, None

    @property
    def steers_early(self) -> bool:
        return self._tracker.steers_early

    def catch_up(self) -> None:
        """Do now what the next `train` would have to do first. It changes no result."""
        self._estimator.catch_up()

    def track(self, samples: ArrayLike, phases: ArrayLike | None = None) -> Detection:
        """Detect one (M, Tp + Td) block, or (B, M, Tp + Td) blocks in the order received.

        With `frame.repeat_data`, pass whole frames: the K rows of bits of each are then equal.
        Give `phases` if the surface reported other ones than the feedback asked for.
        """
        array = np.asarray(samples)
        leading = array.shape[:1] if array.ndim == 3 else ()
        blocks = complex_array(array, leading + self._block_shape, "the blocks")
        blocks = blocks if leading else blocks[None]
        frame = self.config.frame
        if frame.repeat_data and len(blocks) % frame.blocks:
            raise InputError(
                f"with frame.repeat_data, track takes the {frame.blocks} blocks of a frame "
                f"together, not {len(blocks)}"
            )
        if phases is not None:
            self._tracker.surface_took(complex_array(phases, (self.config.elements,), "phases"))
        found = self._tracker.track(blocks)
        return found if leading else found.single()

    @property
    def estimate(self) -> Estimate:
        """The latest good estimate, or a blank one that is not valid."""
        if self._estimate is not None:
            return self._estimate
        arrays, elements = self.config.arrays, self.config.elements
        cascaded = np.zeros((arrays.bs_antennas, arrays.ue_antennas, elements), complex)
        return Estimate(cascaded, Feedback(np.ones(elements, complex)), valid=False)

    def _checked_windows(self, windows: ArrayLike | None) -> Integers | None:
        if windows is None:
            return None
        array, design = np.asarray(windows), training_design(self.config)
        if array.shape != (len(design.slot_patterns), 2) or array.dtype.kind != "i":
            raise InputError(f"windows must be ({len(design.slot_patterns)}, 2) integers")
        if array.min() < 0 or array.max() > design.symbols or np.diff(array).min() < design.streams:
            raise InputError("each window must lie in the training, and hold at least Q symbols")
        return array
