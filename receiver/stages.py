"""Makes a stage from its name, a user's class, or an object."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from irs_link import InputError, LinkConfig
from irs_link.config.settings import is_class_reference
from irs_link.plugins import Guard, is_built_in, load_class, name_of
from receiver.beamforming.aged import AgedBeamformer
from receiver.beamforming.baselines import DominantBeamformer, RandomBeamformer
from receiver.beamforming.greatest import MaxPowerBeamformer, MaxRateBeamformer
from receiver.beamforming.interface import Beamformer
from receiver.estimation.interface import Estimator
from receiver.estimation.krf import Krf
from receiver.estimation.least_squares import LeastSquares
from receiver.estimation.parkron.estimator import Parkron
from receiver.estimation.paths.estimator import PathEstimator
from receiver.own_stages import OwnBeamformer, OwnEstimator, OwnTracker
from receiver.tracking.baselines import Held, PilotOnly
from receiver.tracking.interface import Tracker
from receiver.tracking.soft_tracker import SoftTracker
from receiver.tracking.tbt import Tbt
from receiver.wideband.narrowband import BySubcarrier
from receiver.wideband.stages import widened

Factory = Callable[[LinkConfig], Any]


class Kind(NamedTuple):
    interface: type
    method: str
    """The one that a user's class must have."""
    adapter: Callable[..., Any]
    built_in: dict[str, Factory]


KINDS = {
    "estimator": Kind(
        Estimator,
        "estimate",
        OwnEstimator,
        {"paths": PathEstimator, "parkron": Parkron, "ls": LeastSquares, "krf": Krf},
    ),
    "beamformer": Kind(
        Beamformer,
        "choose",
        OwnBeamformer,
        {
            "aged": AgedBeamformer,
            "s-opt": DominantBeamformer,
            "random": RandomBeamformer,
            "max-power": MaxPowerBeamformer,
            "max-rate": MaxRateBeamformer,
        },
    ),
    "tracker": Kind(
        Tracker,
        "track",
        OwnTracker,
        {"soft": SoftTracker, "tbt": Tbt, "pilot-only": PilotOnly, "held": Held},
    ),
}


def factory_of(kind: str, choice: str | Factory) -> Factory:
    """What makes the stage that a built-in name, `file.py:Class` or `module:Class` stands for."""
    if not isinstance(choice, str):
        return choice
    if is_class_reference(choice):
        return load_class(f"receiver.{kind}", choice, [KINDS[kind].method])
    if choice not in KINDS[kind].built_in:
        raise InputError(f"unknown {kind} {choice}; there are {', '.join(KINDS[kind].built_in)}")
    return KINDS[kind].built_in[choice]


def stage_name(kind: str, choice: Any) -> str:
    """The built-in name, or else that of the class."""
    if isinstance(choice, str):
        return choice.rpartition(":")[2]
    names = (name for name, factory in KINDS[kind].built_in.items() if factory is choice)
    return next(names, None) or name_of(choice)


def make_stage(kind: str, config: LinkConfig, choice: Any = None) -> Any:
    """`choice` is a name, a class or function that takes the configuration, or a finished object.

    None follows the configuration.
    """
    about, remake = KINDS[kind], None
    stage: Any = config.stage(kind) if choice is None else choice
    if isinstance(stage, str | type) or (callable(stage) and not hasattr(stage, about.method)):
        factory = factory_of(kind, stage)
        remake = partial(factory, config)
        if not is_built_in(factory):
            remake = partial(Guard(kind, name_of(factory)).call, factory, config)
        stage = remake()
    if config.ofdm:
        stage = widened(config, stage)
    if not (is_built_in(stage) and isinstance(stage, about.interface)):
        Guard(kind, name_of(stage)).method(stage, about.method)
        stage = about.adapter(config, kind, stage, remake)
        if config.ofdm and kind == "estimator":
            stage = _on_each_subcarrier(config, stage, remake)
    if isinstance(stage, Beamformer) and choice is None and config.receiver.beamformer is None:
        stage.defers = True
    return stage


def _on_each_subcarrier(
    config: LinkConfig, first: Estimator, remake: Callable[[], Any] | None
) -> Estimator:
    """An object for each, so that what one remembers is of its own subcarrier."""
    if remake is None:
        return BySubcarrier(config, [first])
    others = range(config.data_subcarriers - 1)
    more = [OwnEstimator(config, "estimator", remake(), remake) for _ in others]
    return BySubcarrier(config, [first, *more])
