"""Fits users' classes to the stages' interfaces, and checks all that they return.

Least squares and KRF come this way too, so a user's copy of either gives the very same results.
"""

import inspect
from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from irs_link import Feedback, LinkConfig
from irs_link.arrays import Complex, Integers
from irs_link.plugins import Guard, is_built_in, name_of
from irs_link.surface.quantiser import Quantiser
from receiver.estimation.dominant import dominant_for
from receiver.estimation.interface import Estimator
from receiver.estimation.least_squares import LeastSquares
from receiver.results import Estimate, Suggestion
from receiver.steering.beamforming.interface import Beamformer


class OwnStage:
    """`remake` gives a new `inner`, which stands in for a `reset` that its class does not have."""

    def __init__(
        self, config: LinkConfig, kind: str, inner: Any, remake: Callable[[LinkConfig], Any] | None
    ) -> None:
        self.inner, self._config, self._remake, self._used = inner, config, remake, False
        self._guard, self._quantiser = Guard(kind, name_of(inner)), Quantiser(config.irs)

    def reset(self) -> None:
        if self._used and self._remake is not None:
            self.inner = self._remake(self._config)
        elif self._used and hasattr(self.inner, "reset"):
            self._guard.call(self.inner.reset)
        self._used = False

    def _call(self, method: str, *arguments: Any) -> Any:
        self._used = True
        return self._guard.call(self._guard.method(self.inner, method), *arguments)

    def _complex(self, value: Any, shape: tuple[int, ...], what: str, axes: str) -> Complex:
        """A copy, since a class may use its arrays again."""
        return self._guard.array(value, shape, what, axes).astype(complex, order="C")

    def _feedback(self, result: Any) -> Feedback:
        """From a `Feedback` or bare phases, on the surface's own states."""
        guard = self._guard
        chosen = result if isinstance(result, Feedback) else Feedback(result)
        phases = guard.array(chosen.phases, (self._config.elements,), "phases", "(N,)")
        if phases.dtype.kind != "c" and not np.isin(phases, (-1, 1)).all():
            raise guard.blame("returned real phases; for angles θ, return np.exp(1j * θ)")
        precoder = None if chosen.precoder is None else self._precoder(chosen.precoder)
        return Feedback(self._quantiser.nearest(phases), precoder)

    def _precoder(self, value: Any) -> Complex:
        """With OFDM, a single (Q, Q) serves all sub-bands."""
        shape, streams = self._config.precoder_shape, self._config.arrays.ue_antennas
        if len(shape) == 3 and _is_stack(value):
            precoder = self._complex(value, shape, "precoders", "(bands, Q, Q)")
        else:
            precoder = self._complex(value, (streams, streams), "a precoder", "(Q, Q)")
        for each in precoder.reshape(-1, streams, streams):
            if not 0 < (total := np.vdot(each, each).real) <= streams * (1 + 1e-6):
                fault = f"returned a precoder of power {total:.4g}; Q allows {streams}"
                raise self._guard.blame(fault)
        return np.broadcast_to(precoder, shape).copy()


class OwnEstimator(OwnStage, Estimator):
    """Adds what a bare channel lacks: the direct path, if it is trained for, and s_opt."""

    def __init__(
        self, config: LinkConfig, kind: str, inner: Any, remake: Callable[[LinkConfig], Any] | None
    ) -> None:
        super().__init__(config, kind, inner, remake)
        self.uses_noise_hint = getattr(inner, "uses_noise_hint", hasattr(inner, "noise_hint"))
        self._shape = config.channel_shape
        self._least_squares = LeastSquares(config)

    def estimate(self, samples: Complex, windows: Integers | None = None) -> Estimate:
        if self.uses_noise_hint:
            self.inner.noise_hint = self.noise_hint
        if windows is None:
            result = self._call("estimate", samples.copy())
        elif "windows" in inspect.signature(self.inner.estimate).parameters:
            result = self._call("estimate", samples.copy(), windows)
        else:
            result = self._call("estimate", self._least_squares.on_time(samples, windows))
        return self._completed(result, samples, windows)

    def warm_up(self, trainings: Sequence[Complex]) -> None:
        """A user's class never sees samples that were not received."""
        estimator = self.inner if is_built_in(self.inner) else self._least_squares
        self._completed(estimator.estimate(trainings[0]), trainings[0], None)

    def _completed(self, result: Any, samples: Complex, windows: Integers | None) -> Estimate:
        estimate = result.copy() if isinstance(result, Estimate) else Estimate(result)
        groups, least_squares = self._quantiser.groups, self._least_squares
        estimate.cascaded = self._complex(estimate.cascaded, self._shape, "a channel", "(M, Q, N)")
        if estimate.direct is not None:
            estimate.direct = self._complex(estimate.direct, self._shape[:2], "direct", "(M, Q)")
        elif self._config.frame.direct_path:
            estimate.direct = least_squares.direct_path(
                least_squares.sound(samples, windows).channels,
                groups.sum_over_groups(estimate.cascaded),
            )
        if estimate.noise_variance is not None:
            noise = self._guard.array(estimate.noise_variance, (), "noise_variance", "a number")
            estimate.noise_variance = abs(noise.item())
        offered = estimate.feedback
        if offered is None or (isinstance(offered, Suggestion) and offered.untouched):
            estimate.feedback = dominant_for(groups, estimate)
        else:
            estimate.feedback = self._feedback(offered)
        return estimate


class OwnBeamformer(OwnStage, Beamformer):
    owns_precoder = True

    def choose(self, estimate: Estimate) -> Feedback:
        return self._feedback(self._call("choose", lent(estimate)))

    def warm_up(self, estimate: Estimate) -> None:
        pass


def _is_stack(value: Any) -> bool:
    try:
        return np.ndim(value) > 2
    except (ValueError, TypeError, RuntimeError):  # the guard says what is wrong with it
        return False


def lent(estimate: Estimate) -> Estimate:
    """A copy whose channel and feedback a class may work on in place."""
    lent, feedback = estimate.copy(), estimate.feedback
    precoder = None if feedback.precoder is None else feedback.precoder.copy()
    lent.cascaded = estimate.cascaded.copy()
    lent.wide = deepcopy(estimate.wide)
    lent.feedback = type(feedback)(feedback.phases.copy(), precoder)
    return lent
