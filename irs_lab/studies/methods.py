"""The receivers that a study can compare: a choice for each stage."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self

from irs_lab.studies.baselines import KrfRetrained, TrueChannel, TrueChannelSteered
from irs_lab.studies.ideal_beamformers import TrueMaxPower, TrueMaxRate, TrueSOpt
from irs_link import InputError, LinkConfig
from irs_link.config.settings import ALGORITHMS
from irs_link.plugins import load_class
from receiver.chain import KINDS, Factory, factory_of, make_stage, stage_name
from receiver.estimation.interface import Estimator
from receiver.estimation.krf import Krf
from receiver.estimation.least_squares import LeastSquares
from receiver.estimation.parkron.estimator import Parkron
from receiver.estimation.paths.estimator import PathEstimator
from receiver.tracking.baselines import Held, PilotOnly
from receiver.tracking.interface import Tracker
from receiver.tracking.soft_tracker import SoftTracker
from receiver.tracking.tbt import Tbt

__all__ = ["METHODS", "Estimator", "Method", "Stages", "Tracker", "method_with"]

Choice = str | Factory


def configured_estimator(config: LinkConfig) -> Any:
    return make_stage("estimator", config)


def configured_tracker(config: LinkConfig) -> Any:
    return make_stage("tracker", config)


class Stages(NamedTuple):
    """What one receiver runs at one point of a study."""

    estimator: Choice | None
    beamformer: Choice
    tracker: Choice | None
    beamformer_is_named: bool
    """If not, feedback that a user's estimator or tracker chooses stands."""


@dataclass(frozen=True)
class Method:
    """A receiver under study. A stage is a built-in name, `file.py:Class`, or a class.

    Attributes:
        estimator: stage 1. None stands for the Cramér–Rao bound.
        tracker: stage 2. None measures stage 1 alone.
        overrides: configuration keys that this receiver needs.
        random_phases: the same as the beamformer "random".
        sees_all_frames: give the tracker the blocks of the earlier frames too, to learn from.
        beamformer: None is "aged" with the soft tracker, or "max-rate" if the link is adaptive,
            and "s-opt" with any other.
        without_surface: let the blocks arrive by the direct path alone.
    """

    estimator: Choice | None
    tracker: Choice | None = PilotOnly
    overrides: Mapping[str, Any] = field(default_factory=dict)
    random_phases: bool = False
    sees_all_frames: bool = False
    beamformer: Choice | None = None
    without_surface: bool = False

    def swap(self, **stage: Choice) -> Self:
        """The same receiver but for this stage, as in `METHODS["ls"].swap(estimator=Mine)`."""
        if "beamformer" in stage:
            return replace(self, random_phases=False, **stage)  # type: ignore[arg-type]
        if "tracker" in stage and self.tracker is not configured_tracker:
            stage = {"beamformer": self.beamformer or self._usual_beamformer()} | stage
        return replace(self, **stage)  # type: ignore[arg-type]

    def stages(self, config: LinkConfig, varied: Collection[str] = ()) -> Stages:
        """With the keys of `config` applied.

        A key such as `receiver.estimator` replaces the stage that `receiver.algorithm` would give,
        so a baseline keeps what makes it one. A key that is `varied` replaces any stage.
        """

        def chosen(kind: str, own: Choice) -> Choice:
            key = getattr(config.receiver, kind)
            if own in (configured_estimator, configured_tracker):
                return config.stage(kind)
            usual = stage_name(kind, own) == ALGORITHMS[config.receiver.algorithm][kind]
            insisted = f"receiver.{kind}" in (*varied, *self.overrides)
            return key if key is not None and (usual or insisted) else own

        named = "random" if self.random_phases else self.beamformer
        beamformer = config.receiver.beamformer if named is None else named
        if config.receiver.beamformer and "receiver.beamformer" in varied:
            beamformer = config.receiver.beamformer
        usual = config.stage("beamformer") if self.tracker is configured_tracker else None
        if usual is None and config.adapts and self._usual_beamformer() == "aged":
            usual = "max-rate"  # as on the live link
        return Stages(
            None if self.estimator is None else chosen("estimator", self.estimator),
            beamformer or usual or self._usual_beamformer(),
            None if self.tracker is None else chosen("tracker", self.tracker),
            beamformer is not None,
        )

    def _usual_beamformer(self) -> str:
        tracker: Any = None if self.tracker is None else factory_of("tracker", self.tracker)
        while isinstance(tracker, partial):
            tracker = tracker.func
        soft = isinstance(tracker, type) and issubclass(tracker, SoftTracker | TrueChannelSteered)
        return "aged" if soft else "s-opt"


_PAPER = {"receiver.algorithm": "paper"}
_ENHANCED = {"receiver.algorithm": "enhanced"}
_UNPRECODED = _ENHANCED | {"receiver.precoding": False}
_CONFIGURED = Method(configured_estimator, configured_tracker, sees_all_frames=True)


def _enhanced(tracker: Factory, overrides: Mapping[str, Any]) -> Method:
    return Method(PathEstimator, tracker, overrides, sees_all_frames=True)


METHODS: Mapping[str, Method] = {
    "enhanced": _enhanced(SoftTracker, _ENHANCED),
    "enhanced-unprecoded": _enhanced(SoftTracker, _UNPRECODED),
    "enhanced-true-channel": _enhanced(TrueChannelSteered, _ENHANCED),
    "paper": Method(Parkron, Tbt, _PAPER),
    "paper-repeated": Method(Parkron, Tbt, _PAPER | {"frame.repeat_data": True}),
    "ls": Method(LeastSquares, Held),
    "krf": Method(Krf, Held),
    "krf-retrained": Method(Krf, KrfRetrained),
    "pilot-only": Method(Parkron, PilotOnly, _PAPER),
    "true-channel": Method(Parkron, TrueChannel, _PAPER),
    "random-phases": replace(_CONFIGURED, random_phases=True),
    "bound": Method(None, None),
    **{name: _CONFIGURED.swap(beamformer=name) for name in ("s-opt", "max-power", "max-rate")},
    "true-s-opt": _CONFIGURED.swap(beamformer=TrueSOpt),
    "true-max-power": _CONFIGURED.swap(beamformer=TrueMaxPower),
    "true-max-rate": _CONFIGURED.swap(beamformer=TrueMaxRate),
    "no-surface": replace(_CONFIGURED, without_surface=True),
}


def method_with(reference: str) -> Method:
    """The configured receiver, with a user's class in the one stage whose method it has."""
    found = load_class("--receiver", reference)
    kinds = [kind for kind, about in KINDS.items() if hasattr(found, about.method)]
    if len(kinds) != 1:
        raise InputError(
            f"--receiver {reference} needs exactly one of the methods estimate, choose and track"
        )
    return replace(_CONFIGURED, overrides={f"receiver.{kinds[0]}": reference})
